/*
 * An unchanging picture of a disk, published after each change and each poll, for readers that
 * must not wait on a drive: the disk list, metrics and the fleet directory.
 */
#pragma once

#include <stdatomic.h>

#include "daemon/bands/provider.h"

enum disk_state {
    DISK_STARTING,
    DISK_READY,
    DISK_ABSENT,
    DISK_FAILED,
};

/* The disk as callers see it: without a software header. */
struct disk_geometry {
    uint64_t size_bytes;
    uint32_t sector_bytes;
    uint32_t physical_sector_bytes;
    uint64_t slab_bytes;
    uint64_t slab_alignment_bytes;
    bool can_trim;
    bool can_secure_trim;
    bool trim_reads_zeros;
    const char *allocation_source; /* NULL if the disk cannot report allocation */
};

struct band_custody {
    bool key_stored;
    bool auto_unlock;
    int64_t key_created_unix_s; /* of the stored key */
    uint64_t key_generation;    /* of the stored key */
};

struct band_summary {
    struct band band;
    struct band_custody custody;
};

struct disk_summary {
    atomic_uint references;
    _Atomic(char *) json_text; /* the API's rendering of the rest; set by its first reader */
    enum disk_state state;
    const char *kind;  /* "virtual", "file" or "block" */
    char problem[512]; /* why the disk or its bands cannot be used; empty if they can */
    char path[512];
    char nbd_uri[512]; /* empty without an export */
    char key_uid[320]; /* what its stored keys are bound to; empty without a provider */
    struct drive_identity identity;
    struct disk_geometry geometry;
    const char *provider; /* "software", "opal" or "none" */
    struct band_capabilities capabilities;
    size_t band_count;
    struct band_summary bands[];
};

void disk_summary_unref(struct disk_summary *summary);
DEFINE_AUTO(struct disk_summary, disk_summary_unref)

struct disk_counters {
    _Atomic uint64_t trimmed_bytes;
    _Atomic uint64_t wrong_keys;
    _Atomic int64_t allocated_bytes; /* at the last look; -1 if unknown */
};
