/* The caller's side of band requests: build the buffer, submit it, decode the answer. */
#pragma once

#include "daemon/bands/checks.h"
#include "daemon/ioctl/band_codec.h"
#include "daemon/ioctl/dispatch.h"

/* On the disk's queue. `output` receives the output buffer, and may be NULL. */
int band_submit(struct disk *disk, struct call *call, const struct band_request *request,
                struct buffer *output, struct error *err);
int band_enumerate(struct disk *disk, struct call *call, struct band_table *ret_table,
                   struct error *err);
