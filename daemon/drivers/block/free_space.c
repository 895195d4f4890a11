/* FITRIM on the file systems that live on a drive, directly or through LVM, dm-crypt or RAID. */
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "daemon/base/text.h"
#include "daemon/drivers/block/block.h"
#include "daemon/drivers/block/users.h"

#define STEP_BYTES (4 * GIB)

struct volume_on_drive {
    char *dir;
    dev_t devno;
    uint64_t size_bytes;
    bool spans_others; /* partly lies on another drive */
    struct libmnt_fs *mount;
};

struct volumes {
    struct volume_on_drive *items;
    size_t count;
};

static void volumes_clear(struct volumes *volumes)
{
    for (size_t i = 0; i < volumes->count; i++)
        free(volumes->items[i].dir);
    free(volumes->items);
}

static struct volume_on_drive *volumes_find(const struct volumes *volumes, dev_t devno)
{
    for (size_t i = 0; i < volumes->count; i++)
        if (volumes->items[i].devno == devno)
            return &volumes->items[i];
    return NULL;
}

static void volumes_add(struct volumes *volumes, const char *dir)
{
    dev_t devno = sysfs_devno(dir);

    if (!devno || volumes_find(volumes, devno))
        return;
    volumes->items = xreallocarray(volumes->items, volumes->count + 1, sizeof *volumes->items);
    volumes->items[volumes->count++] = (struct volume_on_drive){
        xstrdup(dir), devno, sysfs_number(dir, "size") * SYSFS_SECTOR_BYTES};
}

/* The drive, its partitions, and everything stacked on those. */
static void find_volumes(const char *drive_dir, struct volumes *volumes)
{
    volumes_add(volumes, drive_dir);
    for (size_t i = 0; i < volumes->count; i++) {
        AUTO_GLOB glob_t partitions = sysfs_partitions(volumes->items[i].dir);
        AUTO_GLOB glob_t holders = sysfs_glob(volumes->items[i].dir, "holders/*");

        for (size_t j = 0; j < partitions.gl_pathc; j++)
            volumes_add(volumes, partitions.gl_pathv[j]);
        for (size_t j = 0; j < holders.gl_pathc; j++)
            volumes_add(volumes, holders.gl_pathv[j]);
    }
}

static bool rests_on_others(const struct volumes *volumes, const char *dir)
{
    AUTO_GLOB glob_t below = sysfs_glob(dir, sysfs_has(dir, "partition") ? ".." : "slaves/*");

    for (size_t i = 0; i < below.gl_pathc; i++) {
        const struct volume_on_drive *lower = volumes_find(volumes, sysfs_devno(below.gl_pathv[i]));

        if (!lower || lower->spans_others)
            return true;
    }
    return false;
}

/* The first volume is the drive itself, which is ours whatever it rests on. */
static void mark_spanning(struct volumes *volumes)
{
    for (bool changed = true; changed;) {
        changed = false;
        for (size_t i = 1; i < volumes->count; i++) {
            struct volume_on_drive *volume = &volumes->items[i];

            if (!volume->spans_others && rests_on_others(volumes, volume->dir))
                changed = volume->spans_others = true;
        }
    }
}

/* Returns -1 if the mount point cannot be opened, or if something else is mounted over it. */
static int open_mount(struct libmnt_fs *mount)
{
    AUTO_FD int fd = open(mnt_fs_get_target(mount), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct statx status;

    if (fd < 0 || statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID, &status) < 0 ||
        status.stx_mnt_id != (uint64_t)mnt_fs_get_id(mount))
        return -1;
    return take_fd(&fd);
}

/* One mount of each file system, preferring one that can be reached. */
static void find_mounts(const struct users *users, struct volumes *volumes)
{
    AUTO(mnt_free_iter) struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
    struct libmnt_fs *mount = NULL;

    while (mnt_table_next_fs(users->mounts, iterator, &mount) == 0) {
        struct volume_on_drive *volume = volumes_find(volumes, users_device_of(mount));
        AUTO_FD int earlier_fd = volume && volume->mount ? open_mount(volume->mount) : -1;

        if (volume && earlier_fd < 0)
            volume->mount = mount;
    }
}

/* The state of the file system, not of the mount: FITRIM works through a read-only bind mount. */
static bool is_read_only(struct libmnt_fs *mount)
{
    const char *options = mnt_fs_get_fs_options(mount);

    return options && mnt_optstr_get_option(options, "ro", NULL, NULL) == 0;
}

static const char *reason_for(int errno_value)
{
    switch (errno_value) {
    case EOPNOTSUPP:
    case ENOTTY:
        return "the file system or the device under it does not support discard";
    case EPERM:
        return "the daemon lacks CAP_SYS_ADMIN";
    case EROFS:
        return "the file system is read-only";
    default:
        return NULL;
    }
}

/* Adds "trimmed_bytes" or "skipped" to the report. */
static int trim_mount(int fd, const struct volume_on_drive *volume, struct progress *progress,
                      json_t *report, struct error *err)
{
    const char *type = mnt_fs_get_fstype(volume->mount);
    /* Other file systems, such as Btrfs, have addresses that go beyond the size of the device. */
    bool in_steps = strcmp(type, "ext4") == 0 || strcmp(type, "xfs") == 0;
    uint64_t step_bytes = in_steps ? STEP_BYTES : volume->size_bytes;
    uint64_t trimmed_bytes = 0;

    for (uint64_t at = 0; at < volume->size_bytes; at += step_bytes) {
        struct fstrim_range range = {.start = at, .len = in_steps ? step_bytes : UINT64_MAX};
        int problem = ioctl(fd, FITRIM, &range) < 0 ? errno : 0;

        if (reason_for(problem)) {
            json_object_set_new(report, "skipped", json_string(reason_for(problem)));
            return progress_step(progress, volume->size_bytes - at, err);
        }
        /* EINVAL after the first step: the file system is smaller than its device. */
        if (problem && (problem != EINVAL || at == 0))
            return fail_errno(err, problem, "cannot trim %s", mnt_fs_get_target(volume->mount));
        trimmed_bytes += problem ? 0 : range.len;
        json_object_set_new(report, "trimmed_bytes", json_integer((json_int_t)trimmed_bytes));
        if (progress_step(progress, min_u64(step_bytes, volume->size_bytes - at), err) < 0)
            return -1;
    }
    return 0;
}

static int trim_volume(const struct volume_on_drive *volume, bool dry_run,
                       struct progress *progress, json_t *filesystems, struct error *err)
{
    char mount_point[PATH_MAX];
    AUTO_FD int fd = open_mount(volume->mount);
    const char *skipped = NULL;

    text_copy_printable(mount_point, sizeof mount_point, mnt_fs_get_target(volume->mount));
    AUTO_JSON json_t *report =
        json_pack("{ss ss ss}", "mount_point", mount_point, "type",
                  mnt_fs_get_fstype(volume->mount), "device", sysfs_node(volume->dir).text);

    json_array_append(filesystems, report);
    if (volume->spans_others)
        skipped = "it also lies on other drives; run fstrim on it";
    else if (is_read_only(volume->mount))
        skipped = reason_for(EROFS);
    else if (fd < 0)
        skipped = "the daemon cannot reach the mount point";
    if (skipped)
        json_object_set_new(report, "skipped", json_string(skipped));
    if (dry_run)
        return 0;
    return skipped ? progress_step(progress, volume->size_bytes, err)
                   : trim_mount(fd, volume, progress, report, err);
}

int block_trim_free_space(struct driver *driver, bool dry_run, struct progress *progress,
                          json_t *filesystems, struct error *err)
{
    CLEANUP(volumes_clear) struct volumes volumes = {0};
    AUTO_USERS struct users users = {0};

    if (block_verify_drive(block_of(driver), err) < 0 || users_load(&users, err) < 0)
        return -1;
    find_volumes(block_of(driver)->drive.dir, &volumes);
    mark_spanning(&volumes);
    find_mounts(&users, &volumes);
    for (size_t i = 0; i < volumes.count && !dry_run; i++)
        progress->total_bytes += volumes.items[i].mount ? volumes.items[i].size_bytes : 0;
    for (size_t i = 0; i < volumes.count; i++)
        if (volumes.items[i].mount &&
            trim_volume(&volumes.items[i], dry_run, progress, filesystems, err) < 0)
            return -1;
    return 0;
}
