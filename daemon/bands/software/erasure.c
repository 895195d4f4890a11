#include "daemon/bands/software/erasure.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sodium.h>

#include "daemon/bands/software/xts.h"
#include "daemon/base/files.h"

#define MAX_DATA_SAMPLES 16
#define SEARCH_WINDOW_BYTES (64 * KIB)

struct erasure {
    struct sw_disk *disk;
    uint32_t id;
    struct erase_evidence *evidence;
    /* Of each data sample's ciphertext, to notice a client's write between the two readings. */
    uint8_t stored_digests[MAX_DATA_SAMPLES][EVIDENCE_DIGEST_BYTES];
};

static bool is_erased(const struct erasure *erasure, uint32_t id)
{
    return erasure->id == SW_EVERY_SLOT || erasure->id == id;
}

static int digest_sector(const struct erasure *erasure, struct range sector,
                         const uint8_t *media_key, uint8_t *ret_stored, uint8_t *ret_plain,
                         struct error *err)
{
    uint8_t bytes[VOLUME_MAX_SECTOR_BYTES];
    uint32_t size_bytes = (uint32_t)sector.length_bytes;

    if (read_at(erasure->disk->driver->fd, bytes, size_bytes,
                SOFTWARE_HEADER_BYTES + sector.offset_bytes, err) < 0)
        return -1;
    evidence_digest(erasure->evidence, bytes, size_bytes, ret_stored);
    int outcome =
        xts_decrypt_once(media_key, sector.offset_bytes / size_bytes, bytes, size_bytes, err);

    evidence_digest(erasure->evidence, bytes, size_bytes, ret_plain);
    sodium_memzero(bytes, sizeof bytes);
    return outcome;
}

static bool take_first(void *context, struct range extent)
{
    *(struct range *)context = extent;
    return false;
}

/* Looks where the device says that data starts or, if it cannot say, at the start of the area. */
static bool find_written_sector(const struct sw_disk *disk, struct range area,
                                struct range *ret_sector)
{
    struct driver *driver = disk->driver;
    uint32_t sector_bytes = disk->provider.sector_bytes;
    struct range whole = {SOFTWARE_HEADER_BYTES + area.offset_bytes, area.length_bytes};
    struct range first = {0};
    struct error ignored;

    if (!driver->info.allocation_source ||
        driver->ops->allocation(driver, whole, take_first, &first, &ignored) < 0)
        first = whole;
    if (!first.length_bytes)
        return false;
    uint64_t start = round_down(first.offset_bytes, sector_bytes);
    size_t size_bytes = min_u64(SEARCH_WINDOW_BYTES, range_end(whole) - start);
    AUTO_FREE uint8_t *window = xcalloc(1, size_bytes);

    if (read_at(driver->fd, window, size_bytes, start, &ignored) < 0)
        return false;
    for (size_t at = 0; at < size_bytes; at += sector_bytes)
        if (!sodium_is_zero(window + at, sector_bytes)) {
            *ret_sector = (struct range){start + at - SOFTWARE_HEADER_BYTES, sector_bytes};
            return true;
        }
    return false;
}

/* A sector that cannot be read is left out: it must not stop the erasure of a failing disk. */
static void sample_extent(struct erasure *erasure, struct range extent, const uint8_t *media_key,
                          size_t area_count)
{
    struct erase_evidence *evidence = erasure->evidence;
    uint64_t area_bytes =
        round_up(extent.length_bytes / area_count + 1, erasure->disk->provider.sector_bytes);
    struct error ignored;

    for (uint64_t at = extent.offset_bytes;
         at < range_end(extent) && evidence->count < MAX_DATA_SAMPLES; at += area_bytes) {
        struct erase_sample *sample = &evidence->samples[evidence->count];
        struct range area = {at, min_u64(area_bytes, range_end(extent) - at)};

        sample->kind = SAMPLE_DATA;
        if (find_written_sector(erasure->disk, area, &sample->range) &&
            digest_sector(erasure, sample->range, media_key,
                          erasure->stored_digests[evidence->count], sample->before, &ignored) == 0)
            evidence->count++;
    }
}

/* A locked band's key is not in memory, so only its key slot can be sampled. */
static void sample_data(struct erasure *erasure)
{
    const struct sw_state *state = erasure->disk->state;
    struct range extents[MAX_BAND_COUNT];
    struct band_table table;

    sw_state_table(state, &table);
    size_t band_count = erasure->id == SW_EVERY_SLOT ? table.count : 1;

    for (size_t i = 0; i < table.count; i++) {
        const uint8_t *media_key = sw_state_media_key(state, table.bands[i].id);

        if (!media_key || !is_erased(erasure, table.bands[i].id))
            continue;
        size_t count = band_extents(&table, &table.bands[i], extents);

        for (size_t j = 0; j < count; j++)
            sample_extent(erasure, extents[j], media_key,
                          max_u64(MAX_DATA_SAMPLES / (band_count * count), 1));
    }
}

/* Asks the kernel to forget its cached pages first, so that the device answers. */
static int read_header_area(const struct sw_disk *disk, struct buffer *area, struct error *err)
{
    posix_fadvise(disk->driver->fd, 0, SOFTWARE_HEADER_BYTES, POSIX_FADV_DONTNEED);
    return read_at(disk->driver->fd, buffer_extend(area, SOFTWARE_HEADER_BYTES),
                   SOFTWARE_HEADER_BYTES, 0, err);
}

static int sample_key_slots(struct erasure *erasure, struct error *err)
{
    const struct sw_header *header = &erasure->disk->state->header;
    struct erase_evidence *evidence = erasure->evidence;
    AUTO_BUFFER struct buffer area = {0};

    if (read_header_area(erasure->disk, &area, err) < 0)
        return -1;
    for (size_t i = 0; i < header->slot_count; i++) {
        if (!is_erased(erasure, header->slots[i].id) ||
            evidence->count + SW_COPY_COUNT > EVIDENCE_MAX_SAMPLES)
            continue;
        for (size_t copy = 0; copy < SW_COPY_COUNT; copy++) {
            struct erase_sample *sample = &evidence->samples[evidence->count++];

            sample->kind = SAMPLE_KEY_SLOT;
            sample->range = sw_header_wraps_range(header, &header->slots[i]);
            sample->range.offset_bytes += copy * SW_COPY_BYTES;
            evidence_digest(evidence, area.bytes + sample->range.offset_bytes,
                            sample->range.length_bytes, sample->before);
        }
    }
    return 0;
}

static bool holds_wrap(const struct buffer *area, const struct sw_wrap *wrap)
{
    return wrap->kdf != SW_KDF_NONE &&
           memmem(area->bytes, area->size_bytes, wrap->sealed, sizeof wrap->sealed);
}

/* Slot records move as others grow and shrink, so a change in place would prove too little. */
static int check_wraps_are_gone(const struct erasure *erasure, const struct sw_header *old,
                                const struct buffer *area, struct error *err)
{
    for (size_t i = 0; i < old->slot_count; i++) {
        const struct sw_slot *slot = &old->slots[i];

        if (is_erased(erasure, slot->id) &&
            (holds_wrap(area, &slot->key_wrap) || holds_wrap(area, &slot->host_wrap)))
            return fail(err, ERR_NOT_VERIFIED,
                        "the old key of band %" PRIu32 " is still in the header area; do not rely "
                        "on this erasure",
                        slot->id);
    }
    return 0;
}

static int unwrap_new_key(const struct erasure *erasure, const struct buffer *area,
                          struct span new_key, struct sw_plain *plain, struct error *err)
{
    const uint8_t *host_key = sw_state_host_key(erasure->disk->state);
    AUTO_HEADER struct sw_header header = {0};

    if (sw_header_parse(buffer_span(area), &header, err) < 0)
        return fail_within(err, "reading the header back");
    const struct sw_slot *slot =
        sw_header_slot(&header, erasure->id == SW_EVERY_SLOT ? GLOBAL_BAND_ID : erasure->id);

    if (!slot)
        return fail(err, ERR_NOT_VERIFIED, "the header that was read back lacks the erased slot");
    if (sw_wrap_open_as_host(&slot->host_wrap, sw_bind_host(&header, slot), host_key, plain))
        return 0;
    if (sw_wrap_open(&slot->key_wrap, sw_bind_key(&header, slot), new_key, host_key, plain, err) <
        0)
        return err->code != ERR_WRONG_KEY
                   ? -1
                   : fail(err, ERR_NOT_VERIFIED, "the new key does not open the erased slot");
    return 0;
}

static int read_back(struct erasure *erasure, const struct sw_header *old, struct span new_key,
                     struct error *err)
{
    struct erase_evidence *evidence = erasure->evidence;
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();
    AUTO_BUFFER struct buffer area = {0};
    size_t kept = 0;

    if (read_header_area(erasure->disk, &area, err) < 0 ||
        check_wraps_are_gone(erasure, old, &area, err) < 0 ||
        unwrap_new_key(erasure, &area, new_key, plain, err) < 0)
        return -1;
    for (size_t i = 0; i < evidence->count; i++) {
        struct erase_sample sample = evidence->samples[i];
        uint8_t stored[EVIDENCE_DIGEST_BYTES];

        if (sample.kind == SAMPLE_KEY_SLOT)
            evidence_digest(evidence, area.bytes + sample.range.offset_bytes,
                            sample.range.length_bytes, sample.after);
        else if (digest_sector(erasure, sample.range, plain->payload, stored, sample.after, err) <
                 0)
            return -1;
        else if (memcmp(stored, erasure->stored_digests[i], sizeof stored))
            continue;
        evidence->samples[kept++] = sample;
    }
    evidence->count = kept;
    return 0;
}

int sw_erasure_commit(struct sw_disk *disk, struct sw_state **next, uint32_t id,
                      struct span new_key, struct erase_evidence *evidence, struct error *err)
{
    struct erasure erasure = {disk, id, evidence};

    evidence->method = "software-media-key-replacement";
    evidence->count = 0;
    sample_data(&erasure);
    if (sample_key_slots(&erasure, err) < 0 || sw_disk_commit(disk, next, err) < 0 ||
        read_back(&erasure, &(*next)->header, new_key, err) < 0) {
        evidence->count = 0;
        return -1;
    }
    return 0;
}
