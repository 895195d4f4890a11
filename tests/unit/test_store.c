#include <sqlite3.h>
#include <sys/stat.h>

#include "tests/unit/state.h"

static int announced;

static void count_announcement(json_t *value)
{
    announced++;
}

static int insert(void *should_fail, struct error *error)
{
    store_after_commit(count_announcement, json_null());
    if (store_exec(error, "INSERT INTO receipts VALUES (NULL, ?, ?)", "tt", "d", "marker-row") < 0)
        return -1;
    return should_fail ? fail(error, ERR_CONFLICT, "on purpose") : 0;
}

static void assert_rows(int count)
{
    ck_assert_int_eq(state_number("SELECT count(*) FROM receipts"), count);
    ck_assert_int_eq(announced, count);
}

static struct buffer contents(const char *name)
{
    AUTO_FREE char *path = xasprintf("%s/%s", state_dir, name);
    struct buffer bytes = {0};

    assert_ok(file_read(path, SIZE_MAX, &bytes, &err));
    return bytes;
}

START_TEST(files_are_private_and_commits_synced)
{
    const char *names[] = {".", "state.db", "state.db-wal", "state.db-shm", "master.key"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        AUTO_FREE char *path = store_path(names[i]);
        struct stat status;

        ck_assert_int_eq(stat(path, &status), 0);
        ck_assert_int_eq(status.st_mode & 0777, i ? 0600 : 0700);
    }
    ck_assert_int_eq(state_number("PRAGMA synchronous"), 2);
    ck_assert_int_eq(state_number("PRAGMA user_version"), 1);
}

static int survive_inner_failure(void *context, struct error *error)
{
    assert_ok(store_transact("inner", insert, NULL, error));
    ck_assert_int_eq(store_transact("inner", insert, "fail", error), -1);
    ck_assert_int_eq(announced, 0);
    return context ? -1 : 0;
}

START_TEST(a_failed_body_leaves_nothing)
{
    assert_fails(store_transact("t", insert, "fail", &err), ERR_CONFLICT);
    assert_fails(store_transact("t", survive_inner_failure, "fail", &err), ERR_CONFLICT);
    assert_rows(0);
    assert_ok(store_transact("t", survive_inner_failure, NULL, &err));
    assert_rows(1);
}

START_TEST(faults_strike_on_both_sides_of_the_commit)
{
    state_arm("t.before_commit", "enospc");
    assert_fails(store_transact("t", insert, NULL, &err), ERR_NO_SPACE);
    assert_rows(0);
    state_arm("t.after_commit", "eio");
    assert_fails(store_transact("t", insert, NULL, &err), ERR_IO);
    assert_rows(1);
}

static int overflow_and_carry_on(void *context, struct error *error)
{
    assert_ok(insert(NULL, error));
    assert_fails(
        store_exec(error, "INSERT INTO receipts VALUES (NULL, '', hex(zeroblob(99999)))", ""),
        ERR_NO_SPACE);
    return insert(NULL, error);
}

START_TEST(nothing_commits_alone_after_the_database_was_full)
{
    assert_ok(store_exec(&err, "PRAGMA max_page_count = 1", ""));
    assert_fails(store_transact("t", overflow_and_carry_on, NULL, &err), ERR_IO);
    assert_rows(0);
    assert_ok(store_transact("t", insert, NULL, &err));
    assert_rows(1);
}

START_TEST(a_scrub_removes_deleted_rows_from_every_file)
{
    assert_ok(store_transact("t", insert, NULL, &err));
    assert_ok(store_scrub(&err));
    AUTO_BUFFER struct buffer before = contents("state.db");
    ck_assert_ptr_nonnull(memmem(before.bytes, before.size_bytes, "marker-row", 10));
    assert_ok(store_exec(&err, "DELETE FROM receipts", ""));
    assert_ok(store_scrub(&err));
    AUTO_BUFFER struct buffer after = contents("state.db");
    AUTO_BUFFER struct buffer log = contents("state.db-wal");
    ck_assert_ptr_null(memmem(after.bytes, after.size_bytes, "marker-row", 10));
    ck_assert_uint_eq(log.size_bytes, 0);
}

static const struct {
    const char *sql;
    bool only_in_log;
    enum error_code code;
} strangers[] = {
    {"PRAGMA user_version = 2", false, ERR_NOT_SUPPORTED},
    {"PRAGMA user_version = 2", true, ERR_NOT_SUPPORTED},
    {"PRAGMA application_id = 7", false, ERR_CORRUPT},
    {"PRAGMA application_id = 0; PRAGMA user_version = 0", false, ERR_CORRUPT},
};

START_TEST(a_newer_or_foreign_database_is_refused_unchanged)
{
    AUTO_FREE char *path = store_path("state.db");
    sqlite3 *database = NULL;

    store_close();
    sqlite3_open(path, &database);
    sqlite3_db_config(database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, strangers[_i].only_in_log, NULL);
    ck_assert_int_eq(sqlite3_exec(database, strangers[_i].sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
    AUTO_BUFFER struct buffer before = contents("state.db");
    assert_fails(store_open(state_dir, &err), strangers[_i].code);
    AUTO_BUFFER struct buffer after = contents("state.db");
    ck_assert(span_equal(buffer_span(&before), buffer_span(&after)));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, state_setup, state_teardown);
    tcase_add_test(tests, files_are_private_and_commits_synced);
    tcase_add_test(tests, a_failed_body_leaves_nothing);
    tcase_add_test(tests, faults_strike_on_both_sides_of_the_commit);
    tcase_add_test(tests, nothing_commits_alone_after_the_database_was_full);
    tcase_add_test(tests, a_scrub_removes_deleted_rows_from_every_file);
    tcase_add_loop_test(tests, a_newer_or_foreign_database_is_refused_unchanged, 0,
                        COUNT_OF(strangers));
}
