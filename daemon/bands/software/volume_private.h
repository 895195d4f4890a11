/* What the files of the volume share. */
#pragma once

#include <stdatomic.h>

#include "daemon/bands/software/volume_gate.h"
#include "daemon/bands/software/volume_map.h"

struct volume {
    struct driver *driver;
    uint64_t data_offset_bytes;
    uint64_t size_bytes;
    uint32_t sector_bytes;

    struct gate gate;
    struct volume_map *map; /* stays put while any pass is held */

    pthread_mutex_t sync_mutex;
    atomic_bool has_changed;
    int sync_fd;    /* ours alone, from the first change on; or -1 */
    int sync_errno; /* of the first sync that failed */
};

enum volume_access {
    VOLUME_INSPECT, /* needs no open lock */
    VOLUME_READ,
    VOLUME_WRITE,
};

/* Checks the bounds, takes a pass for the sectors that the range touches, and checks the locks. */
int volume_admit(struct volume *volume, struct range range, enum volume_access access,
                 struct gate_pass *pass, struct error *err);

/* The whole sectors that a range touches. */
static inline struct range volume_round_out(const struct volume *volume, struct range range)
{
    uint64_t start_bytes = round_down(range.offset_bytes, volume->sector_bytes);

    return (struct range){start_bytes,
                          round_up(range_end(range), volume->sector_bytes) - start_bytes};
}

static inline struct range volume_on_device(const struct volume *volume, struct range range)
{
    return (struct range){volume->data_offset_bytes + range.offset_bytes, range.length_bytes};
}
