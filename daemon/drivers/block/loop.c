/* A loop device's allocation is that of its backing file. */
#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "daemon/drivers/block/block.h"
#include "daemon/drivers/file_extents.h"

#define ZFS_MAGIC 0x2FC12FC1

/* The others answer SEEK_DATA as if every byte were data, and may ignore a discard. */
static bool keeps_holes(int fd)
{
    static const uint32_t known[] = {EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC,
                                     F2FS_SUPER_MAGIC, TMPFS_MAGIC,     ZFS_MAGIC};
    struct statfs status;

    if (fstatfs(fd, &status) < 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if ((uint32_t)status.f_type == known[i])
            return true;
    return false;
}

/* The path in sysfs may be stale, or belong to another mount namespace. */
static bool is_backing_file(const struct stat *status, const struct loop_info64 *loop)
{
    return S_ISREG(status->st_mode) && status->st_dev == loop->lo_device &&
           status->st_ino == loop->lo_inode;
}

static int open_backing_file(const struct block *block, const struct loop_info64 *loop)
{
    char path[PATH_MAX + 1];
    struct stat status;
    size_t length = sysfs_bytes(block->drive.whole_dir, "loop/backing_file", path, PATH_MAX);

    path[length ? length - 1 : 0] = 0; /* the newline */
    /* Looked at first, so that a backing device, which is not ours, is never opened. */
    if (stat(path, &status) < 0 || !is_backing_file(&status, loop))
        return -1;
    AUTO_FD int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

    if (fd < 0 || fstat(fd, &status) < 0 || !is_backing_file(&status, loop) || !keeps_holes(fd))
        return -1;
    return take_fd(&fd);
}

static int loop_probe(struct block *block, struct error *err)
{
    uint64_t sector_bytes = block->drive.sector_bytes;
    uint64_t unit_bytes = sysfs_number(block->drive.whole_dir, "queue/discard_granularity");
    struct loop_info64 loop;

    if (ioctl(block->query_fd, LOOP_GET_STATUS64, &loop) < 0)
        return fail_errno(err, errno, "cannot ask %s for its file", block->driver.info.path);
    block->loop_file_fd = open_backing_file(block, &loop);
    if (block->loop_file_fd < 0)
        return 0;
    block->loop_offset_bytes = loop.lo_offset;
    block->driver.info.allocation_source = "loop_backing_file";
    block->driver.info.trim_reads_zeros = true;
    if (unit_bytes >= sector_bytes) {
        block->provisioning.granularity_blocks = (uint32_t)(unit_bytes / sector_bytes);
        block->provisioning.alignment_blocks =
            (uint32_t)((round_up(loop.lo_offset, unit_bytes) - loop.lo_offset) / sector_bytes);
    }
    return 0;
}

struct file_walk {
    const struct block *block;
    struct lba_walk *walk;
};

static bool add_file_extent(void *context, struct range extent)
{
    const struct file_walk *file = context;
    uint64_t sector_bytes = file->block->drive.sector_bytes;

    extent.offset_bytes -= file->block->loop_offset_bytes;
    uint64_t lba = extent.offset_bytes / sector_bytes;
    uint64_t end_lba = round_up(range_end(extent), sector_bytes) / sector_bytes;

    lba_walk_advance(file->walk, lba, end_lba - lba, true);
    return file->walk->next_lba < file->walk->end_lba;
}

static int loop_map(const struct block *block, struct lba_walk *walk, struct error *err)
{
    uint64_t sector_bytes = block->drive.sector_bytes;
    struct range range = {block->loop_offset_bytes + walk->next_lba * sector_bytes,
                          (walk->end_lba - walk->next_lba) * sector_bytes};
    struct file_walk file = {block, walk};

    if (file_extents_walk(block->loop_file_fd, range, add_file_extent, &file, err) < 0)
        return -1;
    walk->next_lba = walk->end_lba;
    return 0;
}

const struct family_ops loop_family = {loop_probe, loop_map, NULL};
