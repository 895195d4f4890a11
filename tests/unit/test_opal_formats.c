/* The two things that the Opal provider parses: a discovery reply, and its DataStore table. */
#include "tests/unit/runner.h"

#include <sodium.h>

#include "daemon/bands/opal/table.h"

static struct error err;
static uint8_t reply[256];
static size_t reply_bytes;

static uint8_t *add_feature(uint16_t code, uint8_t body_bytes)
{
    uint8_t *descriptor = reply + (reply_bytes ? reply_bytes : 48);

    put_be16(descriptor, code);
    descriptor[2] = 0x10;
    descriptor[3] = body_bytes;
    reply_bytes = (size_t)(descriptor - reply) + 4 + body_bytes;
    put_be32(reply, reply_bytes - 4);
    return descriptor;
}

/* Offsets count from the start of a descriptor, as the specification's tables do. */
static uint8_t *add_geometry(bool must_align, uint64_t granularity, uint64_t lowest_lba)
{
    uint8_t *geometry = add_feature(0x003, 28);

    geometry[4] = must_align;
    put_be32(geometry + 12, 4096);
    put_be64(geometry + 16, granularity);
    put_be64(geometry + 24, lowest_lba);
    return geometry;
}

/* From the heap, so that the sanitizer sees a read past the end. */
static int parse(size_t size_bytes, struct opal_features *features)
{
    AUTO_FREE uint8_t *copy = xcalloc(1, size_bytes ? size_bytes : 1);

    memcpy(copy, reply, size_bytes);
    return opal_features_parse((struct span){copy, size_bytes}, features, &err);
}

START_TEST(a_reply_is_read_without_its_last_four_bytes)
{
    struct opal_features features;

    add_feature(0x002, 12)[4] = 0x1B;
    add_feature(0xC001, 20);
    add_geometry(true, 8, 3);
    add_feature(0x402, 12)[4] = 0x02;
    uint8_t *opal2 = add_feature(0x203, 16);
    put_be16(opal2 + 4, 0x1004);
    opal2[8] = 1;
    put_be16(opal2 + 9, 4);
    put_be16(opal2 + 11, 9);

    assert_ok(parse(reply_bytes - 4, &features));
    ck_assert(features.is_opal2 && !features.band_crossing);
    ck_assert_uint_eq(features.com_id, 0x1004);
    ck_assert_uint_eq(features.user_count, 9);
    ck_assert(features.locking_supported && features.locking_enabled && features.media_encryption);
    ck_assert(features.mbr_enabled && !features.mbr_done);
    ck_assert_uint_eq(features.block_bytes, 4096);
    ck_assert_uint_eq(features.alignment_blocks, 8);
    ck_assert_uint_eq(features.lowest_aligned_lba, 3);
    ck_assert(features.reports_owner && features.sid_blocked && !features.sid_changed);
}

START_TEST(alignment_counts_only_where_it_is_required_and_not_zero)
{
    struct opal_features features;

    add_geometry(_i == 0, _i == 0 ? 0 : 8, 3);
    assert_ok(parse(reply_bytes, &features));
    ck_assert_uint_eq(features.alignment_blocks, 1);
    ck_assert_uint_eq(features.lowest_aligned_lba, 0);
    ck_assert(!features.is_opal2 && !features.reports_owner);
}

START_TEST(impossible_replies_are_refused)
{
    struct opal_features features;
    uint8_t *geometry = add_geometry(true, UINT64_C(1) << 60, 0);

    assert_fails(parse(reply_bytes, &features), ERR_CORRUPT);
    put_be64(geometry + 16, 8);
    assert_ok(parse(reply_bytes, &features));
    assert_fails(parse(reply_bytes - 5, &features), ERR_CORRUPT);
    assert_fails(parse(0, &features), ERR_CORRUPT);
    geometry[3] = 255;
    put_be32(reply, UINT32_MAX);
    assert_fails(parse(reply_bytes, &features), ERR_CORRUPT);
}

static struct opal_table table;
static uint8_t bytes[OPAL_TABLE_BYTES];

static void fill_entry(struct opal_entry *entry, uint8_t seed)
{
    entry->flags = ENTRY_USER_KEY | (seed & ENTRY_ALL_FLAGS);
    entry->key_serial = UINT64_MAX - seed;
    entry->extent = (struct range){seed * GIB, seed * MIB};
    memset(entry->location_metadata, seed + 1, BAND_TAG_BYTES);
    memset(entry->security_metadata, seed + 2, BAND_TAG_BYTES);
    memset(entry->store_digest, seed + 3, OPAL_DIGEST_BYTES);
}

static void encode_full_table(void)
{
    table.generation = UINT64_C(0x0102030405060708);
    table.has_adopted_digest = true;
    memset(table.adopted_salt, 0x51, OPAL_SALT_BYTES);
    memset(table.adopted_digest, 0x52, OPAL_DIGEST_BYTES);
    table.intent.kind = INTENT_ERASE;
    table.intent.id = 8;
    table.intent.read_lock = LOCK_UNLOCKED;
    table.intent.write_lock = LOCK_LOCKED;
    table.intent.has_key = true;
    memset(table.intent.sealed_key, 0x53, OPAL_SEALED_KEY_BYTES);
    fill_entry(&table.intent.entry, 99);
    for (uint8_t id = 0; id < OPAL_RANGE_COUNT; id++)
        fill_entry(&table.entries[id], 10 * id);
    opal_table_encode(&table, bytes);
}

static void assert_same_entry(const struct opal_entry *a, const struct opal_entry *b)
{
    ck_assert_uint_eq(a->flags, b->flags);
    ck_assert_uint_eq(a->key_serial, b->key_serial);
    ck_assert_mem_eq(&a->extent, &b->extent, sizeof a->extent);
    ck_assert_mem_eq(a->location_metadata, b->location_metadata, BAND_TAG_BYTES);
    ck_assert_mem_eq(a->security_metadata, b->security_metadata, BAND_TAG_BYTES);
    ck_assert_mem_eq(a->store_digest, b->store_digest, OPAL_DIGEST_BYTES);
}

START_TEST(a_table_makes_the_round_trip)
{
    struct opal_table found;

    encode_full_table();
    ck_assert_int_eq(opal_table_decode(bytes, &found), COPY_VALID);
    ck_assert_uint_eq(found.generation, table.generation);
    ck_assert(found.has_adopted_digest && found.intent.has_key);
    ck_assert_mem_eq(found.adopted_salt, table.adopted_salt, OPAL_SALT_BYTES);
    ck_assert_mem_eq(found.adopted_digest, table.adopted_digest, OPAL_DIGEST_BYTES);
    ck_assert(found.intent.kind == INTENT_ERASE && found.intent.id == 8);
    ck_assert(found.intent.read_lock == LOCK_UNLOCKED && found.intent.write_lock == LOCK_LOCKED);
    ck_assert_mem_eq(found.intent.sealed_key, table.intent.sealed_key, OPAL_SEALED_KEY_BYTES);
    assert_same_entry(&found.intent.entry, &table.intent.entry);
    for (size_t id = 0; id < OPAL_RANGE_COUNT; id++)
        assert_same_entry(&found.entries[id], &table.entries[id]);
}

/* Drives in the field carry version 1, so its offsets may never move. */
START_TEST(the_layout_is_the_documented_one)
{
    uint8_t checksum[crypto_hash_sha256_BYTES];

    encode_full_table();
    ck_assert_mem_eq(bytes, "banddOPL\1\0\0\0\1\0\0\0\10\7\6\5\4\3\2\1", 24);
    ck_assert(bytes[32] == 0x51 && bytes[48] == 0x52);
    ck_assert_mem_eq(bytes + 64, "\3\10\2\3\1\0\0\0\x53", 9);
    ck_assert_uint_eq(get_le64(bytes + 192 + 8), UINT64_MAX - 99);
    const uint8_t *second = bytes + 320 + 128;
    ck_assert_uint_eq(second[0], 0x0B);
    ck_assert(get_le64(second + 16) == 10 * GIB && get_le64(second + 24) == 10 * MIB);
    ck_assert(second[32] == 11 && second[64] == 12 && second[96] == 13);
    crypto_hash_sha256(checksum, bytes, 1504);
    ck_assert_mem_eq(bytes + 1504, checksum, sizeof checksum);
}

START_TEST(no_changed_bit_goes_unnoticed)
{
    encode_full_table();
    for (size_t at = 0; at < sizeof bytes; at++) {
        bytes[at] ^= 1 << at % 8;
        ck_assert_int_eq(opal_table_decode(bytes, &table), at < 8 ? COPY_FOREIGN : COPY_DAMAGED);
        bytes[at] ^= 1 << at % 8;
    }
}

START_TEST(a_first_write_torn_anywhere_is_still_recognised_as_ours)
{
    uint8_t torn[OPAL_TABLE_BYTES];

    encode_full_table();
    memset(torn, _i ? 0xFF : 0x00, sizeof torn);
    ck_assert_int_eq(opal_table_decode(torn, &table), COPY_BLANK);
    for (size_t at = 0; at < sizeof torn - 8; at++) {
        torn[at] = bytes[at];
        ck_assert_int_eq(opal_table_decode(torn, &table), COPY_DAMAGED);
    }
}

START_TEST(another_tools_bytes_and_later_versions_are_told_from_damage)
{
    bytes[1000] = 1;
    ck_assert_int_eq(opal_table_decode(bytes, &table), COPY_FOREIGN);
    encode_full_table();
    bytes[8] = 2;
    opal_table_set_checksum(bytes);
    ck_assert_int_eq(opal_table_decode(bytes, &table), COPY_NEWER);
}

/* Intent kind, band id, each lock, entry flags, and the top byte of an extent. */
static const struct {
    size_t at;
    uint8_t value;
} nonsense[] = {{64, 5}, {65, 9}, {66, 0}, {67, 4}, {320, 0x21}, {320 + 31, 0x80}};

START_TEST(nonsense_under_a_good_checksum_is_damage)
{
    encode_full_table();
    bytes[nonsense[_i].at] = nonsense[_i].value;
    opal_table_set_checksum(bytes);
    ck_assert_int_eq(opal_table_decode(bytes, &table), COPY_DAMAGED);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_reply_is_read_without_its_last_four_bytes);
    tcase_add_loop_test(tests, alignment_counts_only_where_it_is_required_and_not_zero, 0, 2);
    tcase_add_test(tests, impossible_replies_are_refused);
    tcase_add_test(tests, a_table_makes_the_round_trip);
    tcase_add_test(tests, the_layout_is_the_documented_one);
    tcase_add_test(tests, no_changed_bit_goes_unnoticed);
    tcase_add_loop_test(tests, a_first_write_torn_anywhere_is_still_recognised_as_ours, 0, 2);
    tcase_add_test(tests, another_tools_bytes_and_later_versions_are_told_from_damage);
    tcase_add_loop_test(tests, nonsense_under_a_good_checksum_is_damage, 0, COUNT_OF(nonsense));
}
