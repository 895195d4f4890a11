#include "tests/unit/state.h"

#include "daemon/keys/rotation.h"

#define OTHER_MASTER "another master key, long enough to be one"

static void stage(int32_t slot, const char *key)
{
    assert_ok(keystore_stage("d", slot, span_of_string(key), &err));
}

static void put(const char *disk_uid, int32_t slot, const char *key)
{
    assert_ok(keystore_put(disk_uid, slot, span_of_string(key), &err));
}

static int rotate(void)
{
    CLEANUP(rotation_clear) struct rotation rotation = {0};

    assert_ok(rotation_plan(&config, NULL, false, &rotation, &err));
    return rotation_run(&rotation, &err);
}

START_TEST(only_a_commit_destroys_the_old_key)
{
    put("d", 1, "old");
    stage(1, "first try");
    stage(1, "");
    assert_ok(state_reopen());
    assert_key("d", 1, KEY_CURRENT, "old");
    assert_key("d", 1, KEY_PENDING, "");
    assert_ok(keystore_commit("d", 1, &err));
    assert_fails(keystore_commit("d", 1, &err), ERR_NOT_FOUND);
    assert_key("d", 1, KEY_CURRENT, "");
    assert_key("d", 1, KEY_SPARE, "first try");
    ck_assert_int_eq(state_number("SELECT count(*) FROM keys"), 2);
    put("d", 1, "new");
    put("d", 1, "new");
    assert_key("d", 1, KEY_SPARE, "");
}

START_TEST(generations_are_never_used_again)
{
    AUTO_FREE struct key_record *records = NULL;
    size_t count = 0;

    put("d", 1, "a");
    stage(1, "b");
    assert_ok(keystore_destroy_disk("d", &err));
    put("d", 1, "c");
    stage(KEY_SLOT_ADMIN, "e");
    assert_ok(keystore_set_retiring("d", 1, true, &err));
    assert_ok(keystore_list("d", &records, &count, &err));
    ck_assert_uint_eq(count, 2);
    ck_assert_int_eq(records[0].slot, KEY_SLOT_ADMIN);
    ck_assert_uint_eq(records[1].generation, 3);
    ck_assert(records[1].retiring);
}

static const char *const moves[] = {
    "UPDATE keys SET slot = 2 WHERE slot = 1",
    "UPDATE keys SET generation = 9",
    "UPDATE keys SET disk_uid = 'e'",
};

START_TEST(a_key_opens_only_in_its_own_place)
{
    struct secret *key = NULL;

    put("d", 1, "a");
    assert_ok(store_exec(&err, moves[_i], ""));
    assert_fails(keystore_load(_i == 2 ? "e" : "d", _i ? 1 : 2, KEY_CURRENT, &key, &err),
                 ERR_CORRUPT);
}

START_TEST(a_missing_or_wrong_master_key_damages_nothing)
{
    AUTO_FREE char *path = store_path("master.key");
    AUTO_FREE char *away = store_path("away");

    put("d", 1, "a");
    ck_assert_int_eq(rename(path, away), 0);
    assert_fails(state_reopen(), ERR_IO);
    ck_assert_int_eq(access(path, F_OK), -1);
    assert_ok(file_replace(path, span_of_string(OTHER_MASTER), 0600, &err));
    assert_fails(state_reopen(), ERR_WRONG_KEY);
    ck_assert_int_eq(rename(away, path), 0);
    assert_ok(state_reopen());
    assert_key("d", 1, KEY_CURRENT, "a");
}

START_TEST(rotation_seals_many_keys_anew)
{
    char disk_uid[16];

    for (int i = 0; i < 300; i++) {
        FORMAT(disk_uid, "disk-%d", i / 10);
        put(disk_uid, i % 10, disk_uid);
    }
    assert_ok(store_exec(&err, "CREATE TEMP TABLE old AS SELECT sealed FROM keys", ""));
    assert_ok(rotate());
    ck_assert_int_eq(state_number("SELECT count(*) FROM keys JOIN old USING (sealed)"), 0);
    assert_ok(state_reopen());
    for (int i = 0; i < 300; i++) {
        FORMAT(disk_uid, "disk-%d", i / 10);
        assert_key(disk_uid, i % 10, KEY_CURRENT, disk_uid);
    }
}

static int changes_heard;

static void hear(const char *disk_uid)
{
    ck_assert_str_eq(disk_uid, "d");
    changes_heard++;
}

static int refuse_escrow(const char *disk_uid, struct error *error)
{
    return fail(error, ERR_FLEET_UNAVAILABLE, "no escrow for %s", disk_uid);
}

START_TEST(escrow_hears_of_committed_changes)
{
    keystore_listen(hear);
    stage(1, "a");
    state_arm("keys.commit.before_commit", "eio");
    assert_fails(keystore_commit("d", 1, &err), ERR_IO);
    ck_assert_int_eq(changes_heard, 1);
    assert_ok(keystore_await_escrow("d", &err));
    keystore_set_escrow(refuse_escrow);
    assert_fails(keystore_await_escrow("d", &err), ERR_FLEET_UNAVAILABLE);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, state_setup, state_teardown);
    tcase_add_test(tests, only_a_commit_destroys_the_old_key);
    tcase_add_test(tests, generations_are_never_used_again);
    tcase_add_loop_test(tests, a_key_opens_only_in_its_own_place, 0, COUNT_OF(moves));
    tcase_add_test(tests, a_missing_or_wrong_master_key_damages_nothing);
    tcase_add_test(tests, rotation_seals_many_keys_anew);
    tcase_add_test(tests, escrow_hears_of_committed_changes);
}
