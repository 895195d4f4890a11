/*
 * The in-use guard. The kernel discards under a mounted file system without complaint, but it
 * grants an exclusive open only while nothing else has the device, and nothing else gets the device
 * until that descriptor closes. So the opens decide, and the lists of users supply the names.
 */
#include <errno.h>
#include <fcntl.h>

#include "daemon/drivers/block/block.h"
#include "daemon/drivers/block/partition_table.h"
#include "daemon/drivers/block/users.h"

struct survey {
    struct block *block;
    const struct range *ranges;
    size_t count;
    struct users users;
    glob_t partitions;
    bool touches_table;
};

static void survey_clear(struct survey *survey)
{
    users_clear(&survey->users);
    globfree(&survey->partitions);
}

static bool touches(const struct survey *survey, struct range area)
{
    return ranges_overlap(survey->ranges, survey->count, area);
}

static int open_exclusive(const struct survey *survey, const char *dir, int flags, int *ret_fd,
                          struct error *err)
{
    if (block_open_node(survey->block, dir, flags | O_EXCL, ret_fd, err) == 0)
        return 0;
    if (err->errno_value != EBUSY)
        return -1;
    return fail(err, ERR_IN_USE,
                "%s is held exclusively by another program, or by a file system that is not "
                "visible here; find it with fuser or lsblk, and stop it",
                sysfs_node(dir).text);
}

static int hold(const struct survey *survey, const char *dir, struct error *err)
{
    struct claim *claim = &survey->block->claim;
    int fd = -1;

    if (open_exclusive(survey, dir, O_RDONLY, &fd, err) < 0)
        return -1;
    claim->fds = xreallocarray(claim->fds, claim->count + 1, sizeof *claim->fds);
    claim->fds[claim->count++] = fd;
    return 0;
}

/* Every partition depends on the table, so touching that counts as touching them all. */
static int refuse_known_users(const struct survey *survey, struct error *err)
{
    const struct drive *drive = &survey->block->drive;

    /* A loop device over the whole drive covers a managed partition, yet holds neither. */
    if (users_refuse(&survey->users, drive->dir, err) < 0 ||
        (drive->is_partition && users_refuse(&survey->users, drive->whole_dir, err) < 0))
        return -1;
    for (size_t i = 0; i < survey->partitions.gl_pathc; i++) {
        const char *dir = survey->partitions.gl_pathv[i];

        if (touches(survey, drive_partition_range(dir)) &&
            users_refuse(&survey->users, dir, err) < 0)
            return -1;
    }
    for (size_t i = 0; survey->touches_table && i < survey->partitions.gl_pathc; i++)
        if (users_refuse(&survey->users, survey->partitions.gl_pathv[i], err) < 0)
            return fail_within(err, "the range holds the partition table of a drive in use");
    return 0;
}

static bool has_exclusive_user(const struct survey *survey, const char *dir)
{
    AUTO_JSON json_t *users = users_of(&survey->users, dir);
    const char *kind = json_string_value(json_object_get(json_array_get(users, 0), "kind"));

    return kind && strcmp(kind, "loop") != 0;
}

/*
 * For ranges between partitions, which no node covers: they are safe unless the whole drive is
 * held. Holding any one partition rules that out, and so does a partition that another has.
 */
static bool rule_out_whole_holder(const struct survey *survey)
{
    struct error ignored;

    for (size_t i = 0; i < survey->partitions.gl_pathc; i++)
        if (hold(survey, survey->partitions.gl_pathv[i], &ignored) == 0)
            return true;
    for (size_t i = 0; i < survey->partitions.gl_pathc; i++)
        if (has_exclusive_user(survey, survey->partitions.gl_pathv[i]))
            return true;
    return false;
}

static int hold_overlapping(struct survey *survey, struct error *err)
{
    struct claim *claim = &survey->block->claim;

    if (refuse_known_users(survey, err) < 0)
        return -1;
    claim->is_whole = hold(survey, survey->block->drive.dir, err) == 0;
    if (claim->is_whole)
        return 0;
    if (err->code != ERR_IN_USE || survey->touches_table)
        return -1;
    for (size_t i = 0; i < survey->partitions.gl_pathc; i++) {
        const char *dir = survey->partitions.gl_pathv[i];

        if (touches(survey, drive_partition_range(dir)) && hold(survey, dir, err) < 0)
            return -1;
    }
    return claim->count || rule_out_whole_holder(survey) ? 0 : -1;
}

static int survey_start(struct survey *survey, struct error *err)
{
    survey->partitions = sysfs_partitions(survey->block->drive.dir);
    survey->touches_table =
        partition_table_overlaps(survey->block, &survey->partitions, survey->ranges, survey->count);
    return users_load(&survey->users, err);
}

int block_claim(struct driver *driver, const struct range *ranges, size_t count, struct error *err)
{
    struct block *block = block_of(driver);
    CLEANUP(survey_clear) struct survey survey = {block, ranges, count};

    block_release(driver);
    if (block_verify_drive(block, err) < 0)
        return -1;
    if (block->owned)
        return 0;
    if (survey_start(&survey, err) < 0 || hold_overlapping(&survey, err) < 0) {
        block_release(driver);
        return -1;
    }
    block->claimed = true;
    return 0;
}

void block_release(struct driver *driver)
{
    struct block *block = block_of(driver);

    for (size_t i = 0; i < block->claim.count; i++)
        close(block->claim.fds[i]);
    free(block->claim.fds);
    block->claim = (struct claim){0};
    block->claimed = false;
    /* Last, because udev then wants the drive for itself, to read its partition table. */
    if (!block->owned && block->write_fd >= 0)
        close(take_fd(&block->write_fd));
}

int block_own(struct driver *driver, struct error *err)
{
    struct block *block = block_of(driver);
    struct range everything = {0, driver->info.size_bytes};
    CLEANUP(survey_clear) struct survey survey = {block, &everything, 1};

    if (block->owned)
        return 0;
    if (driver->info.read_only)
        return fail(err, ERR_NOT_SUPPORTED, "%s is read-only; make it writable", driver->info.path);
    if (block_verify_drive(block, err) < 0 || survey_start(&survey, err) < 0 ||
        refuse_known_users(&survey, err) < 0)
        return -1;
    block_release(driver);
    if (open_exclusive(&survey, block->drive.dir, O_RDWR, &block->write_fd, err) < 0)
        return -1;
    driver->fd = block->write_fd;
    block->owned = true;
    return 0;
}
