#include "api/idempotency/fingerprint.h"

#include <inttypes.h>

#include "daemon/base/text.h"
#include "daemon/disks/registry.h"
#include "daemon/keys/keystore.h"

static void add_band(json_t *bands, const struct band_summary *summary)
{
    const struct band *band = &summary->band;
    AUTO_FREE char *label = hex_encode((struct span){band->location.metadata, BAND_TAG_BYTES});
    char id[16];

    FORMAT(id, "%" PRIu32, band->id);
    json_object_set_new(bands, id,
                        json_sprintf("%" PRIx64 " %" PRIu64 " %" PRIu64 "+%" PRIu64 " %s",
                                     band->key_serial, summary->custody.key_generation,
                                     band->location.range.offset_bytes,
                                     band->location.range.length_bytes, label));
}

/* 0 if the disk has no admin key; -1 if that is not known. */
static json_int_t admin_generation(const struct disk_summary *summary)
{
    AUTO_FREE struct key_record *records = NULL;
    size_t count = 0;
    struct error ignored;

    if (summary->key_uid[0] && keystore_list(summary->key_uid, &records, &count, &ignored) < 0)
        return -1;
    for (size_t i = 0; i < count; i++)
        if (records[i].slot == KEY_SLOT_ADMIN && records[i].state == KEY_CURRENT)
            return (json_int_t)records[i].generation;
    return 0;
}

json_t *fingerprint_take(const char *id)
{
    AUTO(disk_unref) struct disk *disk = NULL;
    struct error ignored;

    if (registry_find(id, &disk, &ignored) < 0)
        return json_pack("{sb s{}}", "exists", false, "bands");
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);
    json_int_t admin = admin_generation(summary);
    bool readable = summary->state == DISK_READY && !summary->problem[0] && admin >= 0;
    json_t *bands = readable ? json_object() : NULL;

    for (size_t i = 0; bands && i < summary->band_count; i++)
        add_band(bands, &summary->bands[i]);
    return json_pack("{sb sI so*}", "exists", true, "admin", admin, "bands", bands);
}

/* The first of `bands` that `others` does not have in the same form; -1 if there is none. */
static int64_t first_difference(json_t *bands, const json_t *others)
{
    const char *id = NULL;
    const json_t *band = NULL;

    json_object_foreach (bands, id, band)
        if (!json_equal(band, json_object_get(others, id)))
            return strtoll(id, NULL, 10);
    return -1;
}

enum verdict fingerprint_compare(const json_t *before, const json_t *after, int64_t *ret_band)
{
    json_t *old_bands = json_object_get(before, "bands");
    json_t *new_bands = json_object_get(after, "bands");

    *ret_band = -1;
    if (!json_equal(json_object_get(before, "exists"), json_object_get(after, "exists")))
        return VERDICT_CHANGED;
    if (!old_bands || !new_bands)
        return VERDICT_UNKNOWN;
    *ret_band = first_difference(new_bands, old_bands);
    if (*ret_band < 0)
        *ret_band = first_difference(old_bands, new_bands);
    return json_equal(before, after) ? VERDICT_UNCHANGED : VERDICT_CHANGED;
}
