/* /v1/disks/{d}/allocation: the allocation IOCTL's bitmap, as it is or as a list of extents. */
#include <inttypes.h>

#include "api/fields.h"
#include "api/routes.h"
#include "daemon/base/text.h"
#include "daemon/ioctl/codes.h"
#include "daemon/ioctl/dispatch.h"
#include "daemon/ioctl/dsm_codec.h"

#define DEFAULT_EXTENTS 100000
#define MAX_EXTENTS 1000000
/* These bound the memory of a request, whatever the size of the disk. */
#define SLABS_PER_QUERY (UINT64_C(1) << 21)
#define SLABS_PER_BITMAP (UINT64_C(1) << 25)

/* The map points into `output`. */
static int query(struct request *request, struct range range, struct buffer *output,
                 struct allocation_map *ret_map, struct error *err)
{
    struct dsm_request dsm = {DSM_ACTION_ALLOCATION, 0, ALLOCATION_V2, &range, 1};
    AUTO_BUFFER struct buffer input = {0};

    dsm_request_encode(&dsm, &input);
    struct ioctl ioctl = {IOCTL_MANAGE_DATA_SET_ATTRIBUTES, buffer_span(&input),
                          IOCTL_MAX_OUTPUT_BYTES};
    int result = ioctl_dispatch(request->disk, &request->call, &ioctl, err);
    *output = ioctl.output;
    return result < 0 ? -1 : allocation_decode(buffer_span(output), ret_map, err);
}

static int reply_bitmap(struct request *request, const struct disk_geometry *geometry,
                        struct range range, struct error *err)
{
    AUTO_BUFFER struct buffer output = {0};
    struct range page = {range.offset_bytes,
                         min_u64(range.length_bytes, SLABS_PER_BITMAP * geometry->slab_bytes)};
    struct allocation_map map;

    if (query(request, page, &output, &map, err) < 0)
        return -1;
    AUTO_FREE char *bitmap = base64_encode(map.bitmap);
    uint64_t next_bytes = page.offset_bytes + map.delta_bytes + map.bit_count * map.slab_bytes;
    bool more = next_bytes + map.slab_bytes <= range_end(range) ||
                (next_bytes < range_end(range) && range_end(range) == geometry->size_bytes);
    reply_json(request, 200,
               json_pack("{sI sI sI sI ss ss so}", "offset", (json_int_t)range.offset_bytes,
                         "slab_size", (json_int_t)map.slab_bytes, "slab_offset_delta",
                         (json_int_t)map.delta_bytes, "bit_count", (json_int_t)map.bit_count,
                         "bitmap", bitmap, "source", geometry->allocation_source, "next_offset",
                         more ? json_integer((json_int_t)next_bytes) : json_null()));
    return 0;
}

/* Written straight into the body: a million extents as JSON objects would take 400 MB. */
struct extent_writer {
    struct buffer *body;
    uint64_t disk_bytes;
    uint64_t limit;
    uint64_t count;
    uint64_t allocated_bytes;
    struct range open; /* the run that the next slabs may still extend */
    bool full;         /* `open` is the first run of the next page */
};

static void close_run(struct extent_writer *writer)
{
    if (!writer->open.length_bytes || writer->full)
        return;
    buffer_append_text(writer->body, writer->count++ ? ",{\"offset\":" : "{\"offset\":");
    buffer_append_number(writer->body, writer->open.offset_bytes);
    buffer_append_text(writer->body, ",\"length\":");
    buffer_append_number(writer->body, writer->open.length_bytes);
    buffer_append_text(writer->body, "}");
    writer->allocated_bytes += writer->open.length_bytes;
}

static void add_run(struct extent_writer *writer, struct range run)
{
    run = range_intersect(run, (struct range){0, writer->disk_bytes});
    if (writer->open.length_bytes && range_end(writer->open) == run.offset_bytes) {
        writer->open.length_bytes += run.length_bytes;
        return;
    }
    close_run(writer);
    writer->open = run;
    writer->full = writer->count == writer->limit;
}

/* The first bit at or after `bit` that has the value, or bit_count. */
static uint64_t find_bit(const struct allocation_map *map, uint64_t bit, bool value)
{
    while (bit < map->bit_count) {
        uint32_t word = get_le32(map->bitmap.bytes + bit / 32 * 4);

        word = (value ? word : ~word) >> bit % 32;
        if (word)
            return min_u64(bit + (uint64_t)__builtin_ctz(word), map->bit_count);
        bit += 32 - bit % 32;
    }
    return map->bit_count;
}

static int write_extents(struct request *request, const struct disk_geometry *geometry,
                         struct range range, struct extent_writer *writer, struct error *err)
{
    uint64_t slab_bytes = geometry->slab_bytes;
    uint64_t first_bytes = geometry->slab_alignment_bytes;
    uint64_t at = first_bytes +
                  round_down(max_u64(range.offset_bytes, first_bytes) - first_bytes, slab_bytes);
    uint64_t wanted_bytes = range_end(range) - min_u64(first_bytes, range_end(range));
    uint64_t end = min_u64(first_bytes + round_up(wanted_bytes, slab_bytes), geometry->size_bytes);
    bool with_head = range.offset_bytes < first_bytes;

    do {
        AUTO_BUFFER struct buffer output = {0};
        struct range part = {at, end > at ? min_u64(end - at, SLABS_PER_QUERY * slab_bytes)
                                          : slab_bytes};
        struct allocation_map map;

        /* The IOCTL cannot name the bytes before the first boundary, so they go beside it. */
        request->call.options.allocation_from_zero = with_head && at == first_bytes;
        if (query(request, part, &output, &map, err) < 0)
            return -1;
        if (request->call.head_allocated)
            add_run(writer, (struct range){0, first_bytes});
        for (uint64_t bit = find_bit(&map, 0, true);
             at < end && bit < map.bit_count && !writer->full;) {
            uint64_t stop = find_bit(&map, bit, false);

            add_run(writer, (struct range){at + bit * slab_bytes, (stop - bit) * slab_bytes});
            bit = find_bit(&map, stop, true);
        }
        at += map.bit_count * slab_bytes;
        if (progress_step(&request->call.progress, part.length_bytes, err) < 0)
            return -1;
    } while (at < end && !writer->full);
    close_run(writer);
    return 0;
}

static int reply_extents(struct request *request, const struct disk_geometry *geometry,
                         struct range range, uint64_t limit, struct error *err)
{
    AUTO_BUFFER struct buffer body = {.is_public = true};
    struct extent_writer writer = {&body, geometry->size_bytes, limit};

    request->call.progress.total_bytes = range.length_bytes;
    buffer_append_text(&body, "{\"extents\":[");
    if (write_extents(request, geometry, range, &writer, err) < 0)
        return -1;
    buffer_printf(&body,
                  "],\"allocated_bytes\":%" PRIu64 ",\"slab_size\":%" PRIu64
                  ",\"source\":\"%s\",\"next_offset\":",
                  writer.allocated_bytes, geometry->slab_bytes, geometry->allocation_source);
    if (writer.full)
        buffer_append_number(&body, writer.open.offset_bytes);
    buffer_append_text(&body, writer.full ? "}\n" : "null}\n");
    *reply_bytes(request, 200, "application/json") = body;
    body = (struct buffer){0};
    return 0;
}

static int read_range(const json_t *fields, const struct disk_geometry *geometry, bool as_bitmap,
                      struct range *ret_range, struct error *err)
{
    ret_range->offset_bytes = as_bitmap ? geometry->slab_alignment_bytes : 0;
    if (field_size(fields, "offset", &ret_range->offset_bytes, err) < 0)
        return -1;
    if (ret_range->offset_bytes >= geometry->size_bytes)
        return fail(err, ERR_OUT_OF_RANGE,
                    "offset %" PRIu64 " is past the disk's %" PRIu64 " bytes",
                    ret_range->offset_bytes, geometry->size_bytes);
    ret_range->length_bytes = geometry->size_bytes - ret_range->offset_bytes;
    if (field_size(fields, "length", &ret_range->length_bytes, err) < 0)
        return -1;
    if (!ret_range->length_bytes)
        return fail(err, ERR_INVALID_REQUEST, "length is 0; leave it out to map to the end");
    if (!range_fits(*ret_range, geometry->size_bytes))
        return fail(err, ERR_OUT_OF_RANGE,
                    "length %" PRIu64 " runs past the disk's %" PRIu64 " bytes",
                    ret_range->length_bytes, geometry->size_bytes);
    return 0;
}

static int get_allocation(struct request *request, struct error *err)
{
    struct ioctl length_query = {IOCTL_GET_LENGTH_INFO, .output_capacity_bytes = 8};
    const char *format = "extents";
    uint64_t limit = DEFAULT_EXTENTS;
    struct range range;

    /* Attaches the disk if it has just come back, so that its summary has the geometry. */
    int result = ioctl_dispatch(request->disk, &request->call, &length_query, err);
    buffer_clear(&length_query.output);
    if (result < 0 || field_text(request->fields, "format", &format, err) < 0 ||
        field_number(request->fields, "limit", 1, MAX_EXTENTS, &limit, err) < 0)
        return -1;
    bool as_bitmap = !strcmp(format, "bitmap");
    if (!as_bitmap && strcmp(format, "extents") != 0)
        return fail(err, ERR_INVALID_REQUEST, "format is \"%s\"; use extents or bitmap", format);

    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    if (read_range(request->fields, &summary->geometry, as_bitmap, &range, err) < 0)
        return -1;
    return as_bitmap ? reply_bitmap(request, &summary->geometry, range, err)
                     : reply_extents(request, &summary->geometry, range, limit, err);
}

const struct route allocation_routes[] = {
    {"GET", "/v1/disks/{d}/allocation", "disk.allocation", ROLE_VIEWER, LANE_DISK, get_allocation,
     "offset length format limit"},
    {0},
};
