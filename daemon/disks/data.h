/* A disk's sectors, by the offsets that callers use. These run on the disk's queue. */
#pragma once

#include "daemon/disks/disk.h"

/* Holds the ranges against every other user, or fails with ERR_IN_USE. */
int disk_claim(struct disk *disk, const struct range *ranges, size_t count, struct error *err);
void disk_release(struct disk *disk);
DEFINE_AUTO(struct disk, disk_release)

enum discard_kind {
    DISCARD_TRIM,
    DISCARD_SECURE,
    DISCARD_ZERO,
};

/* Works through claimed ranges in bounded steps. */
int disk_discard(struct disk *disk, enum discard_kind kind, const struct range *ranges,
                 size_t count, struct progress *progress, struct error *err);

/* These need geometry.allocation_source. */

/* Sets the bit of each slab that holds anything; `first_bytes` is where slab 0 starts. */
int disk_map_slabs(struct disk *disk, uint64_t first_bytes, uint32_t slab_count, uint8_t *bitmap,
                   struct error *err);
int disk_holds_data(struct disk *disk, struct range range, bool *ret_holds_data, struct error *err);
/* Updates counters.allocated_bytes, unless a request comes first. Returns whether it did. */
bool disk_measure(struct disk *disk);
