/*
 * What a host publishes: a small record, and its disks under a key of their own, so that selecting
 * among thousands of hosts does not read their bands.
 */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"

/* Well below the 1.5 MiB that etcd accepts in a request. */
#define RECORD_MAX_BYTES (512 * KIB)

/* Of this host. "updated" is for the writer to add. `fingerprint` may be NULL. */
json_t *record_describe_host(const char *url, const char *fingerprint);
/* Leaves out the disks that do not fit, and then says "truncated". */
json_t *record_describe_disks(void);
