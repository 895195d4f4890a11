/* The bytes of a header. Disks in use depend on every number here: see docs/disk-format.md. */
#include <inttypes.h>
#include <sodium.h>

#include "daemon/bands/software/header.h"

#define DIGEST_BYTES 32

enum {
    /* Every version keeps the fields before the MAC, so that "newer" can be told from "damaged". */
    AT_VERSION = 8,
    AT_LENGTH = 12,
    AT_CHECKSUM = 16,
    AT_MAC = 48,
    AT_UUID = 80,
    AT_SEQUENCE = 96,
    AT_DATA_OFFSET = 104,
    AT_SIZE = 112,
    AT_SLAB = 120,
    AT_SECTOR = 128,
    AT_FLAGS = 132,
    AT_SLOT_COUNT = 136,
    AT_ADMIN_WRAP = 140,
    AT_SLOTS = AT_ADMIN_WRAP + SW_WRAP_BYTES,
};

enum {
    SLOT_ID = 0,
    SLOT_STATE = 4,
    SLOT_READ_LOCK = 5,
    SLOT_WRITE_LOCK = 6,
    SLOT_RESERVED = 7,
    SLOT_OFFSET = 8,
    SLOT_LENGTH = 16,
    SLOT_KEY_SERIAL = 24,
    SLOT_LOCATION_TAG = 32,
    SLOT_SECURITY_TAG = 64,
    SLOT_KEY_WRAP = 96,
    SLOT_HOST_WRAP = SLOT_KEY_WRAP + SW_WRAP_BYTES,
    SLOT_METADATA_LENGTH = SLOT_HOST_WRAP + SW_WRAP_BYTES,
    SLOT_METADATA = SLOT_METADATA_LENGTH + 4,
};

#define FLAG_ACTIVATED 1U
#define FLAG_SID_DISABLED 2U
#define STATE_BAND 1
#define STATE_RETIRED 2

_Static_assert(AT_SLOTS + MAX_BAND_COUNT * (SLOT_METADATA + SW_METADATA_BYTES) <= SW_COPY_BYTES,
               "a full header must fit in a copy");

/* Covers the fields before the checksum, and everything after the digest's own field. */
static void digest(struct span image, size_t field, const uint8_t *key, uint8_t *ret_digest)
{
    crypto_generichash_state state;
    size_t rest = field + DIGEST_BYTES;

    crypto_generichash_init(&state, key, key ? SW_KEY_BYTES : 0, DIGEST_BYTES);
    crypto_generichash_update(&state, image.bytes, AT_CHECKSUM);
    crypto_generichash_update(&state, image.bytes + rest, image.size_bytes - rest);
    crypto_generichash_final(&state, ret_digest, DIGEST_BYTES);
    sodium_memzero(&state, sizeof state);
}

static bool digest_matches(struct span image, size_t field, const uint8_t *key)
{
    uint8_t expected[DIGEST_BYTES];

    digest(image, field, key, expected);
    return sodium_memcmp(expected, image.bytes + field, DIGEST_BYTES) == 0;
}

void sw_image_set_checksum(uint8_t *bytes, size_t size_bytes)
{
    digest((struct span){bytes, size_bytes}, AT_CHECKSUM, NULL, bytes + AT_CHECKSUM);
}

bool sw_image_is_authentic(struct span image, const uint8_t *header_key)
{
    return digest_matches(image, AT_MAC, header_key);
}

bool sw_image_has_magic(struct span image)
{
    return image.size_bytes >= SW_MAGIC_BYTES && !memcmp(image.bytes, SW_MAGIC, SW_MAGIC_BYTES);
}

size_t sw_image_length_bytes(struct span image)
{
    uint32_t length_bytes = image.size_bytes < AT_CHECKSUM ? 0 : get_le32(image.bytes + AT_LENGTH);

    return length_bytes % SW_BLOCK_BYTES || length_bytes > SW_COPY_BYTES ? 0 : length_bytes;
}

const uint8_t *sw_image_likely_uuid(struct span image)
{
    if (image.size_bytes < AT_SLOTS || !sw_image_has_magic(image) ||
        !sw_image_length_bytes(image) ||
        get_le64(image.bytes + AT_DATA_OFFSET) != SOFTWARE_HEADER_BYTES)
        return NULL;
    return image.bytes + AT_UUID;
}

/* Trailing zeros are not stored. */
static size_t stored_metadata_bytes(const struct sw_slot *slot)
{
    size_t size_bytes = SW_METADATA_BYTES;

    while (size_bytes && !slot->metadata[size_bytes - 1])
        size_bytes--;
    return size_bytes;
}

static size_t slot_offset_bytes(const struct sw_header *header, size_t index)
{
    size_t offset_bytes = AT_SLOTS;

    for (size_t i = 0; i < index; i++)
        offset_bytes += SLOT_METADATA + stored_metadata_bytes(&header->slots[i]);
    return offset_bytes;
}

size_t sw_header_used_bytes(const struct sw_header *header)
{
    return slot_offset_bytes(header, header->slot_count);
}

struct range sw_header_wraps_range(const struct sw_header *header, const struct sw_slot *slot)
{
    return (struct range){slot_offset_bytes(header, (size_t)(slot - header->slots)) + SLOT_KEY_WRAP,
                          2 * SW_WRAP_BYTES};
}

static size_t encode_slot(const struct sw_slot *slot, uint8_t *bytes)
{
    size_t metadata_bytes = stored_metadata_bytes(slot);

    put_le32(bytes + SLOT_ID, slot->id);
    bytes[SLOT_STATE] = slot->retired ? STATE_RETIRED : STATE_BAND;
    bytes[SLOT_READ_LOCK] = (uint8_t)slot->security.read_lock;
    bytes[SLOT_WRITE_LOCK] = (uint8_t)slot->security.write_lock;
    put_le64(bytes + SLOT_OFFSET, slot->location.range.offset_bytes);
    put_le64(bytes + SLOT_LENGTH, slot->location.range.length_bytes);
    put_le64(bytes + SLOT_KEY_SERIAL, slot->key_serial);
    memcpy(bytes + SLOT_LOCATION_TAG, slot->location.metadata, BAND_TAG_BYTES);
    memcpy(bytes + SLOT_SECURITY_TAG, slot->security.metadata, BAND_TAG_BYTES);
    sw_wrap_encode(&slot->key_wrap, bytes + SLOT_KEY_WRAP);
    sw_wrap_encode(&slot->host_wrap, bytes + SLOT_HOST_WRAP);
    put_le32(bytes + SLOT_METADATA_LENGTH, (uint32_t)metadata_bytes);
    memcpy(bytes + SLOT_METADATA, slot->metadata, metadata_bytes);
    return SLOT_METADATA + metadata_bytes;
}

void sw_header_encode(const struct sw_header *header, const uint8_t *header_key, size_t cover_bytes,
                      struct buffer *image)
{
    size_t size_bytes =
        round_up(max_u64(sw_header_used_bytes(header), cover_bytes), SW_BLOCK_BYTES);

    buffer_clear(image);
    uint8_t *bytes = buffer_extend(image, size_bytes);

    memcpy(bytes, SW_MAGIC, SW_MAGIC_BYTES); /* NOLINT(bugprone-not-null-terminated-result) */
    put_le32(bytes + AT_VERSION, SW_FORMAT_VERSION);
    put_le32(bytes + AT_LENGTH, (uint32_t)size_bytes);
    memcpy(bytes + AT_UUID, header->uuid, SW_UUID_BYTES);
    put_le64(bytes + AT_SEQUENCE, header->sequence);
    put_le64(bytes + AT_DATA_OFFSET, SOFTWARE_HEADER_BYTES);
    put_le64(bytes + AT_SIZE, header->geometry.size_bytes);
    put_le64(bytes + AT_SLAB, header->geometry.slab_bytes);
    put_le32(bytes + AT_SECTOR, header->geometry.sector_bytes);
    put_le32(bytes + AT_FLAGS, (header->activated ? FLAG_ACTIVATED : 0) |
                                   (header->sid_disabled ? FLAG_SID_DISABLED : 0));
    put_le32(bytes + AT_SLOT_COUNT, (uint32_t)header->slot_count);
    sw_wrap_encode(&header->admin_wrap, bytes + AT_ADMIN_WRAP);
    for (size_t i = 0, at = AT_SLOTS; i < header->slot_count; i++)
        at += encode_slot(&header->slots[i], bytes + at);
    digest(buffer_span(image), AT_MAC, header_key, bytes + AT_MAC);
    sw_image_set_checksum(bytes, size_bytes);
}

/* Checks what all versions share, and cuts the image to its stated length. */
static int check_envelope(struct span *image, struct error *err)
{
    if (!sw_image_has_magic(*image) || image->size_bytes < AT_CHECKSUM)
        return fail(err, ERR_NOT_FOUND, "no bandd header");
    uint32_t version = get_le32(image->bytes + AT_VERSION);
    size_t length_bytes = sw_image_length_bytes(*image);
    bool intact = length_bytes && length_bytes <= image->size_bytes &&
                  digest_matches((struct span){image->bytes, length_bytes}, AT_CHECKSUM, NULL);

    if (version > SW_FORMAT_VERSION)
        return fail(err, intact ? ERR_NOT_SUPPORTED : ERR_CORRUPT,
                    "format version %" PRIu32 " is newer than this bandd's %d; upgrade bandd",
                    version, SW_FORMAT_VERSION);
    if (!intact || version != SW_FORMAT_VERSION)
        return fail(err, ERR_CORRUPT, "wrong checksum, length or version");
    image->size_bytes = length_bytes;
    return 0;
}

static int parse_fixed_part(const uint8_t *bytes, struct sw_header *header, struct error *err)
{
    uint32_t flags = get_le32(bytes + AT_FLAGS);
    uint32_t slot_count = get_le32(bytes + AT_SLOT_COUNT);
    struct error why;

    memcpy(header->uuid, bytes + AT_UUID, SW_UUID_BYTES);
    header->sequence = get_le64(bytes + AT_SEQUENCE);
    header->geometry = (struct software_geometry){.size_bytes = get_le64(bytes + AT_SIZE),
                                                  .sector_bytes = get_le32(bytes + AT_SECTOR),
                                                  .slab_bytes = get_le64(bytes + AT_SLAB)};
    header->activated = flags & FLAG_ACTIVATED;
    header->sid_disabled = flags & FLAG_SID_DISABLED;
    if (sw_geometry_check(&header->geometry, &why) < 0)
        return fail(err, ERR_CORRUPT, "%s", why.detail);
    if (get_le64(bytes + AT_DATA_OFFSET) != SOFTWARE_HEADER_BYTES || header->sequence > INT64_MAX)
        return fail(err, ERR_CORRUPT, "impossible data offset or sequence number");
    if (flags & ~(header->activated ? FLAG_ACTIVATED | FLAG_SID_DISABLED : 0))
        return fail(err, ERR_CORRUPT, "impossible flags 0x%" PRIx32, flags);
    if (!sw_wrap_decode(bytes + AT_ADMIN_WRAP, &header->admin_wrap) ||
        header->activated != (header->admin_wrap.kdf != SW_KDF_NONE))
        return fail(err, ERR_CORRUPT, "impossible admin key wrap");
    if (slot_count < 1 || slot_count > (header->activated ? MAX_BAND_COUNT : 1))
        return fail(err, ERR_CORRUPT, "impossible slot count %" PRIu32, slot_count);
    header->slots = xcalloc(slot_count, sizeof *header->slots);
    header->slot_count = slot_count;
    return 0;
}

static bool is_lock_state(uint8_t value)
{
    return value >= LOCK_ALWAYS_UNLOCKED && value <= LOCK_LOCKED;
}

static bool slot_state_is_valid(const uint8_t *bytes)
{
    if (bytes[SLOT_STATE] == STATE_RETIRED)
        return sodium_is_zero(bytes + SLOT_READ_LOCK, SLOT_OFFSET - SLOT_READ_LOCK) &&
               sodium_is_zero(bytes + SLOT_KEY_SERIAL, SLOT_HOST_WRAP - SLOT_KEY_SERIAL) &&
               !get_le32(bytes + SLOT_METADATA_LENGTH);
    return bytes[SLOT_STATE] == STATE_BAND && is_lock_state(bytes[SLOT_READ_LOCK]) &&
           is_lock_state(bytes[SLOT_WRITE_LOCK]) && !bytes[SLOT_RESERVED] &&
           get_le32(bytes + SLOT_KEY_WRAP) != SW_KDF_NONE;
}

/* Takes one slot off the front of `rest`. */
static int parse_slot(struct span *rest, struct sw_slot *slot, struct error *err)
{
    const uint8_t *bytes = rest->bytes;

    if (rest->size_bytes < SLOT_METADATA)
        return fail(err, ERR_CORRUPT, "it passes the end of the header");
    size_t metadata_bytes = get_le32(bytes + SLOT_METADATA_LENGTH);

    if (metadata_bytes > min_u64(SW_METADATA_BYTES, rest->size_bytes - SLOT_METADATA) ||
        (metadata_bytes && !bytes[SLOT_METADATA + metadata_bytes - 1]))
        return fail(err, ERR_CORRUPT, "impossible metadata length %zu", metadata_bytes);
    if (!slot_state_is_valid(bytes))
        return fail(err, ERR_CORRUPT, "impossible state");
    slot->id = get_le32(bytes + SLOT_ID);
    slot->retired = bytes[SLOT_STATE] == STATE_RETIRED;
    slot->security.read_lock = bytes[SLOT_READ_LOCK];
    slot->security.write_lock = bytes[SLOT_WRITE_LOCK];
    slot->location.range =
        (struct range){get_le64(bytes + SLOT_OFFSET), get_le64(bytes + SLOT_LENGTH)};
    slot->key_serial = get_le64(bytes + SLOT_KEY_SERIAL);
    memcpy(slot->location.metadata, bytes + SLOT_LOCATION_TAG, BAND_TAG_BYTES);
    memcpy(slot->security.metadata, bytes + SLOT_SECURITY_TAG, BAND_TAG_BYTES);
    memcpy(slot->metadata, bytes + SLOT_METADATA, metadata_bytes);
    if (!sw_wrap_decode(bytes + SLOT_KEY_WRAP, &slot->key_wrap) ||
        !sw_wrap_decode(bytes + SLOT_HOST_WRAP, &slot->host_wrap) ||
        slot->host_wrap.kdf != (sw_slot_needs_host_wrap(slot) ? SW_KDF_HOST : SW_KDF_NONE))
        return fail(err, ERR_CORRUPT, "impossible key wrap");
    rest->bytes += SLOT_METADATA + metadata_bytes;
    rest->size_bytes -= SLOT_METADATA + metadata_bytes;
    return 0;
}

/* Checks a slot against the disk and the slots before it. */
static int check_place(const struct sw_header *header, size_t index, struct error *err)
{
    const struct sw_slot *slot = &header->slots[index];
    struct range range = slot->location.range;

    if (index == 0) {
        if (slot->id != GLOBAL_BAND_ID || slot->retired || range.offset_bytes || range.length_bytes)
            return fail(err, ERR_CORRUPT, "it is not the global band");
        return 0;
    }
    if (slot->id <= header->slots[index - 1].id || slot->id >= MAX_BAND_COUNT)
        return fail(err, ERR_CORRUPT, "impossible id %" PRIu32, slot->id);
    if ((!range.length_bytes && !slot->retired) ||
        !range_fits(range, header->geometry.size_bytes) ||
        (range.offset_bytes | range.length_bytes) % header->geometry.sector_bytes)
        return fail(err, ERR_CORRUPT, "impossible location");
    for (size_t i = 1; i < index && !slot->retired; i++)
        if (!header->slots[i].retired && range_overlaps(range, header->slots[i].location.range))
            return fail(err, ERR_CORRUPT, "it overlaps band %" PRIu32, header->slots[i].id);
    return 0;
}

int sw_header_parse(struct span image, struct sw_header *ret_header, struct error *err)
{
    AUTO_HEADER struct sw_header header = {0};

    if (check_envelope(&image, err) < 0 || parse_fixed_part(image.bytes, &header, err) < 0)
        return -1;
    struct span rest = {image.bytes + AT_SLOTS, image.size_bytes - AT_SLOTS};

    for (size_t i = 0; i < header.slot_count; i++)
        if (parse_slot(&rest, &header.slots[i], err) < 0 || check_place(&header, i, err) < 0)
            return fail_within(err, "slot record %zu", i);
    if (!sodium_is_zero(rest.bytes, rest.size_bytes))
        return fail(err, ERR_CORRUPT, "the padding is not zero");
    *ret_header = header;
    header.slots = NULL;
    return 0;
}
