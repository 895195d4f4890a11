/* One Opal ioctl, and what its result means. */
#pragma once

#include "daemon/bands/opal/device.h"

struct opal_call {
    unsigned long request;
    void *argument; /* wiped afterwards, up to wipe_bytes, since it carries keys */
    size_t wipe_bytes;
    const char *action;      /* completes "cannot ..." */
    const char *fault_point; /* NULL if the call changes nothing durable */
    int benign_errno;        /* if not 0, a failure with this errno is a success that returns 1 */
};

/* Waits briefly for a busy drive, and sets device->outcome. */
int opal_call(struct opal_device *device, struct opal_call call, struct error *err);

/* Turns an ioctl's non-zero result into an error, and sets device->outcome. Returns -1. */
int opal_call_failed(struct opal_device *device, int result, int errno_value, const char *action,
                     struct error *err);
