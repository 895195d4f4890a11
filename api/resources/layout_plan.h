/* From a disk's bands and the wanted ones to the steps between them. Nothing here does I/O. */
#pragma once

#include "daemon/disks/summary.h"

/* An entry of a layout. What it leaves out stays as it is, or gets the default of a new band. */
struct wanted_band {
    struct band_location location; /* without a label it is matched by its offset */
    bool has_offset;
    enum lock_state read_lock; /* 0 if left out */
    enum lock_state write_lock;
    bool has_auto_unlock;
    bool auto_unlock;
};

enum step_kind {
    STEP_DELETE,
    STEP_PLACE,
    STEP_CREATE,
    STEP_LOCKS,
    STEP_AUTO_UNLOCK,
};

struct layout_step {
    enum step_kind kind;
    struct band before; /* unset for a new band */
    struct band after;
    bool auto_unlock;
};

struct layout_plan {
    size_t count;
    struct layout_step steps[4 * MAX_BAND_COUNT];
};

/*
 * Checks the whole layout, and orders the steps so that no two bands overlap at any time. `disk`
 * gives the geometry, the limits and the key custody.
 */
int layout_plan(const struct band_table *table, const struct disk_summary *disk,
                struct wanted_band *wanted, size_t wanted_count, struct layout_plan *ret_plan,
                struct error *err);
