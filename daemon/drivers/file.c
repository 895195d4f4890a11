/* The data driver for a sparse file. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "daemon/base/fault.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"
#include "daemon/drivers/file_extents.h"
#include "daemon/drivers/signatures.h"

#define SECTOR_BYTES 512
#define PUNCH_HOLE (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)
#define ZERO_RANGE (FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE)
#define UID_PREFIX "file:"

static int file_verify(struct driver *driver, struct error *err)
{
    const char *path = driver->info.path;
    struct stat held;
    struct stat named;

    if (fstat(driver->fd, &held) < 0 || stat(path, &named) < 0)
        return fail(err, ERR_DISK_UNAVAILABLE, "%s was moved or deleted; put it back", path);
    if (held.st_dev != named.st_dev || held.st_ino != named.st_ino)
        return fail(err, ERR_IDENTITY_CHANGED,
                    "%s was replaced by another file; restart the daemon to use that one", path);
    if ((uint64_t)held.st_size < driver->info.size_bytes)
        return fail(err, ERR_IDENTITY_CHANGED, "%s has shrunk from %" PRIu64 " to %jd bytes", path,
                    driver->info.size_bytes, (intmax_t)held.st_size);
    return 0;
}

/* The lock that was taken at open is all the hold that a file offers. */
static int file_claim(struct driver *driver, const struct range *ranges, size_t count,
                      struct error *err)
{
    return file_verify(driver, err);
}

static void file_release(struct driver *driver)
{
}

static int check_range(const struct driver *driver, struct range range, struct error *err)
{
    if (!range_fits(range, driver->info.size_bytes))
        return fail(err, ERR_OUT_OF_RANGE,
                    "%" PRIu64 " bytes at %" PRIu64 " pass the end of the %" PRIu64 "-byte file",
                    range.length_bytes, range.offset_bytes, driver->info.size_bytes);
    return 0;
}

/* Returns 0 or an errno value. */
static int change_space(int fd, int mode, struct range range)
{
    while (range.length_bytes &&
           fallocate(fd, mode, (off_t)range.offset_bytes, (off_t)range.length_bytes) < 0)
        if (errno != EINTR)
            return errno;
    return 0;
}

static int file_trim(struct driver *driver, struct range range, bool secure, struct error *err)
{
    if (secure)
        return fail(err, ERR_NOT_SUPPORTED, "a file has no secure trim; erase the band instead");
    if (check_range(driver, range, err) < 0)
        return -1;
    int failure = change_space(driver->fd, PUNCH_HOLE, range);

    if (failure == EOPNOTSUPP)
        return fail(err, ERR_NOT_SUPPORTED, "the file system of %s cannot punch holes",
                    driver->info.path);
    return failure ? fail_errno(err, failure, "cannot trim %s", driver->info.path) : 0;
}

static int overwrite_with_zeros(int fd, struct range range, struct error *err)
{
    size_t step_bytes = min_u64(range.length_bytes, MIB);
    AUTO_FREE uint8_t *zeros = xcalloc(1, step_bytes);

    for (uint64_t at = range.offset_bytes; at < range_end(range); at += step_bytes)
        if (write_at(fd, zeros, min_u64(step_bytes, range_end(range) - at), at, err) < 0)
            return -1;
    return 0;
}

static int file_write_zeroes(struct driver *driver, struct range range, bool may_unmap,
                             struct error *err)
{
    if (check_range(driver, range, err) < 0)
        return -1;
    int failure = change_space(driver->fd, may_unmap ? PUNCH_HOLE : ZERO_RANGE, range);

    if (failure == EOPNOTSUPP)
        return overwrite_with_zeros(driver->fd, range, err);
    return failure ? fail_errno(err, failure, "cannot zero %s", driver->info.path) : 0;
}

static int file_flush(struct driver *driver, struct error *err)
{
    if (fdatasync(driver->fd) < 0)
        return fail_errno(err, errno, "cannot sync %s", driver->info.path);
    return 0;
}

static int file_allocation(struct driver *driver, struct range range, extent_visitor *visit,
                           void *context, struct error *err)
{
    if (!driver->info.allocation_source)
        return fail(err, ERR_NOT_SUPPORTED, "the file system of %s does not report holes",
                    driver->info.path);
    if (check_range(driver, range, err) < 0)
        return -1;
    return file_extents_walk(driver->fd, range, visit, context, err);
}

static int file_check_blank(struct driver *driver, struct error *err)
{
    int result = signatures_check_blank(driver->fd, driver->info.path, err);

    /* The check turns read-ahead off, and this descriptor goes on to serve the data. */
    posix_fadvise(driver->fd, 0, 0, POSIX_FADV_NORMAL);
    return result;
}

static void file_close(struct driver *driver)
{
    close(driver->fd);
    free(driver);
}

static const struct driver_ops file_ops = {
    .verify = file_verify,
    .claim = file_claim,
    .release = file_release,
    .own = file_verify,
    .trim = file_trim,
    .write_zeroes = file_write_zeroes,
    .flush = file_flush,
    .allocation = file_allocation,
    .check_blank = file_check_blank,
    .close = file_close,
};

static int describe_path(const char *path, struct driver_info *info, struct error *err)
{
    const size_t limit_bytes = sizeof info->identity.uid - sizeof UID_PREFIX;
    AUTO_FREE char *real = realpath(path, NULL);

    if (!real)
        return fail_errno(err, errno, "cannot resolve %s", path);
    if (strlen(real) > limit_bytes || !text_is_printable(span_of_string(real)))
        return fail(err, ERR_INVALID_REQUEST,
                    "a disk's path must be printable text of at most %zu bytes, unlike %s",
                    limit_bytes, real);
    FORMAT(info->path, "%s", real);
    FORMAT(info->identity.uid, UID_PREFIX "%s", real);
    return 0;
}

static int describe_space(int fd, struct driver_info *info, struct error *err)
{
    struct stat status;
    struct statfs file_system;

    if (fstat(fd, &status) < 0 || fstatfs(fd, &file_system) < 0)
        return fail_errno(err, errno, "cannot examine %s", info->path);
    if (!S_ISREG(status.st_mode))
        return fail(err, ERR_INVALID_REQUEST, "%s is not a regular file", info->path);
    info->size_bytes = round_down((uint64_t)status.st_size, SECTOR_BYTES);
    info->slab_bytes = round_up(max_u64((uint64_t)file_system.f_bsize, 1), SECTOR_BYTES);
    /* A hole past the end changes no byte, and shows whether holes can be punched. */
    struct range past_end = {(uint64_t)status.st_size, SECTOR_BYTES};

    info->can_trim = change_space(fd, PUNCH_HOLE, past_end) != EOPNOTSUPP;
    info->trim_reads_zeros = info->can_trim;
    info->allocation_source = file_extents_are_reported(fd) ? "file_system" : NULL;
    return 0;
}

static int lock_file(int fd, const char *path, struct error *err)
{
    if (flock(fd, LOCK_EX | LOCK_NB) == 0)
        return 0;
    if (errno == EWOULDBLOCK)
        return fail(err, ERR_IN_USE, "%s is in use by another daemon or disk; stop that one first",
                    path);
    return fail_errno(err, errno, "cannot lock %s", path);
}

/* Takes the descriptor if it succeeds. */
static int new_driver(int *fd, const char *path, struct driver **ret_driver, struct error *err)
{
    struct driver_info info = {
        .is_file = true,
        .identity = {.vendor = "bandd", .model = "virtual disk", .transport = "file"},
        .sector_bytes = SECTOR_BYTES,
        .physical_sector_bytes = SECTOR_BYTES,
        .trim_step_bytes = GIB,
    };

    if (describe_path(path, &info, err) < 0 || describe_space(*fd, &info, err) < 0)
        return -1;
    *ret_driver = xcalloc(1, sizeof **ret_driver);
    **ret_driver = (struct driver){.ops = &file_ops, .info = info, .fd = take_fd(fd)};
    return 0;
}

int file_driver_open(const char *path, struct driver **ret_driver, struct error *err)
{
    struct stat status;

    /* Checked first, because merely opening a device for writing has effects. */
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return fail(err, ERR_INVALID_REQUEST, "%s is not a regular file", path);
    AUTO_FD int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY);

    if (fd < 0 && errno == ENOENT) {
        error_set(err, ERR_NOT_FOUND, "%s does not exist", path);
        err->errno_value = ENOENT;
        return -1;
    }
    if (fd < 0)
        return fail_errno(err, errno, "cannot open %s", path);
    return lock_file(fd, path, err) < 0 ? -1 : new_driver(&fd, path, ret_driver, err);
}

static int set_size(int fd, const char *path, uint64_t size_bytes, struct error *err)
{
    if (size_bytes <= INT64_MAX && ftruncate(fd, (off_t)size_bytes) == 0)
        return fsync(fd) < 0 ? fail_errno(err, errno, "cannot sync %s", path) : 0;
    if (size_bytes > INT64_MAX || errno == EFBIG || errno == EINVAL)
        return fail(err, ERR_OUT_OF_RANGE,
                    "the file system of %s cannot hold a file of %s; choose a smaller size, or a "
                    "file system with larger files, such as XFS",
                    path, size_format(size_bytes).text);
    return fail_errno(err, errno, "cannot size %s", path);
}

int file_driver_create(const char *path, uint64_t size_bytes, struct driver **ret_driver,
                       struct error *err)
{
    if (!size_bytes || size_bytes % SECTOR_BYTES)
        return fail(err, ERR_MISALIGNED, "the size %" PRIu64 " is not a positive multiple of %d",
                    size_bytes, SECTOR_BYTES);
    AUTO_FD int fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0 && errno == EEXIST)
        return fail(err, ERR_ALREADY_EXISTS, "%s already exists; choose another name", path);
    if (fd < 0)
        return fail_errno(err, errno, "cannot create %s", path);
    if (lock_file(fd, path, err) < 0 || set_size(fd, path, size_bytes, err) < 0 ||
        fault_point("file.create", err) < 0 || new_driver(&fd, path, ret_driver, err) < 0) {
        unlink(path);
        return -1;
    }
    return 0;
}
