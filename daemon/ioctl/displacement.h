/* Sectors that change bands change media keys, so what they held can no longer be read. */
#pragma once

#include "daemon/disks/registry.h"

struct displacement {
    struct range moved[4];
    size_t moved_count;
    struct range lost[4]; /* the same, less what joins the band and is known to be empty */
    size_t lost_count;
};

/* For a band that goes from one range to another; either may be empty. Warns of lost data. */
int displacement_find(struct disk *disk, struct call *call, struct range before, struct range after,
                      struct displacement *ret_displacement, struct error *err);
