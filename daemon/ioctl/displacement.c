#include "daemon/ioctl/displacement.h"

#include <inttypes.h>

#include "daemon/base/units.h"
#include "daemon/disks/data.h"

/* Fills `parts` with the up to two pieces of `range` that lie outside `kept`. */
static void subtract(struct range range, struct range kept, struct range parts[2])
{
    parts[0] = range_intersect(range, (struct range){0, kept.offset_bytes});
    parts[1] = range_intersect(range, (struct range){range_end(kept), INT64_MAX});
}

int displacement_find(struct disk *disk, struct call *call, struct range before, struct range after,
                      struct displacement *ret_displacement, struct error *err)
{
    struct range parts[4];

    *ret_displacement = (struct displacement){0};
    subtract(before, after, parts);
    subtract(after, before, parts + 2);
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        bool joins = i >= 2;
        bool holds_data = true;

        if (!parts[i].length_bytes)
            continue;
        ret_displacement->moved[ret_displacement->moved_count++] = parts[i];
        if (joins && disk->geometry.allocation_source) {
            if (disk_holds_data(disk, parts[i], &holds_data, err) < 0)
                return -1;
            if (holds_data)
                call_warn(call,
                          "the %s from byte %" PRIu64
                          " hold data, which reads as noise under this band's key",
                          size_format(parts[i].length_bytes).text, parts[i].offset_bytes);
        }
        if (holds_data)
            ret_displacement->lost[ret_displacement->lost_count++] = parts[i];
    }
    return 0;
}
