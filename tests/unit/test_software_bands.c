/* What the software provider's operations do to keys, locks and data. */
#include "tests/unit/software_disk.h"

#include "daemon/keys/argon2.h"

static const struct sw_state *state(void)
{
    return ((struct sw_disk *)disk)->state;
}

static size_t count_samples(const struct erase_evidence *evidence, enum sample_kind kind)
{
    size_t count = 0;

    ck_assert_ptr_null(evidence_find_unchanged(evidence));
    for (size_t i = 0; i < evidence->count; i++)
        count += evidence->samples[i].kind == kind;
    return count;
}

START_TEST(activation_keeps_the_data_and_happens_once)
{
    const struct activation other = {key("other key"), key("global key")};
    struct band_capabilities capabilities;

    write_data(0);
    assert_fails(try_key(KEY_SLOT_ADMIN, "admin key"), ERR_WRONG_KEY);
    activate();
    activate();
    assert_fails(disk->ops->activate(disk, &other, &err), ERR_ALREADY_ACTIVATED);
    assert_ok(reopen());
    ck_assert_str_eq(contents(0), "data");
    assert_ok(try_key(GLOBAL_BAND_ID, "global key"));
    assert_fails(try_key(GLOBAL_BAND_ID, "admin key"), ERR_WRONG_KEY);
    assert_fails(try_key(GLOBAL_BAND_ID, ""), ERR_WRONG_KEY);
    assert_ok(disk->ops->capabilities(disk, &capabilities, &err));
    ck_assert(capabilities.activated && capabilities.sid_secured);
}

START_TEST(a_disabled_default_admin_key_cannot_revert)
{
    struct erase_evidence evidence = {0};

    assert_ok(disk->ops->activate(disk, &(struct activation){.disable_sid = true}, &err));
    assert_ok(reopen());
    assert_fails(disk->ops->revert(disk, key(""), false, &evidence, &err), ERR_WRONG_KEY);
    assert_fails(disk->ops->set_admin_key(disk, key(""), key("new admin"), &err), ERR_WRONG_KEY);
}

START_TEST(a_power_reset_closes_only_unlocked_bands)
{
    activate();
    create_band(1, LOCK_ALWAYS_UNLOCKED, "first key");
    create_band(2, LOCK_UNLOCKED, "second key");
    create_band(3, LOCK_UNLOCKED, "third key");
    assert_ok(set_locks(3, "third key", LOCK_LOCKED));
    assert_ok(reopen());
    ck_assert_str_eq(contents(MIB), "data");
    ck_assert_str_eq(contents(2 * MIB), "locked");
    ck_assert(listed(2).security.read_lock == LOCK_LOCKED && listed(2).reopen_write);
    ck_assert(!listed(3).reopen_read && !listed(3).reopen_write);

    AUTO_BUFFER struct buffer before = read_copy(0);
    assert_ok(set_locks(2, "second key", LOCK_UNLOCKED));
    ck_assert_str_eq(contents(2 * MIB), "data");
    ck_assert(!listed(2).reopen_read);
    ck_assert(copy_equals(0, &before));
}

START_TEST(a_locked_band_exists_only_under_its_own_key)
{
    uint8_t media_key[MEDIA_KEY_BYTES];

    activate();
    create_band(1, LOCK_ALWAYS_UNLOCKED, "first key");
    memcpy(media_key, sw_state_media_key(state(), 1), sizeof media_key);
    assert_ok(set_locks(1, "first key", LOCK_LOCKED));
    ck_assert(!memmem(state()->keys->bytes, state()->keys->size_bytes, media_key, 16));
    ck_assert_int_eq(state()->header.slots[1].host_wrap.kdf, SW_KDF_NONE);
    assert_fails(set_locks(1, "admin key", LOCK_UNLOCKED), ERR_WRONG_KEY);
    assert_fails(set_locks(1, "", LOCK_UNLOCKED), ERR_WRONG_KEY);
    ck_assert_str_eq(contents(MIB), "locked");
}

START_TEST(rekey_and_resize_keep_data_and_locks)
{
    const struct auth_key chosen = {span_of_string("a chosen key")};
    const struct band_location larger = {{MIB, 2 * MIB}, "larger"};

    activate();
    create_band(1, LOCK_UNLOCKED, "first key");
    uint64_t serial = listed(1).key_serial;

    assert_ok(reopen());
    assert_ok(disk->ops->set_security(disk, 1, key("first key"), &chosen, NULL, &err));
    ck_assert_int_eq(state()->header.slots[1].key_wrap.kdf, SW_KDF_ARGON2ID);
    ck_assert(listed(1).reopen_read && listed(1).key_serial != serial);
    assert_ok(disk->ops->set_location(disk, 1, chosen, &larger, &err));
    assert_ok(reopen());
    assert_fails(try_key(1, "first key"), ERR_WRONG_KEY);
    assert_ok(set_locks(1, "a chosen key", LOCK_UNLOCKED));
    ck_assert_str_eq(contents(MIB), "data");
    ck_assert_uint_eq(listed(1).location.range.length_bytes, 2 * MIB);
}

START_TEST(a_deleted_slot_keeps_its_media_key_unless_erased)
{
    struct band band = band_at(1, LOCK_UNLOCKED);
    struct erase_evidence evidence = {0};

    activate();
    create_band(1, LOCK_UNLOCKED, "first key");
    assert_ok(disk->ops->remove(disk, 1, key("first key"), &err));
    assert_fails(try_key(1, "first key"), ERR_NOT_FOUND);
    ck_assert_str_eq(contents(MIB), "noise");
    assert_ok(reopen());
    assert_ok(disk->ops->create(disk, &band, key("second key"), &err));
    ck_assert_str_eq(contents(MIB), "data");
    assert_ok(disk->ops->erase(disk, 1, NULL, key(""), &evidence, &err));
    ck_assert_uint_eq(count_samples(&evidence, SAMPLE_DATA), 1);
    assert_ok(disk->ops->create(disk, &band, key("second key"), &err));
    ck_assert_str_eq(contents(MIB), "noise");
}

START_TEST(an_erasure_samples_written_sectors_and_both_key_slots)
{
    struct band after = band_at(1, LOCK_UNLOCKED);
    struct erase_evidence evidence = {0};

    activate();
    create_band(1, LOCK_UNLOCKED, "first key");
    create_band(2, LOCK_UNLOCKED, "second key");
    write_data(2 * MIB - SECTOR_BYTES);
    assert_ok(disk->ops->erase(disk, 1, &after, key("new key!"), &evidence, &err));
    ck_assert_uint_eq(count_samples(&evidence, SAMPLE_DATA), 2);
    ck_assert_uint_eq(count_samples(&evidence, SAMPLE_KEY_SLOT), 2);
    ck_assert_uint_eq(evidence.samples[1].range.offset_bytes, 2 * MIB - SECTOR_BYTES);
    ck_assert_str_eq(contents(MIB), "noise");
    ck_assert_str_eq(contents(2 * MIB), "data");

    assert_ok(set_locks(1, "new key!", LOCK_LOCKED));
    assert_ok(disk->ops->erase(disk, 1, &after, key("newer key"), &evidence, &err));
    ck_assert_uint_eq(count_samples(&evidence, SAMPLE_DATA), 0);
    ck_assert_uint_eq(count_samples(&evidence, SAMPLE_KEY_SLOT), 2);
}

START_TEST(an_erasure_is_not_claimed_while_an_old_wrap_remains)
{
    struct erase_evidence evidence = {0};

    activate();
    create_band(1, LOCK_UNLOCKED, "first key");
    assert_ok(write_at(driver->fd, state()->image.bytes, SW_BLOCK_BYTES, 64 * KIB, &err));
    assert_fails(disk->ops->erase(disk, 1, NULL, key(""), &evidence, &err), ERR_NOT_VERIFIED);
    ck_assert_uint_eq(evidence.count, 0);
}

START_TEST(a_full_header_reverts_without_a_trace)
{
    uint8_t metadata[SW_METADATA_BYTES];
    uint8_t last = 0;
    struct erase_evidence evidence = {0};

    memset(metadata, 'm', sizeof metadata);
    write_data(0);
    activate();
    for (uint32_t id = 1; id < MAX_BAND_COUNT; id++) {
        struct band band = {id, {{id * 64 * KIB, 64 * KIB}}, {LOCK_UNLOCKED, LOCK_UNLOCKED}};

        assert_ok(disk->ops->create(disk, &band, key(""), &err));
        assert_ok(disk->ops->write_metadata(disk, id, key(""), 0,
                                            (struct span){metadata, sizeof metadata}, &err));
    }
    assert_ok(reopen());
    assert_ok(disk->ops->read_metadata(disk, 127, SW_METADATA_BYTES - 1, &last, 1, &err));
    ck_assert_uint_eq(last, 'm');
    assert_fails(disk->ops->revert(disk, key("admin key"), true, &evidence, &err),
                 ERR_NOT_SUPPORTED);
    assert_fails(disk->ops->revert(disk, key("global key"), false, &evidence, &err), ERR_WRONG_KEY);
    assert_ok(disk->ops->revert(disk, key("admin key"), false, &evidence, &err));
    ck_assert_uint_eq(count_samples(&evidence, SAMPLE_DATA), 1);
    ck_assert_str_eq(contents(0), "noise");

    AUTO_BUFFER struct buffer copy = read_copy(0);
    ck_assert(copies_agree() && !memmem(copy.bytes, copy.size_bytes, metadata, 16));
    assert_ok(reopen());
    activate();
    ck_assert_uint_eq(state()->image.size_bytes, SW_BLOCK_BYTES);
}

START_TEST(one_band_key_opens_only_its_band_on_another_host)
{
    struct band third = band_at(3, LOCK_UNLOCKED);

    activate();
    create_band(1, LOCK_ALWAYS_UNLOCKED, "first key");
    create_band(2, LOCK_ALWAYS_UNLOCKED, "");
    move_to_another_host();
    ck_assert_str_eq(contents(MIB), "locked");
    assert_fails(disk->ops->create(disk, &third, key(""), &err), ERR_FOREIGN_OWNER);
    assert_fails(try_key(2, ""), ERR_WRONG_KEY);
    assert_ok(set_locks(1, "first key", LOCK_ALWAYS_UNLOCKED));
    assert_ok(reopen());
    ck_assert_str_eq(contents(MIB), "data");
    ck_assert_str_eq(contents(2 * MIB), "locked");

    /* The admin key adds the first host's bands to those of the second. */
    assert_ok(try_key(KEY_SLOT_ADMIN, "admin key"));
    ck_assert_str_eq(contents(2 * MIB), "data");
    assert_ok(try_key(2, ""));
    move_to_another_host();
    assert_ok(try_key(KEY_SLOT_ADMIN, "admin key"));
    ck_assert_str_eq(contents(MIB), "data");
    ck_assert_str_eq(contents(2 * MIB), "data");
}

START_TEST(a_disk_comes_home_with_the_other_hosts_bands)
{
    AUTO_SECRET struct secret *home = secret_copy(secret_span(state()->keys));

    activate();
    move_to_another_host();
    assert_ok(try_key(GLOBAL_BAND_ID, "global key"));
    create_band(1, LOCK_ALWAYS_UNLOCKED, "first key");
    assert_ok(try_key(KEY_SLOT_ADMIN, "admin key"));
    assert_ok(sw_secrets_store(disk->uid, home->bytes, home->bytes + SW_KEY_BYTES, &err));
    assert_ok(reopen());
    ck_assert_str_eq(contents(MIB), "locked");
    disk->ops->use_admin_key(disk, span_of_string("admin key"));
    ck_assert_str_eq(contents(MIB), "data");
}

START_TEST(a_spare_host_key_opens_its_wraps_and_leaves_them_in_place)
{
    struct band deleted = band_at(2, LOCK_UNLOCKED);

    activate();
    create_band(1, LOCK_ALWAYS_UNLOCKED, "");
    create_band(2, LOCK_UNLOCKED, "");
    assert_ok(disk->ops->remove(disk, 2, key(""), &err));
    assert_ok(keystore_set_aside(disk->uid, KEY_SLOT_HOST, KEY_CURRENT, &err));
    assert_ok(reopen());
    assert_ok(try_key(GLOBAL_BAND_ID, "global key"));
    ck_assert_str_eq(contents(MIB), "locked");

    AUTO_BUFFER struct buffer before = read_copy(0);
    assert_ok(disk->ops->reload_secrets(disk, &err));
    ck_assert_str_eq(contents(MIB), "data");
    assert_ok(try_key(1, ""));
    ck_assert(copy_equals(0, &before));
    assert_ok(disk->ops->create(disk, &deleted, key("second key"), &err));
    ck_assert_str_eq(contents(2 * MIB), "data");
}

START_TEST(a_change_that_would_not_parse_is_never_written)
{
    struct band overlapping = {2, {{MIB, MIB}}, {LOCK_LOCKED, LOCK_LOCKED}};

    activate();
    create_band(1, LOCK_UNLOCKED, "first key");
    AUTO_BUFFER struct buffer before = read_copy(0);

    assert_fails(disk->ops->create(disk, &overlapping, key(""), &err), ERR_INVALID_REQUEST);
    assert_fails(disk->ops->remove(disk, GLOBAL_BAND_ID, key("global key"), &err),
                 ERR_INVALID_REQUEST);
    ck_assert(copy_equals(0, &before) && copies_agree());
}

START_TEST(a_derivation_beyond_the_memory_cap_is_refused)
{
    const struct sw_wrap wrap = {SW_KDF_ARGON2ID, 1, 256 * 1024};
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();

    argon2_limit_memory(128 * MIB);
    assert_fails(sw_wrap_open(&wrap, sw_bind_admin(&state()->header), span_of_string("some key"),
                              NULL, plain, &err),
                 ERR_NOT_SUPPORTED);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, disk_setup, disk_teardown);
    tcase_add_test(tests, activation_keeps_the_data_and_happens_once);
    tcase_add_test(tests, a_disabled_default_admin_key_cannot_revert);
    tcase_add_test(tests, a_power_reset_closes_only_unlocked_bands);
    tcase_add_test(tests, a_locked_band_exists_only_under_its_own_key);
    tcase_add_test(tests, rekey_and_resize_keep_data_and_locks);
    tcase_add_test(tests, a_deleted_slot_keeps_its_media_key_unless_erased);
    tcase_add_test(tests, an_erasure_samples_written_sectors_and_both_key_slots);
    tcase_add_test(tests, an_erasure_is_not_claimed_while_an_old_wrap_remains);
    tcase_add_test(tests, a_full_header_reverts_without_a_trace);
    tcase_add_test(tests, one_band_key_opens_only_its_band_on_another_host);
    tcase_add_test(tests, a_disk_comes_home_with_the_other_hosts_bands);
    tcase_add_test(tests, a_spare_host_key_opens_its_wraps_and_leaves_them_in_place);
    tcase_add_test(tests, a_change_that_would_not_parse_is_never_written);
    tcase_add_test(tests, a_derivation_beyond_the_memory_cap_is_refused);
}
