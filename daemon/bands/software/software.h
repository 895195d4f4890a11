/* The software band provider: a header at the front of the device, and AES-256-XTS behind it. */
#pragma once

#include "daemon/bands/provider.h"

/* Both header copies. The data starts here. */
#define SOFTWARE_HEADER_BYTES MIB

/* Of an AUTH_KEY. */
#define SOFTWARE_MIN_KEY_BYTES 8
#define SOFTWARE_MAX_KEY_BYTES 256

struct software_geometry {
    uint64_t size_bytes; /* without the header */
    uint32_t sector_bytes;
    uint64_t slab_bytes;
};

/* Does either header copy look like ours, even if it is damaged or newer? Only reads. */
int software_probe(struct driver *driver, bool *ret_found, struct error *err);

/*
 * Owns the driver, stores a new disk's secrets, and writes an inactive header. Unless the device
 * is known to hold only zeros, it first makes the data area read as zeros, in steps.
 */
int software_format(struct driver *driver, const struct software_geometry *geometry, bool is_zeroed,
                    struct progress *progress, struct error *err);

/*
 * Owns the driver, repairs a damaged header copy, and applies a power reset. A disk whose secrets
 * this host lacks opens with every band locked; the first right key authenticates its header.
 */
int software_open(struct driver *driver, struct provider **ret_provider, struct error *err);

/* Appends the current header, for a backup. */
int software_export_header(struct provider *provider, struct buffer *out, struct error *err);
/* Writes a backed-up header to a device that has no usable copy; refuses one that has. */
int software_restore_header(struct driver *driver, struct span header, bool dry_run,
                            struct error *err);
