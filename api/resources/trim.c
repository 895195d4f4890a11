/* /v1/disks/{d}/trim, write-zeroes and trim-free-space. */
#include "api/resources/band_fields.h"
#include "api/routes.h"
#include "daemon/ioctl/dsm_codec.h"

static int read_range(const json_t *entry, struct range *ret_range, struct error *err)
{
    if (fields_check(entry, "offset length", err) < 0 || field_require(entry, "offset", err) < 0 ||
        field_require(entry, "length", err) < 0 ||
        field_size(entry, "offset", &ret_range->offset_bytes, err) < 0)
        return -1;
    return field_size(entry, "length", &ret_range->length_bytes, err);
}

static int read_ranges(struct request *request, struct dsm_request *dsm, struct error *err)
{
    json_t *ranges = NULL;
    bool entire = false;

    if (field_array(request->fields, "ranges", &ranges, err) < 0 ||
        field_bool(request->fields, "entire", &entire, err) < 0)
        return -1;
    if (entire ? ranges != NULL : !json_array_size(ranges))
        return fail(err, ERR_INVALID_REQUEST,
                    "give either ranges, a list with at least one offset and length, or "
                    "\"entire\": true");
    if (entire) {
        dsm->flags |= DSM_FLAG_ENTIRE_DATA_SET_RANGE;
        /* Asking somebody to confirm what they may not do would mislead them. */
        return request->caller.role < ROLE_ADMIN
                   ? 0
                   : require_confirmation(request, "this destroys all data on the disk", err);
    }
    dsm->range_count = json_array_size(ranges);
    dsm->ranges = xcalloc(dsm->range_count, sizeof *dsm->ranges);
    for (size_t i = 0; i < dsm->range_count; i++)
        if (read_range(json_array_get(ranges, i), &dsm->ranges[i], err) < 0)
            return fail_within(err, "ranges[%zu]", i);
    return 0;
}

static int submit(struct request *request, uint32_t action, uint32_t flags, struct error *err)
{
    CLEANUP(dsm_request_clear) struct dsm_request dsm = {action, flags};
    AUTO_BUFFER struct buffer input = {.is_public = true};

    if (read_ranges(request, &dsm, err) < 0)
        return -1;
    dsm_request_encode(&dsm, &input);
    struct ioctl ioctl = {IOCTL_MANAGE_DATA_SET_ATTRIBUTES, buffer_span(&input)};
    return ioctl_dispatch(request->disk, &request->call, &ioctl, err);
}

static int trim(struct request *request, struct error *err)
{
    /* The flag waives the promise of zeros; the answer says whether the disk makes it anyway. */
    if (field_bool(request->fields, "secure", &request->call.options.secure_trim, err) < 0 ||
        submit(request, DSM_ACTION_TRIM, DSM_FLAG_TRIM_NOT_FS_ALLOCATED, err) < 0)
        return -1;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    reply_json(request, 200,
               json_pack("{sI sb}", "trimmed_bytes", (json_int_t)request->call.progress.done_bytes,
                         "reads_zeros", summary->geometry.trim_reads_zeros));
    return 0;
}

static int write_zeroes(struct request *request, struct error *err)
{
    if (submit(request, DSM_ACTION_WRITE_ZEROES, 0, err) < 0)
        return -1;
    reply_json(request, 200,
               json_pack("{sI}", "zeroed_bytes", (json_int_t)request->call.progress.done_bytes));
    return 0;
}

static int trim_free_space(struct request *request, struct error *err)
{
    AUTO_JSON json_t *filesystems = json_array();
    json_int_t total_bytes = 0;

    if (dispatch_trim_free_space(request->disk, &request->call, filesystems, err) < 0)
        return -1;
    for (size_t i = 0; i < json_array_size(filesystems); i++)
        total_bytes +=
            json_integer_value(json_object_get(json_array_get(filesystems, i), "trimmed_bytes"));
    reply_json(request, 200,
               json_pack("{sI sO}", "trimmed_bytes", total_bytes, "filesystems", filesystems));
    return 0;
}

const struct route trim_routes[] = {
    {"POST", "/v1/disks/{d}/trim", "disk.trim", ROLE_OPERATOR, LANE_DISK, trim,
     "ranges entire secure confirm"},
    {"POST", "/v1/disks/{d}/write-zeroes", "disk.write_zeroes", ROLE_OPERATOR, LANE_DISK,
     write_zeroes, "ranges entire confirm"},
    {"POST", "/v1/disks/{d}/trim-free-space", "disk.trim_free_space", ROLE_OPERATOR, LANE_DISK,
     trim_free_space},
    {0},
};
