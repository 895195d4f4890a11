#include "daemon/fleet/record.h"

#include "daemon/base/text.h"
#include "daemon/config/address.h"
#include "daemon/disks/registry.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/labels.h"

#define TEXT_MAX_BYTES 300

json_t *record_describe_host(const char *url, const char *fingerprint)
{
    return json_pack("{si ss ss ss? ss so}", "format", FLEET_FORMAT, "id", identity_get()->id,
                     "url", url, "fingerprint", fingerprint, "version", BANDD_VERSION, "labels",
                     json_deep_copy(identity_get()->labels));
}

static json_t *describe_band(const struct band_summary *summary)
{
    const struct band *band = &summary->band;
    struct band_label label = band_label(&band->location);

    return json_pack(
        "{sI ss? sI sI ss ss sb}", "id", (json_int_t)band->id, "label",
        *label.text ? label.text : NULL, "offset", (json_int_t)band->location.range.offset_bytes,
        "length", (json_int_t)band->location.range.length_bytes, "read_lock",
        lock_state_name(band->security.read_lock), "write_lock",
        lock_state_name(band->security.write_lock), "key_stored", summary->custody.key_stored);
}

static json_t *describe_disk(struct disk *disk)
{
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);
    json_t *bands = json_array();

    for (size_t i = 0; i < summary->band_count; i++)
        json_array_append_new(bands, describe_band(&summary->bands[i]));
    return json_pack("{ss sI ss ss sb so}", "id", disk_id(disk), "size",
                     (json_int_t)summary->geometry.size_bytes, "state",
                     disk_state_name(disk, summary), "band_provider", summary->provider,
                     "activated", summary->capabilities.activated, "bands", bands);
}

json_t *record_describe_disks(void)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();
    json_t *disks = json_array();
    size_t size_bytes = KIB; /* for what surrounds the disks */

    for (size_t i = 0; i < list.count; i++) {
        AUTO_JSON json_t *disk = describe_disk(list.disks[i]);

        size_bytes += json_dumpb(disk, NULL, 0, JSON_COMPACT) + 1;
        if (size_bytes > RECORD_MAX_BYTES)
            break;
        json_array_append(disks, disk);
    }
    return json_pack("{si so sb}", "format", FLEET_FORMAT, "disks", disks, "truncated",
                     size_bytes > RECORD_MAX_BYTES);
}

static bool is_text(json_t *value)
{
    return json_is_string(value) && json_string_length(value) <= TEXT_MAX_BYTES &&
           text_is_printable(span_of_string(json_string_value(value)));
}

static bool is_optional_text(json_t *value)
{
    return json_is_null(value) || is_text(value);
}

static bool is_url(json_t *value)
{
    struct error ignored;
    struct url url;

    return is_text(value) && url_parse(json_string_value(value), &url, &ignored) == 0;
}

static bool is_count(json_t *value)
{
    return json_is_integer(value) && json_integer_value(value) >= 0;
}

static bool is_flag(json_t *value)
{
    return json_is_boolean(value);
}

static bool is_lock(json_t *value)
{
    const char *name = is_text(value) ? json_string_value(value) : "";

    return !strcmp(name, "locked") || !strcmp(name, "unlocked") || !strcmp(name, "always_unlocked");
}

struct field {
    const char *name;
    bool (*is_valid)(json_t *value);
    const struct field *elements; /* instead, for an array of objects */
};

static const struct field host_fields[] = {
    {"url", is_url},      {"fingerprint", is_optional_text},
    {"version", is_text}, {"labels", labels_are_valid},
    {"updated", is_text}, {0},
};
static const struct field band_fields[] = {
    {"id", is_count},        {"label", is_optional_text},
    {"offset", is_count},    {"length", is_count},
    {"read_lock", is_lock},  {"write_lock", is_lock},
    {"key_stored", is_flag}, {0},
};
static const struct field disk_fields[] = {
    {"id", is_text},
    {"size", is_count},
    {"state", is_text},
    {"band_provider", is_text},
    {"activated", is_flag},
    {"bands", NULL, band_fields},
    {0},
};
static const struct field disks_fields[] = {
    {"disks", NULL, disk_fields},
    {"truncated", is_flag},
    {0},
};

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables above. */
static int copy_fields(const struct field *fields, json_t *from, json_t *to, struct error *err)
{
    for (const struct field *field = fields; field->name; field++) {
        json_t *value = json_object_get(from, field->name);

        if (field->elements ? !json_is_array(value) : !field->is_valid(value))
            return fail(err, ERR_CORRUPT, "its \"%s\" is missing or not valid", field->name);
        json_t *copy = field->elements ? json_array() : json_incref(value);
        json_object_set_new_nocheck(to, field->name, copy);
        for (size_t i = 0; field->elements && i < json_array_size(value); i++) {
            json_t *element = json_object();

            json_array_append_new(copy, element);
            if (copy_fields(field->elements, json_array_get(value, i), element, err) < 0)
                return -1;
        }
    }
    return 0;
}

static int read_record(const struct field *fields, json_t *value, json_t *start,
                       json_t **ret_document, struct error *err)
{
    AUTO_JSON json_t *document = start;
    json_int_t format = json_integer_value(json_object_get(value, "format"));

    if (format > FLEET_FORMAT)
        return fail(err, ERR_NOT_SUPPORTED, "it has format %lld; upgrade this bandd", format);
    if (format != FLEET_FORMAT)
        return fail(err, ERR_CORRUPT, "it is missing, or not a record of bandd");
    if (copy_fields(fields, value, document, err) < 0)
        return -1;
    *ret_document = TAKE(document);
    return 0;
}

int record_read_host(const char *name, json_t *value, json_t **ret_host, struct error *err)
{
    if (identity_check_name(name, err) < 0)
        return -1;
    return read_record(host_fields, value, json_pack("{ss ss}", "name", name, "state", "lost"),
                       ret_host, err);
}

int record_read_disks(json_t *value, json_t **ret_disks, struct error *err)
{
    return read_record(disks_fields, value, json_object(), ret_disks, err);
}
