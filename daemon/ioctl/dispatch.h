/*
 * The dispatcher: the one place where a request on a disk is authorised, checked, journalled and
 * audited. Everything here runs on the disk's queue.
 */
#pragma once

#include "daemon/base/histogram.h"
#include "daemon/disks/registry.h"
#include "daemon/ioctl/displacement.h"

#define IOCTL_MAX_OUTPUT_BYTES (32 * MIB)

struct ioctl {
    uint32_t code;
    struct span input;
    size_t output_capacity_bytes;
    struct buffer output; /* the caller clears it */
    uint64_t information; /* the output's size, or for STATUS_BUFFER_OVERFLOW the size needed */
};

/* On failure err->ntstatus is the IOCTL's status, or 0 if the request never reached the disk. */
int ioctl_dispatch(struct disk *disk, struct call *call, struct ioctl *ioctl, struct error *err);

/* Walks the control codes for metrics; returns NULL after the last. */
const struct histogram *ioctl_latency(size_t index, const char **ret_name);

/* The requests that Windows has no control code for. */

/* Appends an object for each mounted file system to the array. */
int dispatch_trim_free_space(struct disk *disk, struct call *call, json_t *filesystems,
                             struct error *err);
/* Checks the admin key against the disk, and stores it. */
int dispatch_import_admin_key(struct disk *disk, struct call *call, struct span key,
                              struct error *err);
int dispatch_set_auto_unlock(struct disk *disk, struct call *call, uint32_t band_id, bool enabled,
                             struct error *err);
/* Gives every key of the disk its full budget of wrong attempts again. */
int dispatch_reset_attempts(struct disk *disk, struct call *call, struct error *err);
/* What moving a band would lose; ERR_IN_USE if it would be refused now. Changes nothing. */
int dispatch_foresee_move(struct disk *disk, struct call *call, struct range before,
                          struct range after, struct displacement *ret_displacement,
                          struct error *err);
