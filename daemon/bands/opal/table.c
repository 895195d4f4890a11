#include "daemon/bands/opal/table.h"

#include <sodium.h>

#define VERSION 1
#define MAGIC_BYTES 8
static const uint8_t magic[MAGIC_BYTES] = {'b', 'a', 'n', 'd', 'd', 'O', 'P', 'L'};

/* Byte offsets. The magic, version and checksum stay where they are in every version. */
enum {
    AT_VERSION = 8,
    AT_HAS_ADOPTED_DIGEST = 12,
    AT_GENERATION = 16,
    AT_ADOPTED_SALT = 32,
    AT_ADOPTED_DIGEST = 48,
    AT_INTENT = 64,
    AT_ENTRIES = 320,
    AT_CHECKSUM = OPAL_TABLE_BYTES - crypto_hash_sha256_BYTES,

    ENTRY_AT_KEY_SERIAL = 8,
    ENTRY_AT_OFFSET = 16,
    ENTRY_AT_LENGTH = 24,
    ENTRY_AT_LOCATION_METADATA = 32,
    ENTRY_AT_SECURITY_METADATA = 64,
    ENTRY_AT_STORE_DIGEST = 96,
    ENTRY_BYTES = 128,

    INTENT_AT_ID = 1,
    INTENT_AT_READ_LOCK = 2,
    INTENT_AT_WRITE_LOCK = 3,
    INTENT_AT_HAS_KEY = 4,
    INTENT_AT_SEALED_KEY = 8,
    INTENT_AT_ENTRY = 128,
};
_Static_assert(AT_ENTRIES + OPAL_RANGE_COUNT * ENTRY_BYTES <= AT_CHECKSUM, "the entries fit");
_Static_assert(INTENT_AT_SEALED_KEY + OPAL_SEALED_KEY_BYTES <= INTENT_AT_ENTRY, "the key fits");

bool opal_is_blank(const uint8_t *bytes, size_t size_bytes)
{
    return (bytes[0] == 0x00 || bytes[0] == 0xFF) && !memcmp(bytes, bytes + 1, size_bytes - 1);
}

static void encode_entry(const struct opal_entry *entry, uint8_t *out)
{
    out[0] = entry->flags;
    put_le64(out + ENTRY_AT_KEY_SERIAL, entry->key_serial);
    put_le64(out + ENTRY_AT_OFFSET, entry->extent.offset_bytes);
    put_le64(out + ENTRY_AT_LENGTH, entry->extent.length_bytes);
    memcpy(out + ENTRY_AT_LOCATION_METADATA, entry->location_metadata, BAND_TAG_BYTES);
    memcpy(out + ENTRY_AT_SECURITY_METADATA, entry->security_metadata, BAND_TAG_BYTES);
    memcpy(out + ENTRY_AT_STORE_DIGEST, entry->store_digest, OPAL_DIGEST_BYTES);
}

static bool decode_entry(const uint8_t *in, struct opal_entry *entry)
{
    entry->flags = in[0];
    entry->key_serial = get_le64(in + ENTRY_AT_KEY_SERIAL);
    entry->extent = (struct range){get_le64(in + ENTRY_AT_OFFSET), get_le64(in + ENTRY_AT_LENGTH)};
    memcpy(entry->location_metadata, in + ENTRY_AT_LOCATION_METADATA, BAND_TAG_BYTES);
    memcpy(entry->security_metadata, in + ENTRY_AT_SECURITY_METADATA, BAND_TAG_BYTES);
    memcpy(entry->store_digest, in + ENTRY_AT_STORE_DIGEST, OPAL_DIGEST_BYTES);
    return !(entry->flags & ~ENTRY_ALL_FLAGS) && range_fits(entry->extent, INT64_MAX);
}

static void encode_intent(const struct opal_intent *intent, uint8_t *out)
{
    if (intent->kind == INTENT_NONE)
        return;
    out[0] = (uint8_t)intent->kind;
    out[INTENT_AT_ID] = (uint8_t)intent->id;
    out[INTENT_AT_READ_LOCK] = (uint8_t)intent->read_lock;
    out[INTENT_AT_WRITE_LOCK] = (uint8_t)intent->write_lock;
    out[INTENT_AT_HAS_KEY] = intent->has_key;
    memcpy(out + INTENT_AT_SEALED_KEY, intent->sealed_key, OPAL_SEALED_KEY_BYTES);
    encode_entry(&intent->entry, out + INTENT_AT_ENTRY);
}

static bool is_lock_state(uint8_t value)
{
    return value >= LOCK_ALWAYS_UNLOCKED && value <= LOCK_LOCKED;
}

static bool decode_intent(const uint8_t *in, struct opal_intent *intent)
{
    if (in[0] == INTENT_NONE)
        return true;
    if (in[0] >= INTENT_KIND_COUNT || in[INTENT_AT_ID] >= OPAL_RANGE_COUNT ||
        !is_lock_state(in[INTENT_AT_READ_LOCK]) || !is_lock_state(in[INTENT_AT_WRITE_LOCK]))
        return false;
    intent->kind = in[0];
    intent->id = in[INTENT_AT_ID];
    intent->read_lock = in[INTENT_AT_READ_LOCK];
    intent->write_lock = in[INTENT_AT_WRITE_LOCK];
    intent->has_key = in[INTENT_AT_HAS_KEY];
    memcpy(intent->sealed_key, in + INTENT_AT_SEALED_KEY, OPAL_SEALED_KEY_BYTES);
    return decode_entry(in + INTENT_AT_ENTRY, &intent->entry);
}

void opal_table_set_checksum(uint8_t bytes[OPAL_TABLE_BYTES])
{
    crypto_hash_sha256(bytes + AT_CHECKSUM, bytes, AT_CHECKSUM);
}

void opal_table_encode(const struct opal_table *table, uint8_t ret_bytes[OPAL_TABLE_BYTES])
{
    memset(ret_bytes, 0, OPAL_TABLE_BYTES);
    memcpy(ret_bytes, magic, MAGIC_BYTES);
    put_le32(ret_bytes + AT_VERSION, VERSION);
    ret_bytes[AT_HAS_ADOPTED_DIGEST] = table->has_adopted_digest;
    put_le64(ret_bytes + AT_GENERATION, table->generation);
    memcpy(ret_bytes + AT_ADOPTED_SALT, table->adopted_salt, OPAL_SALT_BYTES);
    memcpy(ret_bytes + AT_ADOPTED_DIGEST, table->adopted_digest, OPAL_DIGEST_BYTES);
    encode_intent(&table->intent, ret_bytes + AT_INTENT);
    for (size_t id = 0; id < OPAL_RANGE_COUNT; id++)
        encode_entry(&table->entries[id], ret_bytes + AT_ENTRIES + id * ENTRY_BYTES);
    opal_table_set_checksum(ret_bytes);
}

static enum opal_copy_state classify_without_magic(const uint8_t *bytes)
{
    size_t matching = 0;

    while (bytes[matching] == magic[matching])
        matching++;
    if (!opal_is_blank(bytes + matching, OPAL_TABLE_BYTES - matching))
        return COPY_FOREIGN;
    return matching ? COPY_DAMAGED : COPY_BLANK;
}

enum opal_copy_state opal_table_decode(const uint8_t bytes[OPAL_TABLE_BYTES],
                                       struct opal_table *ret_table)
{
    uint8_t checksum[crypto_hash_sha256_BYTES];
    struct opal_table table = {0};

    if (memcmp(bytes, magic, MAGIC_BYTES) != 0)
        return classify_without_magic(bytes);
    crypto_hash_sha256(checksum, bytes, AT_CHECKSUM);
    if (memcmp(checksum, bytes + AT_CHECKSUM, sizeof checksum) != 0)
        return COPY_DAMAGED;
    if (get_le32(bytes + AT_VERSION) != VERSION)
        return COPY_NEWER;

    table.has_adopted_digest = bytes[AT_HAS_ADOPTED_DIGEST];
    table.generation = get_le64(bytes + AT_GENERATION);
    memcpy(table.adopted_salt, bytes + AT_ADOPTED_SALT, OPAL_SALT_BYTES);
    memcpy(table.adopted_digest, bytes + AT_ADOPTED_DIGEST, OPAL_DIGEST_BYTES);
    if (!decode_intent(bytes + AT_INTENT, &table.intent))
        return COPY_DAMAGED;
    for (size_t id = 0; id < OPAL_RANGE_COUNT; id++)
        if (!decode_entry(bytes + AT_ENTRIES + id * ENTRY_BYTES, &table.entries[id]))
            return COPY_DAMAGED;
    *ret_table = table;
    return COPY_VALID;
}
