/* The buffers of IOCTL_STORAGE_MANAGE_DATA_SET_ATTRIBUTES. */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"

#define DSM_ACTION_NON_DESTRUCTIVE 0x80000000U
#define DSM_ACTION_TRIM 0x00000001U
#define DSM_ACTION_WRITE_ZEROES 0x00000019U
#define DSM_ACTION_NOTIFICATION 0x80000002U
#define DSM_ACTION_ALLOCATION 0x80000005U

#define DSM_FLAG_ENTIRE_DATA_SET_RANGE 1U
#define DSM_FLAG_TRIM_NOT_FS_ALLOCATED 0x80000000U
#define DSM_FLAG_TRIM_BYPASS_RZAT 0x40000000U
#define DSM_FLAG_ALLOCATION_CONSOLIDATEABLE_ONLY 0x40000000U

#define DSM_RANGE_BYTES 16

/* The versions of the allocation output are the sizes of its structure. */
#define ALLOCATION_V1 32U
#define ALLOCATION_V2 40U

struct dsm_request {
    uint32_t action;
    uint32_t flags;
    uint32_t allocation_version; /* to encode: 0 sends no parameter block */
    struct range *ranges;
    size_t range_count;
};

/* `out` must be empty. */
void dsm_request_encode(const struct dsm_request *request, struct buffer *out);
/* Sets the action as soon as it is known, even if it then fails. Clear the request afterwards. */
int dsm_request_decode(struct span input, struct dsm_request *ret_request, struct error *err);
void dsm_request_clear(struct dsm_request *request);

struct allocation_map {
    uint64_t slab_bytes;
    uint64_t delta_bytes; /* from the start of the query to the first slab */
    uint32_t bit_count;
    struct span bitmap; /* whole little-endian words, so slab i is bit i % 8 of byte i / 8 */
};

uint64_t allocation_output_bytes(uint32_t version, uint32_t bit_count);
/* Writes all but the bits into an empty buffer, and returns the zeroed bitmap. */
uint8_t *allocation_encode(uint32_t version, const struct allocation_map *map, struct buffer *out);
int allocation_decode(struct span output, struct allocation_map *ret_map, struct error *err);
