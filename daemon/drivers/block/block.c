/* Opens a block device by its identity, and keeps checking that it is still the same one. */
#include "daemon/drivers/block/block.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "daemon/base/text.h"
#include "daemon/drivers/signatures.h"

#define LONGEST_STEP_BYTES (256 * MIB)
#define COMMANDS_PER_STEP 64
/* Any byte will do that no other program locks; QEMU uses those from 100 to about 300. */
#define DAEMON_LOCK_BYTE 0x62616E64

static int refuse_open(const char *node, int errno_value, struct error *err)
{
    if (errno_value == ENOENT || errno_value == ENXIO || errno_value == ENODEV ||
        errno_value == ENOMEDIUM)
        error_set(err, ERR_DISK_UNAVAILABLE, "%s is gone or offline; attach the drive", node);
    else if (errno_value == EACCES || errno_value == EPERM)
        error_set(err, ERR_DISK_UNAVAILABLE,
                  "the daemon may not open %s; give its user access, as the group disk has", node);
    else
        error_set_errno(err, errno_value, "cannot open %s", node);
    err->errno_value = errno_value;
    return -1;
}

/* Kernels before 5.15 have no sequence numbers, in sysfs or here. */
static bool is_same_medium(const struct block *block, int fd, dev_t devno)
{
    struct stat status;
    uint64_t sequence = 0;

    if (block->drive.sequence && ioctl(fd, BLKGETDISKSEQ, &sequence) < 0)
        return false;
    return fstat(fd, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == devno &&
           sequence == block->drive.sequence;
}

static int refuse_stranger(const struct block *block, struct error *err)
{
    return fail(err, ERR_IDENTITY_CHANGED,
                "%s is no longer the drive %s; nothing was changed, so check the cabling and retry",
                block->driver.info.path, block->drive.identity.uid);
}

int block_open_node(const struct block *block, const char *dir, int flags, int *ret_fd,
                    struct error *err)
{
    struct node_path node = sysfs_node(dir);
    AUTO_FD int fd = open(node.text, flags | O_CLOEXEC);

    if (fd < 0)
        return refuse_open(node.text, errno, err);
    if (!is_same_medium(block, fd, sysfs_devno(dir)))
        return refuse_stranger(block, err);
    *ret_fd = take_fd(&fd);
    return 0;
}

int block_verify(struct driver *driver, struct error *err)
{
    struct block *block = block_of(driver);
    const struct drive *opened = &block->drive;
    struct drive now;

    if (!drive_read_devno(opened->devno, &now) ||
        sysfs_is(now.whole_dir, "device/state", "offline"))
        return refuse_open(driver->info.path, ENXIO, err);
    if (strcmp(now.identity.uid, opened->identity.uid) != 0 || now.sequence != opened->sequence ||
        !is_same_medium(block, driver->fd, opened->devno))
        return refuse_stranger(block, err);
    if (now.size_bytes != opened->size_bytes || now.sector_bytes != opened->sector_bytes)
        return fail(err, ERR_IDENTITY_CHANGED,
                    "%s was resized or reformatted, to %" PRIu64 " bytes in sectors of %" PRIu32
                    "; check the offsets and retry",
                    driver->info.path, now.size_bytes, now.sector_bytes);
    return 0;
}

/* A drive swapped behind a bridge or a fabric address can keep its kernel name and sysfs entry. */
int block_verify_drive(struct block *block, struct error *err)
{
    const char *expected = block->drive.identity.serial;
    char serial[sizeof block->drive.identity.serial];

    if (block_verify(&block->driver, err) < 0)
        return -1;
    if (!expected[0] || !block->family || !block->family->read_serial)
        return 0;
    if (block->family->read_serial(block, serial, sizeof serial, err) < 0)
        return -1;
    return serial[0] && strcmp(serial, expected) != 0 ? refuse_stranger(block, err) : 0;
}

int block_write_back(const struct block *block, struct range range, struct error *err)
{
    if (sync_file_range(block->query_fd, (off_t)range.offset_bytes, (off_t)range.length_bytes,
                        SYNC_FILE_RANGE_WRITE_AND_WAIT) < 0)
        return fail_errno(err, errno, "cannot write cached data to %s", block->driver.info.path);
    return 0;
}

static int block_flush(struct driver *driver, struct error *err)
{
    if (fdatasync(driver->fd) < 0)
        return fail_errno(err, errno, "cannot flush %s", driver->info.path);
    return 0;
}

static int drop_cache(int fd, const char *dir, struct error *err)
{
    if (fsync(fd) < 0)
        return fail_errno(err, errno, "cannot flush %s", sysfs_node(dir).text);
    /* The ioctl needs CAP_SYS_ADMIN; the advice does nearly as much without. */
    if (ioctl(fd, BLKFLSBUF) < 0 &&
        (errno != EACCES || posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) != 0))
        return fail_errno(err, errno, "cannot drop the cache of %s", sysfs_node(dir).text);
    return 0;
}

/* Each partition has a cache of its own. */
static int block_drop_caches(struct driver *driver, struct error *err)
{
    struct block *block = block_of(driver);
    AUTO_GLOB glob_t partitions = sysfs_partitions(block->drive.dir);

    for (size_t i = 0; i < partitions.gl_pathc; i++) {
        const char *dir = partitions.gl_pathv[i];
        AUTO_FD int fd = -1;

        if (block_open_node(block, dir, O_RDONLY, &fd, err) < 0) {
            if (sysfs_devno(dir))
                return -1;
        } else if (drop_cache(fd, dir, err) < 0) {
            return -1;
        }
    }
    return drop_cache(driver->fd, block->drive.dir, err);
}

static int block_check_blank(struct driver *driver, struct error *err)
{
    struct block *block = block_of(driver);
    AUTO_FD int fd = -1; /* of its own, so that the driver's keeps its read-ahead */

    /* What is cached may be older than what was written through a partition or another host. */
    if (block_drop_caches(driver, err) < 0 ||
        block_open_node(block, block->drive.dir, O_RDONLY, &fd, err) < 0)
        return -1;
    return signatures_check_blank(fd, driver->info.path, err);
}

static int block_reread_partitions(struct driver *driver, struct error *err)
{
    struct block *block = block_of(driver);
    /* While the device is held exclusively, only the holder may ask. */
    int fd = block->claim.is_whole ? block->claim.fds[0] : driver->fd;

    /* EINVAL: this kind of device has no partitions. */
    if (ioctl(fd, BLKRRPART) == 0 || errno == EINVAL)
        return 0;
    if (errno == EBUSY)
        return fail(err, ERR_IN_USE,
                    "the partition table of %s was not read again, because the drive is in use; "
                    "run partx -u on it",
                    driver->info.path);
    return fail_errno(err, errno, "cannot read the partition table of %s", driver->info.path);
}

static void block_close(struct driver *driver)
{
    struct block *block = block_of(driver);

    block_release(driver);
    cleanup_fd(&block->write_fd);
    cleanup_fd(&block->query_fd);
    cleanup_fd(&block->loop_file_fd);
    free(block);
}

static const struct driver_ops block_ops = {
    .verify = block_verify,
    .claim = block_claim,
    .release = block_release,
    .own = block_own,
    .trim = block_trim,
    .write_zeroes = block_write_zeroes,
    .flush = block_flush,
    .allocation = block_allocation,
    .check_blank = block_check_blank,
    .trim_free_space = block_trim_free_space,
    .drop_caches = block_drop_caches,
    .reread_partitions = block_reread_partitions,
    .close = block_close,
};

/*
 * Not flock, which would stop udev from handling the drive; and not a write lock, which needs a
 * writable descriptor. Each daemon takes a read lock and then looks for anybody else's.
 */
static int lock_out_other_daemons(const struct block *block, struct error *err)
{
    struct flock ours = {.l_type = F_RDLCK, .l_start = DAEMON_LOCK_BYTE, .l_len = 1};
    struct flock theirs = {.l_type = F_WRLCK, .l_start = DAEMON_LOCK_BYTE, .l_len = 1};

    if (fcntl(block->query_fd, F_OFD_SETLK, &ours) < 0 ||
        fcntl(block->query_fd, F_OFD_GETLK, &theirs) < 0)
        return fail_errno(err, errno, "cannot lock %s", block->driver.info.path);
    if (theirs.l_type != F_UNLCK)
        return fail(err, ERR_IN_USE,
                    "%s is already managed, by another bandd or under another id; name it once",
                    block->driver.info.path);
    return 0;
}

/* The kernel tests for secure discard before it looks at the arguments, which here are none. */
static bool offers_secure_discard(const struct block *block)
{
    AUTO_FD int fd = -1;
    struct error ignored;
    uint64_t nothing[2] = {0, 0};

    /* The test needs a writable descriptor, and the SCSI, NVMe and loop drivers never pass it. */
    if (block->family || block_open_node(block, block->drive.dir, O_WRONLY, &fd, &ignored) < 0)
        return false;
    return ioctl(fd, BLKSECDISCARD, nothing) == 0 || errno == EINVAL;
}

static void describe_slabs(struct block *block)
{
    struct driver_info *info = &block->driver.info;
    const struct drive *drive = &block->drive;
    uint64_t slab_bytes = (uint64_t)block->provisioning.granularity_blocks * info->sector_bytes;
    uint64_t first_bytes = (uint64_t)block->provisioning.alignment_blocks * info->sector_bytes;

    if (!slab_bytes) {
        slab_bytes = sysfs_number(drive->whole_dir, "queue/discard_granularity");
        first_bytes = sysfs_number(drive->whole_dir, "discard_alignment");
    }
    if (!slab_bytes || slab_bytes % info->sector_bytes || first_bytes % info->sector_bytes) {
        slab_bytes = info->physical_sector_bytes;
        first_bytes = 0;
    }
    info->slab_bytes = slab_bytes;
    info->slab_alignment_bytes =
        (first_bytes + slab_bytes - drive->start_bytes % slab_bytes) % slab_bytes;
}

static void describe(struct block *block)
{
    struct driver_info *info = &block->driver.info;
    const char *whole = block->drive.whole_dir;
    uint64_t command_bytes = sysfs_number(whole, "queue/discard_max_bytes");
    uint64_t step_bytes = LONGEST_STEP_BYTES;

    info->physical_sector_bytes =
        (uint32_t)max_u64(sysfs_number(whole, "queue/physical_block_size"), info->sector_bytes);
    info->read_only = sysfs_number(block->drive.dir, "ro");
    info->can_trim = command_bytes && !info->read_only;
    info->can_secure_trim = info->can_trim && offers_secure_discard(block);
    info->trim_reads_zeros &= info->can_trim;
    if (!sysfs_number(whole, "queue/write_zeroes_max_bytes"))
        block->provisioning.zeroing_unmaps = false;
    describe_slabs(block);
    if (command_bytes && command_bytes < step_bytes / COMMANDS_PER_STEP)
        step_bytes = command_bytes * COMMANDS_PER_STEP;
    info->trim_step_bytes = round_up(step_bytes, info->slab_bytes);
}

int block_driver_open(const char *uid, struct driver **ret_driver, struct error *err)
{
    static const struct family_ops *const families[] = {
        [FAMILY_SCSI] = &scsi_family, [FAMILY_NVME] = &nvme_family, [FAMILY_LOOP] = &loop_family};
    struct drive drive;

    if (drive_find_uid(uid, &drive, err) < 0)
        return -1;
    struct block *block = xcalloc(1, sizeof *block);
    AUTO(driver_close) struct driver *driver = &block->driver;

    *block = (struct block){
        .driver = {.ops = &block_ops,
                   .info = {.identity = drive.identity,
                            .size_bytes = drive.size_bytes,
                            .sector_bytes = drive.sector_bytes}},
        .drive = drive,
        .family = families[drive.family],
        .query_fd = -1,
        .write_fd = -1,
        .loop_file_fd = -1,
    };
    FORMAT(driver->info.path, "%s", sysfs_node(drive.dir).text);
    if (block_open_node(block, drive.dir, O_RDONLY, &block->query_fd, err) < 0)
        return -1;
    driver->fd = block->query_fd;
    if (lock_out_other_daemons(block, err) < 0 || block_verify_drive(block, err) < 0 ||
        (block->family && block->family->probe(block, err) < 0))
        return -1;
    describe(block);
    *ret_driver = TAKE(driver);
    return 0;
}
