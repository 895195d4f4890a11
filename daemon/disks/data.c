#include "daemon/disks/data.h"

#include "daemon/bands/software/volume.h"

static struct volume *volume_of(const struct disk *disk)
{
    return disk->provider ? disk->provider->volume : NULL;
}

int disk_claim(struct disk *disk, const struct range *ranges, size_t count, struct error *err)
{
    /* Software bands own the whole device, so there a claim only checks its identity. */
    if (!count || volume_of(disk))
        return disk->driver->ops->verify(disk->driver, err);
    return disk->driver->ops->claim(disk->driver, ranges, count, err);
}

void disk_release(struct disk *disk)
{
    if (disk->driver)
        disk->driver->ops->release(disk->driver);
}

static int discard_step(struct disk *disk, enum discard_kind kind, struct range step,
                        struct error *err)
{
    struct volume *volume = volume_of(disk);
    struct driver *driver = disk->driver;

    if (kind == DISCARD_ZERO)
        return volume ? volume_write_zeroes(volume, step, false, err)
                      : driver->ops->write_zeroes(driver, step, false, err);
    if ((volume ? volume_trim(volume, step, err)
                : driver->ops->trim(driver, step, kind == DISCARD_SECURE, err)) < 0)
        return -1;
    disk->counters.trimmed_bytes += step.length_bytes;
    return 0;
}

int disk_discard(struct disk *disk, enum discard_kind kind, const struct range *ranges,
                 size_t count, struct progress *progress, struct error *err)
{
    uint64_t slab_bytes = disk->geometry.slab_bytes;
    uint64_t step_bytes = round_up(disk->driver->info.trim_step_bytes, slab_bytes);

    for (size_t i = 0; i < count; i++) {
        for (uint64_t at = ranges[i].offset_bytes; at < range_end(ranges[i]);) {
            /* A step ends on a slab boundary, or the slab at each cut would stay allocated. */
            uint64_t into_slab_bytes =
                (at + slab_bytes - disk->geometry.slab_alignment_bytes % slab_bytes) % slab_bytes;
            struct range step = {at,
                                 min_u64(step_bytes - into_slab_bytes, range_end(ranges[i]) - at)};

            if (discard_step(disk, kind, step, err) < 0 ||
                progress_step(progress, step.length_bytes, err) < 0)
                return -1;
            at += step.length_bytes;
        }
    }
    /* A trim is a hint that a power cut may undo; zeros are a promise. */
    return kind == DISCARD_TRIM ? 0 : disk->driver->ops->flush(disk->driver, err);
}

struct walk {
    struct disk *disk;
    uint64_t origin_bytes; /* where slab 0 starts on the device */
    uint8_t *bitmap;
    uint64_t slab_count; /* of the slabs that hold anything */
    uint64_t next_slab;  /* the first that has not been counted */
    bool stopped;
};

static int walk_extents(struct walk *walk, struct range range, extent_visitor *visit,
                        struct error *err)
{
    const struct disk *disk = walk->disk;

    range = range_intersect(range, (struct range){0, disk->geometry.size_bytes});
    range.offset_bytes += disk->provider ? disk->provider->data_offset_bytes : 0;
    walk->origin_bytes = range.offset_bytes;
    if (!range.length_bytes)
        return 0;
    return disk->driver->ops->allocation(disk->driver, range, visit, walk, err);
}

static bool mark_slabs(void *context, struct range extent)
{
    struct walk *walk = context;
    uint64_t slab_bytes = walk->disk->geometry.slab_bytes;
    uint64_t slab = (extent.offset_bytes - walk->origin_bytes) / slab_bytes;
    uint64_t end = (range_end(extent) - 1 - walk->origin_bytes) / slab_bytes + 1;

    for (; slab < end && slab % 8; slab++)
        walk->bitmap[slab / 8] |= (uint8_t)(1U << slab % 8);
    memset(walk->bitmap + slab / 8, 0xFF, (end - slab) / 8);
    for (slab += round_down(end - slab, 8); slab < end; slab++)
        walk->bitmap[slab / 8] |= (uint8_t)(1U << slab % 8);
    /* A drive that answers one run at a time can take long, and is not hung. */
    if (!walk->disk->is_file)
        queue_heartbeat();
    return true;
}

int disk_map_slabs(struct disk *disk, uint64_t first_bytes, uint32_t slab_count, uint8_t *bitmap,
                   struct error *err)
{
    struct walk walk = {disk};

    walk.bitmap = bitmap;
    return walk_extents(&walk, (struct range){first_bytes, slab_count * disk->geometry.slab_bytes},
                        mark_slabs, err);
}

static bool stop_at_once(void *context, struct range extent)
{
    ((struct walk *)context)->stopped = true;
    return false;
}

int disk_holds_data(struct disk *disk, struct range range, bool *ret_holds_data, struct error *err)
{
    struct walk walk = {disk};
    int result = walk_extents(&walk, range, stop_at_once, err);

    *ret_holds_data = walk.stopped;
    return result;
}

static bool count_slabs(void *context, struct range extent)
{
    struct walk *walk = context;
    uint64_t slab_bytes = walk->disk->geometry.slab_bytes;
    uint64_t slab = (extent.offset_bytes - walk->origin_bytes) / slab_bytes;
    uint64_t end = (range_end(extent) - 1 - walk->origin_bytes) / slab_bytes + 1;

    walk->slab_count += end - max_u64(slab, walk->next_slab);
    walk->next_slab = end;
    queue_heartbeat();
    walk->stopped = queue_task_count(walk->disk->queue) > 1;
    return !walk->stopped;
}

bool disk_measure(struct disk *disk)
{
    const struct disk_geometry *geometry = &disk->geometry;
    struct range all = {geometry->slab_alignment_bytes, geometry->size_bytes};
    struct walk walk = {disk};
    struct error err;

    if (!geometry->allocation_source || walk_extents(&walk, all, count_slabs, &err) < 0)
        disk->counters.allocated_bytes = -1;
    else if (!walk.stopped)
        disk->counters.allocated_bytes =
            (int64_t)min_u64(walk.slab_count * geometry->slab_bytes, geometry->size_bytes);
    return !walk.stopped;
}
