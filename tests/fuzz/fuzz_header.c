/*
 * The header parser stays in bounds, and what it accepts encodes to the same bytes. Random input
 * would stop at the checksum, so it is also used as edits to a valid header, checksummed afresh.
 */
#include "daemon/bands/software/header.h"

#define EDIT_BYTES 3 /* a 16-bit offset and a value */
#define AFTER_DIGESTS 80

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes);

static const uint8_t header_key[SW_KEY_BYTES];

static void require(bool condition)
{
    if (!condition)
        abort();
}

/* One slot of each kind, and enough metadata to need a second block. */
static void encode_example(struct buffer *image)
{
    AUTO_HEADER struct sw_header header = {
        .geometry = {GIB, 4096, 64 * KIB},
        .activated = true,
        .admin_wrap = {SW_KDF_ARGON2ID, 3, 65536},
    };

    for (uint32_t id = 0; id < 5; id++) {
        struct sw_slot *slot = sw_header_reset_slot(&header, id);

        slot->retired = id == 2;
        if (!slot->retired) {
            slot->location.range = (struct range){id * MIB, id ? MIB : 0};
            slot->security = (struct band_security){LOCK_ALWAYS_UNLOCKED + id % 3, LOCK_LOCKED};
            slot->key_wrap.kdf = id ? SW_KDF_HASH : SW_KDF_HOST;
            slot->metadata[SW_METADATA_BYTES - 1] = id == 3;
        }
        slot->host_wrap.kdf = sw_slot_needs_host_wrap(slot) ? SW_KDF_HOST : SW_KDF_NONE;
    }
    sw_header_encode(&header, header_key, 0, image);
}

static void check_bands_tile_the_disk(const struct sw_header *header)
{
    struct range pieces[MAX_BAND_COUNT];
    struct band_table table;
    uint64_t total_bytes = 0;

    sw_header_table(header, &table);
    for (size_t i = 0; i < table.count; i++)
        for (size_t count = band_extents(&table, &table.bands[i], pieces); count--;)
            total_bytes += pieces[count].length_bytes;
    require(total_bytes == header->geometry.size_bytes);
}

static bool check(struct span image)
{
    AUTO_HEADER struct sw_header header = {0};
    AUTO_BUFFER struct buffer again = {0};
    struct error err;

    if (sw_header_parse(image, &header, &err) < 0)
        return false;
    sw_header_encode(&header, header_key, sw_image_length_bytes(image), &again);
    require(again.size_bytes == sw_image_length_bytes(image));
    require(!memcmp(again.bytes + AFTER_DIGESTS, image.bytes + AFTER_DIGESTS,
                    again.size_bytes - AFTER_DIGESTS));
    check_bands_tile_the_disk(&header);
    return true;
}

/* In an allocation of the exact size, so that the sanitizer sees any read past the end. */
static void check_with_checksum(struct span edited)
{
    size_t size_bytes = min_u64(sw_image_length_bytes(edited), edited.size_bytes);
    AUTO_FREE uint8_t *exact = xcalloc(1, max_u64(size_bytes, 1));

    memcpy(exact, edited.bytes, size_bytes);
    if (size_bytes)
        sw_image_set_checksum(exact, size_bytes);
    check((struct span){exact, size_bytes});
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes)
{
    static struct buffer example;
    AUTO_BUFFER struct buffer edited = {0};

    if (!example.size_bytes) {
        encode_example(&example);
        require(check(buffer_span(&example)));
    }
    check((struct span){bytes, size_bytes});
    buffer_append(&edited, example.bytes, example.size_bytes);
    for (size_t at = 0; at + EDIT_BYTES <= size_bytes; at += EDIT_BYTES)
        edited.bytes[get_le16(bytes + at) % edited.size_bytes] = bytes[at + 2];
    check_with_checksum(buffer_span(&edited));
    return 0;
}
