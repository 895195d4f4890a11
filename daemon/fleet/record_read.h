/* Reading what record.h describes. Whatever comes from etcd is untrusted. */
#pragma once

#include "daemon/base/mem.h"

/* Checks a host's entry in etcd, and gives only the known fields of its value. */
int record_read_host(const json_t *entry, json_t **ret_fields, struct error *err);
/*
 * The same for the entry of its disks, which may be NULL. Appends the members "disks" and
 * "truncated" as JSON text, without braces around them.
 */
int record_read_disks(const json_t *entry, struct buffer *out, struct error *err);
