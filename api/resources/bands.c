/* /v1/disks/{d}/bands: listing, creating, moving and deleting bands, and their metadata. */
#include "api/resources/band_fields.h"
#include "api/resources/documents.h"
#include "api/routes.h"
#include "daemon/base/text.h"

static int list_bands(struct request *request, struct error *err)
{
    struct band_table table;

    if (band_enumerate(request->disk, &request->call, &table, err) < 0)
        return -1;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    json_t *bands = json_array();
    for (size_t i = 0; i < table.count; i++)
        json_array_append_new(bands, band_document(&table.bands[i], summary));
    reply_json(request, 200, json_pack("{so}", "bands", bands));
    return 0;
}

static int get_band(struct request *request, struct error *err)
{
    struct band band;

    return find_band(request, &band, err) < 0 ? -1 : reply_band(request, 200, band.id, err);
}

static int refuse_auto_unlock(struct error *err)
{
    return fail(err, ERR_INVALID_REQUEST,
                "auto_unlock needs a stored key; set store_key, or use import-key");
}

static int place_band(struct request *request, struct range *range, struct error *err)
{
    struct band_table table;

    if (field_require(request->fields, "length", err) < 0 ||
        field_size(request->fields, "length", &range->length_bytes, err) < 0)
        return -1;
    if (field_present(request->fields, "offset"))
        return field_size(request->fields, "offset", &range->offset_bytes, err);
    if (band_enumerate(request->disk, &request->call, &table, err) < 0)
        return -1;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    return first_fit(&table, &summary->capabilities, range, err);
}

static int create_band(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{.code = IOCTL_CREATE_BAND,
                                              .has_location = true,
                                              .has_security = true,
                                              .security = {LOCK_UNLOCKED, LOCK_UNLOCKED}}};
    AUTO_BUFFER struct buffer output = {0};
    struct call_options *options = &request->call.options;
    const json_t *fields = request->fields;
    bool auto_unlock = true;

    if (field_label(fields, &keyed.request.location, err) < 0 ||
        field_lock(fields, "read_lock", &keyed.request.security.read_lock, err) < 0 ||
        field_lock(fields, "write_lock", &keyed.request.security.write_lock, err) < 0 ||
        field_bool(fields, "auto_unlock", &auto_unlock, err) < 0 ||
        take_new_key(request, "key", &keyed, err) < 0 ||
        place_band(request, &keyed.request.location.range, err) < 0)
        return -1;
    if (auto_unlock && field_present(fields, "auto_unlock") && !options->new_key_generated &&
        !options->store_key)
        return refuse_auto_unlock(err);
    options->no_auto_unlock = !auto_unlock;
    if (band_submit(request->disk, &request->call, &keyed.request, &output, err) < 0)
        return -1;
    uint32_t id = get_le32(output.bytes);
    if (!request->call.dry_run)
        reply_header(request, "Location", "/v1/disks/%s/bands/%u", disk_id(request->disk), id);
    return reply_band(request, 201, id, err);
}

static int relocate(struct request *request, const struct band *band, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{.code = IOCTL_SET_BAND_LOCATION,
                                              .band_id = band->id,
                                              .has_location = true,
                                              .location = band->location}};
    struct band_location *location = &keyed.request.location;
    struct range old = band->location.range;

    if (field_label(request->fields, location, err) < 0 ||
        field_size(request->fields, "offset", &location->range.offset_bytes, err) < 0 ||
        field_size(request->fields, "length", &location->range.length_bytes, err) < 0 ||
        take_current_key(request, &keyed, err) < 0)
        return -1;
    if (range_equal(location->range, old) &&
        !memcmp(location->metadata, band->location.metadata, BAND_TAG_BYTES))
        return 0;
    if (band->id == GLOBAL_BAND_ID && range_equal(location->range, old))
        location->range = GLOBAL_BAND_RANGE;
    else if (band->id != GLOBAL_BAND_ID &&
             (location->range.offset_bytes != old.offset_bytes ||
              location->range.length_bytes < old.length_bytes) &&
             require_confirmation(request,
                                  "moving or shrinking a band copies nothing, and loses "
                                  "the data that ends up outside it",
                                  err) < 0)
        return -1;
    return band_submit(request->disk, &request->call, &keyed.request, NULL, err);
}

static int update_band(struct request *request, struct error *err)
{
    struct band band;

    if (find_band(request, &band, err) < 0)
        return -1;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    struct band_custody custody = band_custody(summary, band.id);
    bool auto_unlock = custody.auto_unlock;

    if (field_bool(request->fields, "auto_unlock", &auto_unlock, err) < 0)
        return -1;
    if (auto_unlock && !custody.key_stored)
        return refuse_auto_unlock(err);
    if (relocate(request, &band, err) < 0)
        return -1;
    if (auto_unlock != custody.auto_unlock &&
        dispatch_set_auto_unlock(request->disk, &request->call, band.id, auto_unlock, err) < 0)
        return -1;
    return reply_band(request, 200, band.id, err);
}

static int delete_band(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_SET_BAND_SECURITY}};
    struct band band;
    bool erase = true;

    if (field_bool(request->fields, "erase", &erase, err) < 0 ||
        take_current_key(request, &keyed, err) < 0 || find_band(request, &band, err) < 0 ||
        require_confirmation(request, "deleting a band loses its data", err) < 0)
        return -1;
    keyed.request.band_id = band.id;
    /* Erasure needs no key, but a caller who gives one expects a wrong one to stop it. */
    if (erase && keyed.key &&
        band_submit(request->disk, &request->call, &keyed.request, NULL, err) < 0)
        return -1;
    keyed.request.code = IOCTL_DELETE_BAND;
    keyed.request.flags = erase ? DELBAND_ERASE_BEFORE_DELETE : 0;
    keyed.request.has_key = keyed.key && !erase;
    if (band_submit(request->disk, &request->call, &keyed.request, NULL, err) < 0)
        return -1;
    json_t *document = json_pack("{si sb}", "id", (int)band.id, "erased", erase);
    add_receipt(document, &request->call);
    reply_json(request, 200, document);
    return 0;
}

/* Reads `offset`, and returns how many bytes of the store lie behind it. */
static int metadata_place(struct request *request, struct band_request *band_request,
                          uint64_t *ret_room_bytes, struct error *err)
{
    struct band band;
    uint64_t offset_bytes = 0;

    if (find_band(request, &band, err) < 0)
        return -1;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    if (field_size_up_to(request->fields, "offset", summary->capabilities.metadata_bytes,
                         &offset_bytes, err) < 0)
        return -1;
    band_request->band_id = band.id;
    band_request->metadata_offset_bytes = (uint32_t)offset_bytes;
    *ret_room_bytes = summary->capabilities.metadata_bytes - offset_bytes;
    return 0;
}

static int get_metadata(struct request *request, struct error *err)
{
    struct band_request query = {IOCTL_GET_BAND_METADATA};
    AUTO_BUFFER struct buffer output = {0};
    uint64_t length_bytes = 0;

    if (metadata_place(request, &query, &length_bytes, err) < 0 ||
        field_size_up_to(request->fields, "length", UINT32_MAX, &length_bytes, err) < 0)
        return -1;
    query.metadata.size_bytes = length_bytes;
    if (band_submit(request->disk, &request->call, &query, &output, err) < 0)
        return -1;
    buffer_append(reply_bytes(request, 200, "application/octet-stream"), output.bytes,
                  output.size_bytes);
    return 0;
}

static int write_metadata(struct request *request, struct buffer *data, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_SET_BAND_METADATA}};
    uint64_t room_bytes = 0;

    if (take_current_key(request, &keyed, err) < 0 ||
        metadata_place(request, &keyed.request, &room_bytes, err) < 0)
        return -1;
    /* This replaces the store, so a shorter value must not keep the tail of the last one. */
    if (!field_present(request->fields, "offset") && data->size_bytes < room_bytes)
        buffer_extend(data, room_bytes - data->size_bytes);
    keyed.request.metadata = buffer_span(data);
    if (band_submit(request->disk, &request->call, &keyed.request, NULL, err) < 0)
        return -1;
    reply_empty(request);
    return 0;
}

static int put_metadata(struct request *request, struct error *err)
{
    if (write_metadata(request, &request->body, err) == 0)
        return 0;
    if (err->code != ERR_WRONG_KEY)
        return -1;
    return fail(err, ERR_WRONG_KEY,
                "this body has no room for a key, and no working one is stored; POST the key and "
                "data_base64 as JSON, or use import-key");
}

/* A JSON body has room for a key. Unlike a header, it is wiped and stays out of proxies' logs. */
static int post_metadata(struct request *request, struct error *err)
{
    AUTO_BUFFER struct buffer data = {0};
    const char *encoded = NULL;

    if (field_require(request->fields, "data_base64", err) < 0 ||
        field_text(request->fields, "data_base64", &encoded, err) < 0)
        return -1;
    if (base64_decode(encoded, &data, err) < 0)
        return fail_within(err, "data_base64");
    return write_metadata(request, &data, err);
}

#define BANDS "/v1/disks/{d}/bands"

const struct route band_routes[] = {
    {"GET", BANDS, "band.list", ROLE_VIEWER, LANE_DISK, list_bands},
    {"POST", BANDS, "band.create", ROLE_OPERATOR, LANE_DISK, create_band,
     "length offset label read_lock write_lock auto_unlock store_key " KEY_FIELDS},
    {"GET", BANDS "/{b}", "band.get", ROLE_VIEWER, LANE_DISK, get_band},
    {"PATCH", BANDS "/{b}", "band.update", ROLE_ADMIN, LANE_DISK, update_band,
     "offset length label auto_unlock confirm " KEY_FIELDS},
    {"DELETE", BANDS "/{b}", "band.delete", ROLE_ADMIN, LANE_DISK, delete_band,
     "erase confirm " KEY_FIELDS},
    {"GET", BANDS "/{b}/metadata", "band.get_metadata", ROLE_VIEWER, LANE_DISK, get_metadata,
     "offset length"},
    {"PUT", BANDS "/{b}/metadata", "band.set_metadata", ROLE_ADMIN, LANE_DISK, put_metadata,
     "offset", ROUTE_RAW_BODY},
    {"POST", BANDS "/{b}/metadata", "band.write_metadata", ROLE_ADMIN, LANE_DISK, post_metadata,
     "data_base64 offset " KEY_FIELDS},
    {0},
};
