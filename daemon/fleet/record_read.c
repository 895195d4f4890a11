#include "daemon/fleet/record_read.h"

#include "daemon/base/text.h"
#include "daemon/config/address.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/kv.h"
#include "daemon/fleet/labels.h"
#include "daemon/fleet/record.h"

#define TEXT_MAX_BYTES 300
/* Any number this short fits in a json_int_t. */
#define COUNT_MAX_DIGITS 18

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
    const char *name = json_is_string(value) ? json_string_value(value) : "";

    return !strcmp(name, "locked") || !strcmp(name, "unlocked") || !strcmp(name, "always_unlocked");
}

/*
 * Parsing a large listing into trees and printing them again costs several times as much as
 * fetching it. So these recognise a valid value as bandd writes it, compact and without escapes,
 * and move *at past it. They accept nothing that the checks above refuse, and whatever they do not
 * recognise is parsed.
 */
static bool skip(const char **at, const char *literal)
{
    size_t length = strlen(literal);

    if (strncmp(*at, literal, length) != 0)
        return false;
    *at += length;
    return true;
}

static bool skip_text(const char **at)
{
    if (!skip(at, "\""))
        return false;
    struct span text = {(const uint8_t *)*at, strcspn(*at, "\"\\")};

    *at += text.size_bytes;
    return text.size_bytes <= TEXT_MAX_BYTES && text_is_printable(text) && skip(at, "\"");
}

static bool skip_optional_text(const char **at)
{
    return skip(at, "null") || skip_text(at);
}

static bool skip_count(const char **at)
{
    if (skip(at, "0"))
        return true;
    size_t digits = strspn(*at, "0123456789");

    *at += digits;
    return digits && digits <= COUNT_MAX_DIGITS;
}

static bool skip_flag(const char **at)
{
    return skip(at, "true") || skip(at, "false");
}

static bool skip_lock(const char **at)
{
    return skip(at, "\"locked\"") || skip(at, "\"unlocked\"") || skip(at, "\"always_unlocked\"");
}

/* A list of these is in the order in which record.c writes them, and ends with {0}. */
struct field {
    const char *name;
    bool (*is_valid)(json_t *value);
    bool (*skip)(const char **at);
    const struct field *elements; /* instead of both, for an array of objects */
};

static const struct field host_fields[] = {
    {"url", is_url},      {"fingerprint", is_optional_text},
    {"version", is_text}, {"labels", labels_are_valid},
    {"updated", is_text}, {0},
};
static const struct field band_fields[] = {
    {"id", is_count, skip_count},       {"label", is_optional_text, skip_optional_text},
    {"offset", is_count, skip_count},   {"length", is_count, skip_count},
    {"read_lock", is_lock, skip_lock},  {"write_lock", is_lock, skip_lock},
    {"key_stored", is_flag, skip_flag}, {0},
};
static const struct field disk_fields[] = {
    {"id", is_text, skip_text},
    {"size", is_count, skip_count},
    {"state", is_text, skip_text},
    {"band_provider", is_text, skip_text},
    {"activated", is_flag, skip_flag},
    {"bands", .elements = band_fields},
    {0},
};
static const struct field disks_fields[] = {
    {"disks", .elements = disk_fields},
    {"truncated", is_flag, skip_flag},
    {0},
};

static bool skip_members(const char **at, const struct field *fields);

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tables above. */
static bool skip_objects(const char **at, const struct field *fields)
{
    if (skip(at, "[]"))
        return true;
    for (const char *before = "[{"; skip(at, before); before = ",{") {
        if (!skip_members(at, fields) || !skip(at, "}"))
            return false;
        if (skip(at, "]"))
            return true;
    }
    return false;
}

/* NOLINTNEXTLINE(misc-no-recursion): likewise. */
static bool skip_members(const char **at, const struct field *fields)
{
    for (const struct field *field = fields; field->name; field++)
        if (!skip(at, field == fields ? "\"" : ",\"") || !skip(at, field->name) ||
            !skip(at, "\":") ||
            !(field->elements ? skip_objects(at, field->elements) : field->skip(at)))
            return false;
    return true;
}

/* NOLINTNEXTLINE(misc-no-recursion): likewise. */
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

static bool fits(const json_t *entry)
{
    return kv_value_bytes(entry) <= RECORD_MAX_BYTES;
}

static int parse_record(const struct field *fields, const json_t *entry, json_t **ret_fields,
                        struct error *err)
{
    AUTO_JSON json_t *value = fits(entry) ? kv_value(entry) : NULL;
    AUTO_JSON json_t *known = json_object();
    json_int_t format = json_integer_value(json_object_get(value, "format"));

    if (format > FLEET_FORMAT)
        return fail(err, ERR_NOT_SUPPORTED, "it has format %lld; upgrade this bandd", format);
    if (format != FLEET_FORMAT)
        return fail(err, ERR_CORRUPT, "it is missing, or not a record of bandd");
    if (copy_fields(fields, value, known, err) < 0)
        return -1;
    *ret_fields = TAKE(known);
    return 0;
}

int record_read_host(const json_t *entry, json_t **ret_fields, struct error *err)
{
    return parse_record(host_fields, entry, ret_fields, err);
}

static bool append_if_recognised(const json_t *entry, struct buffer *out)
{
    AUTO_BUFFER struct buffer text = {.is_public = true};
    char start[32];

    if (!fits(entry) || !kv_value_text(entry, &text))
        return false;
    const char *at = (const char *)text.bytes;
    const char *last = at + text.size_bytes - 1;

    FORMAT(start, "{\"format\":%d,", FLEET_FORMAT);
    if (!skip(&at, start))
        return false;
    const char *members = at;

    if (!skip_members(&at, disks_fields) || at != last || *last != '}')
        return false;
    buffer_append(out, members, (size_t)(last - members));
    return true;
}

int record_read_disks(const json_t *entry, struct buffer *out, struct error *err)
{
    AUTO_JSON json_t *fields = NULL;

    if (append_if_recognised(entry, out))
        return 0;
    if (parse_record(disks_fields, entry, &fields, err) < 0)
        return -1;
    buffer_append_json(out, fields, JSON_EMBED);
    return 0;
}
