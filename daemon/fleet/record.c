#include "daemon/fleet/record.h"

#include "daemon/disks/registry.h"
#include "daemon/fleet/identity.h"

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
