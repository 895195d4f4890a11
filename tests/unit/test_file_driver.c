#include "tests/unit/state.h"

#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "daemon/drivers/file_extents.h"

#define UNIT (64 * KIB) /* no smaller than a file system's block */

static char path[128];

static struct driver *create(uint64_t size_bytes)
{
    struct driver *driver = NULL;

    assert_ok(file_driver_create(path, size_bytes, &driver, &err));
    return driver;
}

static void setup(void)
{
    state_setup();
    FORMAT(path, "%s/disk.img", scratch);
}

static void fill(int fd, uint64_t unit, uint64_t count)
{
    static uint8_t bytes[UNIT];

    memset(bytes, 0xEE, sizeof bytes);
    for (uint64_t i = unit; i < unit + count; i++)
        assert_ok(write_at(fd, bytes, UNIT, i * UNIT, &err));
}

static bool describe_extent(void *context, struct range extent)
{
    buffer_printf(context, "%g+%g ", (double)extent.offset_bytes / UNIT,
                  (double)extent.length_bytes / UNIT);
    return true;
}

static void assert_map(int fd, struct range range, const char *expected)
{
    AUTO_BUFFER struct buffer map = {0};

    assert_ok(file_extents_walk(fd, range, describe_extent, &map, &err));
    ck_assert_str_eq(map.bytes ? (char *)map.bytes : "", expected);
}

static size_t count_files(void)
{
    AUTO_FREE char *pattern = xasprintf("%s*", path);
    glob_t found = {0};
    size_t count = glob(pattern, 0, NULL, &found) == 0 ? found.gl_pathc : 0;

    globfree(&found);
    return count;
}

/* The scratch directory's file system for 0, and tmpfs, which has no FIEMAP, for 1. */
static int sparse_file(int kind)
{
    int fd = kind ? memfd_create("disk", 0) : open(path, O_RDWR | O_CREAT, 0600);

    ck_assert_int_eq(ftruncate(fd, GIB), 0);
    return fd;
}

START_TEST(a_new_file_is_private_sparse_and_described)
{
    AUTO(driver_close) struct driver *driver = create(GIB);
    AUTO_FREE char *real = realpath(path, NULL);
    AUTO_FREE char *uid = xasprintf("file:%s", real);
    struct stat status;

    ck_assert_int_eq(stat(path, &status), 0);
    ck_assert_uint_eq(status.st_mode & 0777, 0600);
    ck_assert_uint_eq(driver->info.size_bytes, GIB);
    ck_assert_str_eq(driver->info.identity.uid, uid);
    ck_assert_str_eq(driver->info.allocation_source, "file_system");
    ck_assert(driver->info.can_trim && driver->info.trim_reads_zeros);
    assert_map(driver->fd, (struct range){0, GIB}, "");
    ck_assert_uint_eq(count_files(), 1);
}

START_TEST(a_file_has_one_user_and_is_never_replaced)
{
    struct driver *driver = NULL;
    struct driver *second = NULL;

    assert_fails(file_driver_open(path, &second, &err), ERR_NOT_FOUND);
    assert_fails(file_driver_open(scratch, &second, &err), ERR_INVALID_REQUEST);
    driver = create(MIB);
    assert_fails(file_driver_open(path, &second, &err), ERR_IN_USE);
    assert_fails(file_driver_create(path, GIB, &second, &err), ERR_ALREADY_EXISTS);
    driver_close(driver);
    assert_ok(file_driver_open(path, &second, &err));
    ck_assert_uint_eq(second->info.size_bytes, MIB);
    ck_assert_uint_eq(count_files(), 1);
    driver_close(second);
}

START_TEST(a_failed_creation_leaves_nothing)
{
    struct driver *driver = NULL;

    assert_fails(file_driver_create(path, 1000, &driver, &err), ERR_MISALIGNED);
    state_arm("file.create", "enospc");
    assert_fails(file_driver_create(path, MIB, &driver, &err), ERR_NO_SPACE);
    signal(SIGXFSZ, SIG_IGN);
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){GIB, GIB}), 0);
    assert_fails(file_driver_create(path, 2 * GIB, &driver, &err), ERR_OUT_OF_RANGE);
    ck_assert_ptr_nonnull(strstr(err.detail, "cannot hold"));
    ck_assert_uint_eq(count_files(), 0);
}

START_TEST(verify_notices_a_shrunk_moved_or_replaced_file)
{
    AUTO(driver_close) struct driver *driver = create(2 * MIB);

    assert_ok(driver->ops->verify(driver, &err));
    ck_assert_int_eq(truncate(path, MIB), 0);
    assert_fails(driver->ops->verify(driver, &err), ERR_IDENTITY_CHANGED);
    ck_assert_int_eq(truncate(path, 2 * MIB), 0);
    unlink(path);
    assert_fails(driver->ops->verify(driver, &err), ERR_DISK_UNAVAILABLE);
    driver_close(create(2 * MIB));
    assert_fails(driver->ops->verify(driver, &err), ERR_IDENTITY_CHANGED);
}

START_TEST(trim_and_zeroing_touch_only_their_range)
{
    AUTO(driver_close) struct driver *driver = create(MIB);
    const struct range odd = {3 * UNIT + 512, 1024};
    static uint8_t bytes[4 * UNIT];

    fill(driver->fd, 0, 4);
    assert_ok(driver->ops->trim(driver, (struct range){UNIT, UNIT}, false, &err));
    assert_ok(driver->ops->write_zeroes(driver, odd, false, &err));
    assert_fails(driver->ops->trim(driver, (struct range){0, 2 * MIB}, false, &err),
                 ERR_OUT_OF_RANGE);
    assert_fails(driver->ops->trim(driver, odd, true, &err), ERR_NOT_SUPPORTED);
    assert_map(driver->fd, (struct range){0, MIB}, "0+1 2+2 ");
    assert_ok(read_at(driver->fd, bytes, sizeof bytes, 0, &err));
    for (size_t i = 0; i < sizeof bytes; i += 256) {
        bool zeroed = i / UNIT == 1 || range_overlaps(odd, (struct range){i, 1});

        ck_assert_uint_eq(bytes[i], zeroed ? 0 : 0xEE);
    }
}

START_TEST(a_partition_table_is_not_blank)
{
    AUTO(driver_close) struct driver *driver = create(8 * MIB);
    uint8_t table[512] = {[450] = 0x83, [454] = 8, [459] = 8, [510] = 0x55, [511] = 0xAA};

    assert_ok(driver->ops->check_blank(driver, &err));
    assert_ok(write_at(driver->fd, table, sizeof table, 0, &err));
    assert_fails(driver->ops->check_blank(driver, &err), ERR_NOT_EMPTY);
    ck_assert_ptr_nonnull(strstr(err.detail, "dos"));
}

START_TEST(the_map_shows_unsynced_writes_joined_and_clipped)
{
    AUTO_FD int fd = sparse_file(_i);

    fill(fd, 1, 2);
    ck_assert_int_eq(fdatasync(fd), 0);
    fill(fd, 3, 1);
    fill(fd, 10, 2);
    assert_map(fd, (struct range){0, GIB}, "1+3 10+2 ");
    assert_map(fd, (struct range){2 * UNIT, 17 * UNIT / 2}, "2+2 10+0.5 ");
    assert_map(fd, (struct range){4 * UNIT, 6 * UNIT}, "");
    assert_map(fd, (struct range){UNIT, 0}, "");
}

START_TEST(preallocated_space_counts_only_where_it_is_written)
{
    AUTO_FD int fd = sparse_file(_i);

    ck_assert_int_eq(fallocate(fd, 0, 0, 32 * UNIT), 0);
    fill(fd, 5, 1);
    fill(fd, 40, 1);
    assert_map(fd, (struct range){0, GIB}, "5+1 40+1 ");
}

struct tally {
    uint64_t count;
    uint64_t limit;
};

static bool count_extent(void *context, struct range extent)
{
    struct tally *tally = context;

    ck_assert_uint_eq(extent.offset_bytes, tally->count * 2 * UNIT);
    return ++tally->count < tally->limit;
}

START_TEST(a_walk_crosses_batches_and_stops_when_told)
{
    AUTO_FD int fd = sparse_file(_i);
    struct tally all = {.limit = UINT64_MAX};
    struct tally some = {.limit = 17};

    for (uint64_t i = 0; i < 400; i++)
        assert_ok(write_at(fd, "x", 1, i * 2 * UNIT, &err));
    assert_ok(file_extents_walk(fd, (struct range){0, GIB}, count_extent, &all, &err));
    assert_ok(file_extents_walk(fd, (struct range){0, GIB}, count_extent, &some, &err));
    ck_assert_uint_eq(all.count, 400);
    ck_assert_uint_eq(some.count, 17);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, state_teardown);
    tcase_add_test(tests, a_new_file_is_private_sparse_and_described);
    tcase_add_test(tests, a_file_has_one_user_and_is_never_replaced);
    tcase_add_test(tests, a_failed_creation_leaves_nothing);
    tcase_add_test(tests, verify_notices_a_shrunk_moved_or_replaced_file);
    tcase_add_test(tests, trim_and_zeroing_touch_only_their_range);
    tcase_add_test(tests, a_partition_table_is_not_blank);
    tcase_add_loop_test(tests, the_map_shows_unsynced_writes_joined_and_clipped, 0, 2);
    tcase_add_loop_test(tests, preallocated_space_counts_only_where_it_is_written, 0, 2);
    tcase_add_loop_test(tests, a_walk_crosses_batches_and_stops_when_told, 0, 2);
}
