/* Which parts of a volume are holes, as far as its locks let a client know. */
#include "daemon/bands/software/volume_private.h"

struct survey {
    struct volume *volume;
    struct volume_extent *extents;
    size_t capacity;
    size_t count;
    uint64_t position_bytes; /* everything before it has been described */
    bool is_full;
};

/* Describes the bytes from the survey's position up to end_bytes, if there are any. */
static void extend(struct survey *survey, uint64_t end_bytes, bool is_hole)
{
    const struct driver_info *info = &survey->volume->driver->info;

    if (survey->is_full || end_bytes <= survey->position_bytes)
        return;
    if (survey->count == 0 || survey->extents[survey->count - 1].is_hole != is_hole) {
        survey->is_full = survey->count == survey->capacity;
        if (survey->is_full)
            return;
        survey->extents[survey->count++] = (struct volume_extent){
            .is_hole = is_hole,
            .is_zero = is_hole && (info->is_file || info->trim_reads_zeros),
        };
    }
    survey->extents[survey->count - 1].length_bytes += end_bytes - survey->position_bytes;
    survey->position_bytes = end_bytes;
}

struct visit {
    struct survey *survey;
    uint64_t end_bytes;
};

static bool visit_allocated(void *context, struct range on_device)
{
    struct visit *visit = context;
    struct volume *volume = visit->survey->volume;
    /* A sector that is allocated in part decrypts to data throughout. */
    struct range data =
        volume_round_out(volume, (struct range){on_device.offset_bytes - volume->data_offset_bytes,
                                                on_device.length_bytes});

    extend(visit->survey, min_u64(data.offset_bytes, visit->end_bytes), true);
    extend(visit->survey, min_u64(range_end(data), visit->end_bytes), false);
    return !visit->survey->is_full;
}

static int survey_device(struct survey *survey, struct range range, struct error *err)
{
    struct volume *volume = survey->volume;
    struct visit visit = {survey, range_end(range)};
    struct range query = volume_on_device(volume, volume_round_out(volume, range));

    if (volume->driver->ops->allocation(volume->driver, query, visit_allocated, &visit, err) < 0)
        return -1;
    extend(survey, range_end(range), true);
    return 0;
}

int volume_extents(struct volume *volume, struct range range, struct volume_extent *extents,
                   size_t capacity, size_t *ret_count, struct error *err)
{
    struct survey survey = {volume, extents, capacity, .position_bytes = range.offset_bytes};
    AUTO_PASS struct gate_pass pass = {0};

    if (volume_admit(volume, range, VOLUME_INSPECT, &pass, err) < 0)
        return -1;
    while (survey.position_bytes < range_end(range) && !survey.is_full) {
        const struct segment *segment = volume_map_find(volume->map, survey.position_bytes);
        struct range piece = range_intersect(segment->range, range);

        if (!segment->readable || !volume->driver->info.allocation_source)
            extend(&survey, range_end(piece), false);
        else if (survey_device(&survey, piece, err) < 0)
            return -1;
    }
    *ret_count = survey.count;
    return 0;
}
