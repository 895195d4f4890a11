#include "api/resources/band_fields.h"

#include <inttypes.h>
#include <strings.h>

#include "api/resources/documents.h"
#include "daemon/base/text.h"

#define DIGITS "0123456789"

int require_confirmation(const struct request *request, const char *what, struct error *err)
{
    const char *text = json_string_value(json_object_get(request->fields, "confirm"));
    const char *id = disk_id(request->disk);

    if (text ? !strcmp(text, id)
             : request->call.dry_run && !field_present(request->fields, "confirm"))
        return 0;
    if (text)
        return fail(err, ERR_CONFIRMATION_REQUIRED, "%s; confirm is \"%s\", but must be \"%s\"",
                    what, text, id);
    return fail(err, ERR_CONFIRMATION_REQUIRED, "%s; to go ahead, set confirm to \"%s\"", what, id);
}

int find_band(struct request *request, struct band *ret_band, struct error *err)
{
    const char *name = request->parameter;
    struct band_table table;
    const struct band *band = NULL;

    if (band_enumerate(request->disk, &request->call, &table, err) < 0)
        return -1;
    if (name[strspn(name, DIGITS)])
        band = band_find_label(&table, name);
    else if (name[0] && strlen(name) < 10)
        band = band_find(&table, (uint32_t)strtoul(name, NULL, 10));
    if (!band)
        return fail(err, ERR_NOT_FOUND, "%s has no band \"%s\"; GET /v1/disks/%s/bands lists them",
                    disk_id(request->disk), name, disk_id(request->disk));
    *ret_band = *band;
    return 0;
}

int reply_band(struct request *request, unsigned status, uint32_t band_id, struct error *err)
{
    struct band_table table;

    if (request->call.dry_run)
        return 0;
    if (band_enumerate(request->disk, &request->call, &table, err) < 0)
        return -1;
    const struct band *band = band_find(&table, band_id);
    if (!band)
        return fail(err, ERR_NOT_VERIFIED, "the disk no longer shows band %u", band_id);

    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    json_t *document = band_document(band, summary);
    if (!strcmp(request->route->action, "band.erase"))
        add_receipt(document, &request->call);
    reply_json(request, status, document);
    return 0;
}

void keyed_request_clear(struct keyed_request *keyed)
{
    secret_free(TAKE(keyed->key));
    secret_free(TAKE(keyed->new_key));
}

/* An empty key would be the default key, which anybody can present. */
static int take_key(const struct request *request, const char *name, struct secret **ret_key,
                    struct error *err)
{
    if (field_key(request->fields, name, ret_key, err) < 0)
        return -1;
    if (*ret_key && !(*ret_key)->size_bytes)
        return fail(err, ERR_INVALID_REQUEST, "%s is empty; give at least 8 bytes, or leave it out",
                    name);
    return 0;
}

int take_current_key(struct request *request, struct keyed_request *keyed, struct error *err)
{
    if (take_key(request, "key", &keyed->key, err) < 0 ||
        field_bool(request->fields, "store_key", &request->call.options.store_key, err) < 0)
        return -1;
    request->call.options.use_stored_key = !keyed->key;
    keyed->request.has_key = keyed->key;
    if (keyed->key)
        keyed->request.key = secret_span(keyed->key);
    return 0;
}

int take_new_key(struct request *request, const char *name, struct keyed_request *keyed,
                 struct error *err)
{
    struct call_options *options = &request->call.options;

    if (take_key(request, name, &keyed->new_key, err) < 0 ||
        field_bool(request->fields, "store_key", &options->store_key, err) < 0)
        return -1;
    options->new_key_generated = !keyed->new_key;
    if (options->new_key_generated && field_present(request->fields, "store_key") &&
        !options->store_key)
        return fail(err, ERR_INVALID_REQUEST,
                    "store_key is false, but a generated key exists only in the store; give %s",
                    name);
    if (!keyed->new_key)
        keyed->new_key = secret_random(GENERATED_KEY_BYTES);
    keyed->request.has_new_key = true;
    keyed->request.new_key = secret_span(keyed->new_key);
    return 0;
}

int field_lock(const json_t *fields, const char *name, enum lock_state *value, struct error *err)
{
    const char *text = NULL;

    if (field_text(fields, name, &text, err) < 0)
        return -1;
    for (enum lock_state state = LOCK_ALWAYS_UNLOCKED; text && state <= LOCK_LOCKED; state++) {
        if (!strcasecmp(text, lock_state_name(state))) {
            *value = state;
            return 0;
        }
    }
    return !text ? 0
                 : fail(err, ERR_INVALID_REQUEST,
                        "%s is \"%s\"; use locked, unlocked or always_unlocked", name, text);
}

int field_label(const json_t *fields, struct band_location *location, struct error *err)
{
    const char *label = "";

    if (!json_object_get(fields, "label"))
        return 0;
    if (field_text(fields, "label", &label, err) < 0)
        return -1;
    struct span text = span_of_string(label);
    if (text.size_bytes > BAND_TAG_BYTES)
        return fail(err, ERR_INVALID_REQUEST, "label \"%s\" has %zu bytes; at most %d fit", label,
                    text.size_bytes, BAND_TAG_BYTES);
    if (!text_is_printable(text))
        return fail(err, ERR_INVALID_REQUEST, "label \"%s\" has a control character", label);
    if (label[0] && (!label[strspn(label, DIGITS)] || !strcmp(label, ".") || !strcmp(label, "..")))
        return fail(err, ERR_INVALID_REQUEST,
                    "label \"%s\" could not name the band in a URL; include a letter", label);
    memset(location->metadata, 0, BAND_TAG_BYTES);
    memcpy(location->metadata, text.bytes, text.size_bytes);
    return 0;
}

int first_fit(const struct band_table *table, const struct band_capabilities *capabilities,
              struct range *range, struct error *err)
{
    struct range gaps[MAX_BAND_COUNT];
    size_t count = band_extents(table, &table->bands[0], gaps);
    uint64_t first_bytes = capabilities->alignment_offset_bytes;
    uint64_t largest_bytes = 0;

    for (size_t i = 0; i < count; i++) {
        uint64_t offset_bytes =
            first_bytes + round_up(max_u64(gaps[i].offset_bytes, first_bytes) - first_bytes,
                                   capabilities->alignment_bytes);
        uint64_t room_bytes = range_end(gaps[i]) - min_u64(offset_bytes, range_end(gaps[i]));

        if (room_bytes >= range->length_bytes) {
            range->offset_bytes = offset_bytes;
            return 0;
        }
        largest_bytes = max_u64(largest_bytes, room_bytes);
    }
    return fail(err, ERR_OUT_OF_RANGE,
                "length %" PRIu64 " fits nowhere; the largest free stretch has %" PRIu64 " bytes",
                range->length_bytes, largest_bytes);
}
