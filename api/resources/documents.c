#include "api/resources/documents.h"

#include "daemon/base/clock.h"
#include "daemon/base/text.h"

static json_t *bytes(uint64_t value)
{
    return json_integer((json_int_t)value);
}

static json_t *identity_document(const struct disk_summary *summary)
{
    const struct drive_identity *identity = &summary->identity;

    return json_pack(
        "{so so so so so so so so}", "uid", json_text_or_null(identity->uid), "key_uid",
        json_text_or_null(summary->key_uid), "vendor", json_text_or_null(identity->vendor), "model",
        json_text_or_null(identity->model), "serial", json_text_or_null(identity->serial),
        "firmware", json_text_or_null(identity->firmware), "wwid",
        json_text_or_null(identity->wwid), "transport", json_text_or_null(identity->transport));
}

static json_t *band_capabilities_document(const struct band_capabilities *bands)
{
    if (!bands->max_band_count)
        return json_null();
    return json_pack("{so so so so so so sb sb sb so}", "max_bands",
                     bytes(bands->max_band_count - 1), "alignment", bytes(bands->alignment_bytes),
                     "alignment_offset", bytes(bands->alignment_offset_bytes), "min_key_length",
                     bytes(bands->min_key_bytes), "max_key_length", bytes(bands->max_key_bytes),
                     "metadata_size", bytes(bands->metadata_bytes), "write_only_lock",
                     bands->write_only_lock, "can_change_sid", bands->can_change_sid, "sid_secured",
                     bands->sid_secured, "limitation", json_text_or_null(bands->limitation));
}

static json_t *capabilities_document(const struct disk_summary *summary)
{
    const struct disk_geometry *geometry = &summary->geometry;

    return json_pack("{sb sb sb sb so so}", "trim", geometry->can_trim, "trim_reads_zeros",
                     geometry->can_trim && geometry->trim_reads_zeros, "secure_trim",
                     geometry->can_secure_trim, "allocation", geometry->allocation_source != NULL,
                     "allocation_source", json_text_or_null(geometry->allocation_source), "bands",
                     band_capabilities_document(&summary->capabilities));
}

static bool is_unresponsive(const char *state)
{
    return !strcmp(state, "unresponsive");
}

static json_t *summary_document(struct disk *disk, const struct disk_summary *summary,
                                const char *state)
{
    const struct disk_geometry *geometry = &summary->geometry;
    const char *problem = is_unresponsive(state) ? "the drive does not answer" : summary->problem;

    return json_pack("{ss ss ss so ss so so so so sb ss so so so}", "id", disk_id(disk), "kind",
                     summary->kind, "state", state, "error", json_text_or_null(problem), "path",
                     summary->path, "size", bytes(geometry->size_bytes), "sector_size",
                     bytes(geometry->sector_bytes), "slab_size", bytes(geometry->slab_bytes),
                     "slab_alignment", bytes(geometry->slab_alignment_bytes), "activated",
                     summary->capabilities.activated, "band_provider", summary->provider, "nbd_uri",
                     json_text_or_null(summary->nbd_uri), "identity", identity_document(summary),
                     "capabilities", capabilities_document(summary));
}

json_t *disk_document(struct disk *disk)
{
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);

    return summary_document(disk, summary, disk_state_name(disk, summary));
}

int disk_document_append(struct disk *disk, struct buffer *body, struct error *err)
{
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);
    const char *state = disk_state_name(disk, summary);
    /* Silence is the one thing that a disk shows without publishing a new summary. */
    bool can_cache = !is_unresponsive(state);
    char *cached = can_cache ? summary->json_text : NULL;

    if (cached) {
        buffer_append_text(body, cached);
        return 0;
    }
    AUTO_JSON json_t *document = summary_document(disk, summary, state);
    char *text = json_dumps(document, JSON_COMPACT);

    if (!text)
        return fail(err, ERR_INTERNAL, "the description of %s could not be encoded", disk_id(disk));
    buffer_append_text(body, text);
    if (!can_cache || !atomic_compare_exchange_strong(&summary->json_text, &cached, text))
        free(text);
    return 0;
}

struct band_custody band_custody(const struct disk_summary *summary, uint32_t band_id)
{
    for (size_t i = 0; i < summary->band_count; i++)
        if (summary->bands[i].band.id == band_id)
            return summary->bands[i].custody;
    return (struct band_custody){0};
}

json_t *band_document(const struct band *band, const struct disk_summary *summary)
{
    struct band_custody custody = band_custody(summary, band->id);

    return json_pack("{so so so so ss ss sb sb so}", "id", bytes(band->id), "label",
                     json_text_or_null(band_label(&band->location).text), "offset",
                     bytes(band->location.range.offset_bytes), "length",
                     bytes(band->location.range.length_bytes), "read_lock",
                     lock_state_name(band->security.read_lock), "write_lock",
                     lock_state_name(band->security.write_lock), "key_stored", custody.key_stored,
                     "auto_unlock", custody.auto_unlock, "key_created",
                     json_text_or_null(
                         custody.key_stored ? time_format(custody.key_created_unix_s).text : NULL));
}

void add_receipt(json_t *document, const struct call *call)
{
    json_object_set(document, "receipt", call->receipt ? call->receipt : json_null());
}
