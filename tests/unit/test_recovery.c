#include "tests/unit/state.h"

#include "daemon/keys/records.h"

static void assert_restored(int32_t slot, const char *state, const char *key, const char *result)
{
    AUTO_FREE char *text = base64_encode(span_of_string(key));
    AUTO_JSON json_t *records =
        json_pack("[{s:s, s:i, s:i, s:s, s:s}]", "disk_uid", "d", "slot", slot, "generation", 5,
                  "state", state, "key_base64", text);
    AUTO_JSON json_t *results = NULL;

    assert_ok(records_restore(records, &results, &err));
    ck_assert_str_eq(json_string_value(json_object_get(json_array_get(results, 0), "result")),
                     result);
}

START_TEST(a_restore_displaces_nothing)
{
    assert_restored(1, "current", "a", "pending");
    assert_restored(1, "current", "a", "present");
    assert_ok(keystore_commit("d", 1, &err));
    assert_restored(1, "current", "a", "present");
    assert_restored(1, "current", "b", "pending");
    assert_restored(1, "current", "c", "spare");
    assert_key("d", 1, KEY_CURRENT, "a");
    assert_key("d", 1, KEY_PENDING, "b");
    assert_ok(keystore_set_aside("d", 1, KEY_PENDING, &err));
    assert_restored(1, "spare", "c", "present");
    assert_restored(1, "current", "c", "pending");
    assert_key("d", 1, KEY_PENDING, "c");
    ck_assert_int_eq(state_number("SELECT sum(generation) FROM keys"), 5 + 6 + 7);
    assert_restored(KEY_SLOT_HOST, "current", "a", "current");
    assert_restored(KEY_SLOT_HOST, "current", "b", "spare");
}

START_TEST(both_keys_of_an_interrupted_rekey_stay_candidates)
{
    assert_restored(1, "current", "old", "pending");
    assert_restored(1, "pending", "new", "current");
}

START_TEST(a_restore_mends_a_damaged_record)
{
    assert_restored(KEY_SLOT_HEADER, "current", "a", "current");
    assert_ok(store_exec(&err, "UPDATE keys SET sealed = zeroblob(60)", ""));
    assert_restored(KEY_SLOT_HEADER, "current", "a", "current");
    assert_key("d", KEY_SLOT_HEADER, KEY_CURRENT, "a");
}

START_TEST(a_box_opens_only_with_its_key_and_labels)
{
    static const char *const labels[] = {"disk_uid", "slot", "generation", "state"};
    AUTO_SECRET struct secret *key = secret_random(RECOVERY_KEY_BYTES);
    AUTO_SECRET struct secret *other_key = secret_random(RECOVERY_KEY_BYTES);
    struct recovery_public_key public_key = recovery_public_key_of(key);
    AUTO_JSON json_t *records = NULL;
    AUTO_JSON json_t *opened = NULL;

    assert_ok(keystore_stage("d", 1, span_of_string("abc"), &err));
    assert_ok(keystore_put("other", 1, span_of_string("def"), &err));
    assert_ok(records_export_sealed(&public_key, "d", &records, &err));
    ck_assert_uint_eq(json_array_size(records), 1);
    json_t *sealed = json_array_get(records, 0);
    assert_fails(recovery_open_record(other_key, sealed, &opened, &err), ERR_WRONG_KEY);
    for (size_t i = 0; i < COUNT_OF(labels); i++) {
        AUTO_JSON json_t *moved = json_copy(sealed);

        json_object_set_new(moved, labels[i], i % 3 ? json_integer(2) : json_string("current"));
        assert_fails(recovery_open_record(key, moved, &opened, &err), ERR_CORRUPT);
    }
    assert_ok(recovery_open_record(key, sealed, &opened, &err));
    ck_assert_str_eq(json_string_value(json_object_get(opened, "key_base64")), "YWJj");
}

START_TEST(a_header_opens_only_for_its_disk)
{
    AUTO_SECRET struct secret *key = secret_random(RECOVERY_KEY_BYTES);
    struct recovery_public_key public_key = recovery_public_key_of(key);
    AUTO_JSON json_t *sealed = recovery_seal_header(&public_key, "d1", span_of_string("header"));
    AUTO_BUFFER struct buffer header = {0};

    assert_ok(recovery_open_header(key, sealed, &header, &err));
    ck_assert_str_eq((char *)header.bytes, "header");
    json_object_set_new(sealed, "disk_uid", json_string("d"));
    assert_fails(recovery_open_header(key, sealed, &header, &err), ERR_CORRUPT);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, state_setup, state_teardown);
    tcase_add_test(tests, a_restore_displaces_nothing);
    tcase_add_test(tests, both_keys_of_an_interrupted_rekey_stay_candidates);
    tcase_add_test(tests, a_restore_mends_a_damaged_record);
    tcase_add_test(tests, a_box_opens_only_with_its_key_and_labels);
    tcase_add_test(tests, a_header_opens_only_for_its_disk);
}
