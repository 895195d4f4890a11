/* The buffers of IOCTL_STORAGE_QUERY_PROPERTY. */
#pragma once

#include "daemon/disks/summary.h"

#define PROPERTY_DEVICE 0U
#define PROPERTY_ACCESS_ALIGNMENT 6U
#define PROPERTY_TRIM 8U
#define PROPERTY_PROVISIONING 11U

#define PROPERTY_STANDARD_QUERY 0U
#define PROPERTY_EXISTS_QUERY 1U

struct property_query {
    uint32_t property_id;
    uint32_t query_type;
};

int property_query_decode(struct span input, struct property_query *ret_query, struct error *err);

/* Writes the whole descriptor into an empty buffer. ERR_NOT_SUPPORTED for an unknown property. */
int property_encode(uint32_t property_id, const struct disk_geometry *geometry,
                    const struct drive_identity *identity, struct buffer *out, struct error *err);
/* Cuts a descriptor down to what Windows returns for an output of that size. */
int property_fit(uint32_t property_id, size_t capacity_bytes, struct buffer *descriptor,
                 struct error *err);
