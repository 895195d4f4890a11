/* IOCTL_STORAGE_MANAGE_DATA_SET_ATTRIBUTES: trim, write zeroes, allocation and notification. */
#include <inttypes.h>

#include "daemon/base/text.h"
#include "daemon/base/units.h"
#include "daemon/disks/data.h"
#include "daemon/ioctl/dsm_codec.h"
#include "daemon/ioctl/operation.h"

static int check_ranges(const struct operation *op, const struct dsm_request *request,
                        uint64_t first_bytes, struct error *err)
{
    for (size_t i = 0; i < request->range_count; i++)
        if (range_check(request->ranges[i], op->disk->geometry.size_bytes,
                        op->disk->geometry.sector_bytes, first_bytes, err) < 0)
            return fail_within(err, "ranges[%zu]", i);
    return 0;
}

/* Sorts and joins the ranges, so that no byte is visited or counted twice. Returns their sum. */
static uint64_t merge_ranges(struct dsm_request *request)
{
    struct range *ranges = request->ranges;
    uint64_t total_bytes = 0;
    size_t count = 0;

    qsort(ranges, request->range_count, sizeof *ranges, range_compare);
    for (size_t i = 0; i < request->range_count; i++) {
        struct range *last = count ? &ranges[count - 1] : NULL;

        if (last && ranges[i].offset_bytes <= range_end(*last))
            last->length_bytes =
                max_u64(range_end(*last), range_end(ranges[i])) - last->offset_bytes;
        else
            ranges[count++] = ranges[i];
    }
    request->range_count = count;
    for (size_t i = 0; i < count; i++)
        total_bytes += ranges[i].length_bytes;
    return total_bytes;
}

/* Both lists are sorted, and neither overlaps itself. */
static bool any_overlap(const struct range *a, size_t a_count, const struct range *b,
                        size_t b_count)
{
    for (size_t i = 0, j = 0; i < a_count && j < b_count;) {
        if (range_overlaps(a[i], b[j]))
            return true;
        if (a[i].offset_bytes < b[j].offset_bytes)
            i++;
        else
            j++;
    }
    return false;
}

static int check_write_locks(const struct operation *op, const struct dsm_request *request,
                             struct error *err)
{
    struct disk_view *view = NULL;
    struct range pieces[MAX_BAND_COUNT];

    if (disk_view(op->disk, op->call, &view, err) < 0)
        return -1;
    /* Somebody else's bands cannot be listed; there the drive's own refusal has to do. */
    if (view->table_error.code && view->table_error.code != ERR_FOREIGN_OWNER) {
        *err = view->table_error;
        return -1;
    }
    for (size_t i = 0; i < view->table.count; i++) {
        const struct band *band = &view->table.bands[i];

        if (band->security.write_lock == LOCK_LOCKED &&
            any_overlap(request->ranges, request->range_count, pieces,
                        band_extents(&view->table, band, pieces)))
            return fail(err, ERR_BAND_LOCKED,
                        "a range lies in %s, which is write-locked; unlock it",
                        band_name(band).text);
    }
    return 0;
}

static int choose_discard(const struct operation *op, const struct dsm_request *request,
                          enum discard_kind *ret_kind, struct error *err)
{
    const struct disk_geometry *geometry = &op->disk->geometry;
    uint32_t waivers = DSM_FLAG_TRIM_NOT_FS_ALLOCATED | DSM_FLAG_TRIM_BYPASS_RZAT;

    *ret_kind = op->call->options.secure_trim ? DISCARD_SECURE : DISCARD_TRIM;
    if (request->action == DSM_ACTION_WRITE_ZEROES) {
        *ret_kind = DISCARD_ZERO;
        return 0;
    }
    if (!geometry->can_trim)
        return fail(err, ERR_NOT_SUPPORTED, "%s cannot trim", op->disk->id);
    if (*ret_kind == DISCARD_SECURE && !geometry->can_secure_trim)
        return fail(err, ERR_NOT_SUPPORTED, "%s offers no secure discard", op->disk->id);
    if (!geometry->trim_reads_zeros && !(request->flags & waivers))
        return fail_status(err, ERR_NOT_SUPPORTED, STATUS_TRIM_READ_ZERO_NOT_SUPPORTED,
                           "%s does not promise zeros from trimmed sectors", op->disk->id);
    return 0;
}

struct discard {
    struct operation *op;
    const struct dsm_request *request;
    enum discard_kind kind;
};

static int discard_ranges(void *context, struct error *err)
{
    const struct discard *discard = context;

    return disk_discard(discard->op->disk, discard->kind, discard->request->ranges,
                        discard->request->range_count, &discard->op->call->progress, err);
}

static int discard(struct operation *op, struct dsm_request *request, uint64_t first_bytes,
                   struct error *err)
{
    struct discard work = {op, request};
    char summary[160];

    if (choose_discard(op, request, &work.kind, err) < 0 ||
        check_ranges(op, request, first_bytes, err) < 0)
        return -1;
    uint64_t total_bytes = merge_ranges(request);
    if (check_write_locks(op, request, err) < 0 ||
        disk_claim(op->disk, request->ranges, request->range_count, err) < 0)
        return -1;
    AUTO(disk_release) struct disk *claimed = op->disk;

    FORMAT(summary, "%s %s in %zu range%s between bytes %" PRIu64 " and %" PRIu64,
           work.kind == DISCARD_ZERO ? "zero" : "trim", size_format(total_bytes).text,
           request->range_count, request->range_count == 1 ? "" : "s",
           request->ranges[0].offset_bytes, range_end(request->ranges[request->range_count - 1]));
    op->call->progress.done_bytes = 0;
    op->call->progress.total_bytes = total_bytes;
    struct change change = {.action = op->action,
                            .disk_id = claimed->id,
                            .summary = summary,
                            .act = discard_ranges,
                            .context = &work,
                            .lost_ranges = request->ranges,
                            .lost_count = request->range_count};
    return call_perform(op->call, &change, err);
}

static int query_allocation(struct operation *op, const struct dsm_request *request,
                            struct error *err)
{
    const struct disk_geometry *geometry = &op->disk->geometry;
    struct range range = request->ranges[0];
    struct allocation_map map = {.slab_bytes = geometry->slab_bytes};
    struct ioctl *ioctl = op->ioctl;

    if (!geometry->allocation_source)
        return fail(err, ERR_NOT_SUPPORTED, "%s cannot report what is allocated", op->disk->id);
    if (request->flags & DSM_FLAG_ALLOCATION_CONSOLIDATEABLE_ONLY)
        return fail(err, ERR_NOT_SUPPORTED, "Linux cannot tell which slabs can be consolidated");
    if (range_check(range, geometry->size_bytes, 1, 0, err) < 0)
        return -1;
    if (range.offset_bytes < geometry->slab_alignment_bytes)
        return fail(err, ERR_MISALIGNED,
                    "offset %" PRIu64 " is below the first slab, which starts at %" PRIu64,
                    range.offset_bytes, geometry->slab_alignment_bytes);

    uint64_t first_bytes =
        geometry->slab_alignment_bytes +
        round_up(range.offset_bytes - geometry->slab_alignment_bytes, map.slab_bytes);
    uint64_t span_bytes = range_end(range) - min_u64(first_bytes, range_end(range));
    if (range_end(range) == geometry->size_bytes)
        span_bytes = round_up(span_bytes, map.slab_bytes);
    map.delta_bytes = first_bytes - range.offset_bytes;
    map.bit_count = (uint32_t)min_u64(span_bytes / map.slab_bytes, UINT32_MAX);
    if (!map.bit_count)
        return fail(err, ERR_INVALID_REQUEST,
                    "the range holds no whole slab of %" PRIu64 " bytes; widen it", map.slab_bytes);

    uint64_t needed_bytes = allocation_output_bytes(request->allocation_version, map.bit_count);
    if (ioctl->output_capacity_bytes < needed_bytes) {
        if (ioctl->output_capacity_bytes >= 4)
            put_le32(buffer_extend(&ioctl->output, 4), (uint32_t)needed_bytes);
        return fail_status(err, ERR_INVALID_REQUEST, STATUS_BUFFER_TOO_SMALL,
                           "the output needs %" PRIu64 " bytes", needed_bytes);
    }
    if (buffer_reserve(&ioctl->output, needed_bytes, err) < 0)
        return -1;
    uint8_t *bitmap = allocation_encode(request->allocation_version, &map, &ioctl->output);
    struct range head = {0, op->call->options.allocation_from_zero ? first_bytes : 0};
    if (disk_map_slabs(op->disk, first_bytes, map.bit_count, bitmap, err) < 0 ||
        disk_holds_data(op->disk, head, &op->call->head_allocated, err) < 0) {
        ioctl->output.size_bytes = 0;
        return -1;
    }
    return 0;
}

/* An unknown action gets its role from the bit that says whether it may destroy data. */
static enum role role_needed(const struct dsm_request *request)
{
    if (request->action & DSM_ACTION_NON_DESTRUCTIVE)
        return request->action == DSM_ACTION_NOTIFICATION ? ROLE_OPERATOR : ROLE_VIEWER;
    return request->flags & DSM_FLAG_ENTIRE_DATA_SET_RANGE ? ROLE_ADMIN : ROLE_OPERATOR;
}

int handle_data_set(struct operation *op, struct error *err)
{
    CLEANUP(dsm_request_clear) struct dsm_request request = {0};
    const struct disk_geometry *geometry = &op->disk->geometry;
    int decoded = dsm_request_decode(op->ioctl->input, &request, err);
    bool unmaps = request.action == DSM_ACTION_TRIM || request.action == DSM_ACTION_ALLOCATION;
    uint64_t first_bytes = unmaps ? geometry->slab_alignment_bytes : 0;

    if (request.action == DSM_ACTION_TRIM || request.action == DSM_ACTION_WRITE_ZEROES)
        op->action = unmaps ? "disk.trim" : "disk.write_zeroes";
    if (caller_authorise(op->call->caller, role_needed(&request), op->disk->id, err) < 0 ||
        decoded < 0)
        return -1;
    if (request.flags & DSM_FLAG_ENTIRE_DATA_SET_RANGE) {
        request.ranges = xreallocarray(request.ranges, 1, sizeof *request.ranges);
        request.ranges[0] = (struct range){first_bytes, geometry->size_bytes - first_bytes};
        request.range_count = 1;
    }
    if (request.action == DSM_ACTION_ALLOCATION)
        return query_allocation(op, &request, err);
    if (request.action == DSM_ACTION_NOTIFICATION)
        return check_ranges(op, &request, 0, err);
    return discard(op, &request, first_bytes, err);
}
