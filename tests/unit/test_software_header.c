/* The two header copies under damage, forgery, failed writes and crashes. */
#include "tests/unit/software_disk.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

#define AT_VERSION 8
#define AT_UUID 80
#define AT_SEQUENCE 96
#define AT_ADMIN_WRAP 140

static void setup(void)
{
    disk_setup();
    activate();
    create_band(1, LOCK_ALWAYS_UNLOCKED, "first key");
}

/* What anybody can do without a key: change a field, and put the checksum right. */
static void forge(size_t index, size_t offset_bytes, uint32_t value)
{
    AUTO_BUFFER struct buffer copy = read_copy(index);

    put_le32(copy.bytes + offset_bytes, value);
    sw_image_set_checksum(copy.bytes, sw_image_length_bytes(buffer_span(&copy)));
    write_copy(index, &copy);
}

static void damage(size_t index, size_t offset_bytes)
{
    assert_ok(write_at(driver->fd, "damage", 6, index * SW_COPY_BYTES + offset_bytes, &err));
}

static void assert_refused_untouched(enum error_code code)
{
    AUTO_BUFFER struct buffer a = read_copy(0);
    AUTO_BUFFER struct buffer b = read_copy(1);
    bool found = false;

    assert_fails(reopen(), code);
    assert_ok(software_probe(driver, &found, &err));
    ck_assert(found && copy_equals(0, &a) && copy_equals(1, &b));
}

/* Runs the work in a child, which the fault must kill. */
static void crash(const char *point, const char *action, void (*work)(void))
{
    int status = 0;

    state_arm(point, action);
    keystore_close();
    store_close();
    pid_t child = fork();

    if (child == 0) {
        if (store_open(state_dir, &err) == 0 && keystore_open(&config, &err) == 0)
            work();
        _exit(0);
    }
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_msg(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL, "%s was not reached", point);
    assert_ok(store_open(state_dir, &err));
    assert_ok(keystore_open(&config, &err));
}

START_TEST(a_damaged_copy_is_repaired_to_its_end)
{
    static const size_t places[] = {0, AT_VERSION, 12, 20, 50, 500, SW_BLOCK_BYTES - 6};
    AUTO_BUFFER struct buffer good = read_copy(0);

    for (size_t i = 0; i < COUNT_OF(places); i++) {
        damage(_i, places[i]);
        damage(_i, SW_COPY_BYTES - 6);
        assert_ok(reopen());
        ck_assert(copy_equals(_i, &good));
    }
}

START_TEST(a_stale_or_forged_copy_revives_nothing)
{
    AUTO_BUFFER struct buffer stale = read_copy(0);

    assert_ok(set_locks(1, "first key", LOCK_LOCKED));
    assert_ok(rekey(1, "first key", "second key"));
    for (int forged = 0; forged < 2; forged++) {
        write_copy(_i, &stale);
        if (forged)
            forge(_i, AT_SEQUENCE, 1000);
        assert_ok(reopen());
        ck_assert(copies_agree());
        ck_assert_str_eq(contents(MIB), "locked");
        assert_fails(try_key(1, "first key"), ERR_WRONG_KEY);
    }
}

START_TEST(another_host_writes_nothing_until_a_right_key)
{
    AUTO_BUFFER struct buffer stale = read_copy(0);

    assert_ok(rekey(1, "first key", "second key"));
    write_copy(_i, &stale);
    forge(_i, AT_SEQUENCE, 1000);
    move_to_another_host();
    assert_fails(try_key(1, "first key"), ERR_WRONG_KEY);
    assert_fails(disk->ops->rehearse_key(disk, 1, key("first key"), &err), ERR_WRONG_KEY);
    assert_ok(disk->ops->rehearse_key(disk, KEY_SLOT_ADMIN, key("admin key"), &err));
    ck_assert(!copies_agree());
    assert_ok(try_key(KEY_SLOT_ADMIN, "admin key"));
    ck_assert(copies_agree());
    assert_ok(try_key(1, "second key"));
}

START_TEST(a_newer_copy_stops_everything)
{
    forge(_i, AT_VERSION, 2);
    assert_refused_untouched(ERR_NOT_SUPPORTED);
}

START_TEST(copies_of_different_disks_are_left_alone)
{
    forge(_i, AT_UUID, 0);
    assert_refused_untouched(ERR_CORRUPT);
}

START_TEST(two_forged_copies_are_refused)
{
    forge(0, AT_SEQUENCE, 1000);
    forge(1, AT_SEQUENCE, 1000);
    assert_refused_untouched(ERR_CORRUPT);
    ck_assert_ptr_nonnull(strstr(err.detail, "not authentic"));
}

START_TEST(a_header_cannot_order_unbounded_derivation)
{
    static const uint32_t costs[][3] = {{3, 65536, true},    {0, 65536, false},
                                        {17, 65536, false},  {3, 7, false},
                                        {16, 1 << 20, true}, {3, (1 << 20) + 1, false}};
    AUTO_HEADER struct sw_header header = {0};

    forge(0, AT_ADMIN_WRAP, SW_KDF_ARGON2ID);
    for (size_t i = 0; i < COUNT_OF(costs); i++) {
        forge(0, AT_ADMIN_WRAP + 4, costs[i][0]);
        forge(0, AT_ADMIN_WRAP + 8, costs[i][1]);
        AUTO_BUFFER struct buffer copy = read_copy(0);

        ck_assert_int_eq(sw_header_parse(buffer_span(&copy), &header, &err) == 0, costs[i][2]);
        sw_header_clear(&header);
    }
}

START_TEST(a_backup_replaces_only_a_lost_header)
{
    AUTO_BUFFER struct buffer backup = {0};

    assert_ok(software_export_header(disk, &backup, &err));
    damage(0, 500);
    assert_fails(software_restore_header(driver, buffer_span(&backup), false, &err), ERR_CONFLICT);
    damage(1, 500);
    assert_ok(software_restore_header(driver, buffer_span(&backup), true, &err));
    assert_refused_untouched(ERR_CORRUPT);
    assert_ok(software_restore_header(driver, buffer_span(&backup), false, &err));
    ck_assert(copies_agree());
    assert_ok(reopen());
    ck_assert_str_eq(contents(MIB), "data");
}

START_TEST(a_backup_is_not_written_over_another_disks_remains)
{
    AUTO_BUFFER struct buffer backup = {0};

    assert_ok(software_export_header(disk, &backup, &err));
    assert_ok(software_format(driver, &geometry, false, NULL, &err));
    damage(0, 500);
    damage(1, 500);
    assert_fails(software_restore_header(driver, buffer_span(&backup), false, &err),
                 ERR_IDENTITY_CHANGED);
}

START_TEST(a_failed_write_rolls_back_copy_a_and_finishes_copy_b)
{
    state_arm("header.write_a", "enospc");
    assert_fails(rekey(1, "first key", "second key"), ERR_NO_SPACE);
    assert_fails(try_key(1, "second key"), ERR_WRONG_KEY);
    state_arm("header.write_b", "eio");
    assert_ok(rekey(1, "first key", "second key"));
    ck_assert(copies_agree() && disk->warning[0]);
    assert_ok(reopen());
    assert_ok(try_key(1, "second key"));
}

START_TEST(nothing_is_served_or_claimed_while_a_copy_is_in_doubt)
{
    struct rlimit unlimited;

    /* Writes to copy A succeed, and those to copy B keep failing. */
    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &unlimited);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){SW_COPY_BYTES, unlimited.rlim_max});
    assert_fails(rekey(1, "first key", "second key"), ERR_IO);
    assert_fails(try_key(1, "first key"), ERR_IO);
    assert_fails(try_key(1, "second key"), ERR_IO);
    ck_assert_str_eq(contents(MIB), "locked");
    setrlimit(RLIMIT_FSIZE, &unlimited);
    assert_ok(try_key(1, "second key"));
    ck_assert(copies_agree());
    ck_assert_str_eq(contents(MIB), "data");
}

static void rekey_first_band(void)
{
    rekey(1, "first key", "second key");
}

START_TEST(a_torn_update_is_whole_or_absent)
{
    crash(_i / 2 ? "header.write_b" : "header.write_a", _i % 2 ? "tear" : "drop", rekey_first_band);
    assert_ok(reopen());
    ck_assert(copies_agree());
    assert_ok(try_key(1, _i / 2 ? "second key" : "first key"));
    ck_assert_str_eq(contents(MIB), "data");
}

static void format_again(void)
{
    software_format(driver, &geometry, false, NULL, &err);
}

START_TEST(a_torn_format_leaves_a_whole_header_or_none)
{
    static const struct {
        const char *point;
        const char *contents; /* NULL: no header */
    } cases[] = {{"header.wipe", "data"}, {"header.zero"},  {"format.zeroed"},
                 {"header.install"},      {"header.magic"}, {"header.repair", "zeros"}};
    bool found = false;

    crash(cases[_i].point, "tear", format_again);
    assert_ok(software_probe(driver, &found, &err));
    ck_assert_int_eq(found, cases[_i].contents != NULL);
    if (found && cases[_i].contents) {
        assert_ok(reopen());
        ck_assert_str_eq(contents(MIB), cases[_i].contents);
    }
}

START_TEST(a_format_reports_progress_and_can_be_cancelled)
{
    struct progress progress = {.cancelled = true};
    bool found = true;

    driver->info.trim_step_bytes = MIB;
    assert_fails(software_format(driver, &geometry, false, &progress, &err), ERR_CANCELLED);
    assert_ok(software_probe(driver, &found, &err));
    ck_assert(!found && progress.done_bytes == MIB);
    progress.cancelled = false;
    assert_ok(software_format(driver, &geometry, false, &progress, &err));
    ck_assert_uint_eq(progress.done_bytes, DISK_BYTES);
    assert_ok(reopen());
    ck_assert_str_eq(contents(MIB), "zeros");
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, disk_teardown);
    tcase_add_loop_test(tests, a_damaged_copy_is_repaired_to_its_end, 0, SW_COPY_COUNT);
    tcase_add_loop_test(tests, a_stale_or_forged_copy_revives_nothing, 0, SW_COPY_COUNT);
    tcase_add_loop_test(tests, another_host_writes_nothing_until_a_right_key, 0, SW_COPY_COUNT);
    tcase_add_loop_test(tests, a_newer_copy_stops_everything, 0, SW_COPY_COUNT);
    tcase_add_loop_test(tests, copies_of_different_disks_are_left_alone, 0, SW_COPY_COUNT);
    tcase_add_test(tests, two_forged_copies_are_refused);
    tcase_add_test(tests, a_header_cannot_order_unbounded_derivation);
    tcase_add_test(tests, a_backup_replaces_only_a_lost_header);
    tcase_add_test(tests, a_backup_is_not_written_over_another_disks_remains);
    tcase_add_test(tests, a_failed_write_rolls_back_copy_a_and_finishes_copy_b);
    tcase_add_test(tests, nothing_is_served_or_claimed_while_a_copy_is_in_doubt);
    tcase_add_loop_test(tests, a_torn_update_is_whole_or_absent, 0, 4);
    tcase_add_loop_test(tests, a_torn_format_leaves_a_whole_header_or_none, 0, 6);
    tcase_add_test(tests, a_format_reports_progress_and_can_be_cancelled);
}
