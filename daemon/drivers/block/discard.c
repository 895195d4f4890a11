/* Trim and write-zeroes. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <sodium.h>
#include <sys/ioctl.h>

#include "daemon/base/files.h"
#include "daemon/drivers/block/block.h"

#define READ_BACK_BYTES MIB
#define DIRECT_ALIGNMENT_BYTES (64 * KIB)

static int prepare(struct block *block, struct range range, struct error *err)
{
    const struct driver_info *info = &block->driver.info;

    if (!range_fits(range, info->size_bytes))
        return fail(err, ERR_OUT_OF_RANGE, "%" PRIu64 " bytes at %" PRIu64 " do not fit in %s",
                    range.length_bytes, range.offset_bytes, info->path);
    if (range.offset_bytes % info->sector_bytes || range.length_bytes % info->sector_bytes)
        return fail(err, ERR_MISALIGNED,
                    "%" PRIu64 " bytes at %" PRIu64 " are not whole sectors of %" PRIu32 " bytes",
                    range.length_bytes, range.offset_bytes, info->sector_bytes);
    if (block->owned)
        return 0;
    if (!block->claimed)
        return fail(err, ERR_INTERNAL, "%s was about to be changed without a claim", info->path);
    if (info->read_only)
        return fail(err, ERR_NOT_SUPPORTED, "%s is read-only; make it writable", info->path);
    if (block->write_fd < 0 &&
        block_open_node(block, block->drive.dir, O_RDWR, &block->write_fd, err) < 0)
        return -1;
    /* Through a descriptor that is not the exclusive one, the kernel drops only clean pages. */
    return range.length_bytes ? block_write_back(block, range, err) : 0;
}

static int refuse(const struct block *block, const char *verb, struct range range, int errno_value,
                  struct error *err)
{
    const char *path = block->driver.info.path;

    switch (errno_value) {
    case EOPNOTSUPP:
        return fail(err, ERR_NOT_SUPPORTED, "%s cannot %s", path, verb);
    case EPERM:
        return fail(err, ERR_NOT_SUPPORTED, "%s is read-only; make it writable", path);
    case EBUSY:
        return fail(err, ERR_IN_USE, "another program is writing that range of %s; stop it", path);
    default:
        return fail_errno(err, errno_value, "cannot %s %" PRIu64 " bytes at %" PRIu64 " of %s",
                          verb, range.length_bytes, range.offset_bytes, path);
    }
}

static int submit(const struct block *block, unsigned long request, const char *verb,
                  struct range range, struct error *err)
{
    uint64_t bounds[2] = {range.offset_bytes, range.length_bytes};

    if (range.length_bytes && ioctl(block->write_fd, request, bounds) < 0)
        return refuse(block, verb, range, errno, err);
    return 0;
}

/*
 * When a drive turns out to lack the command, the kernel stops offering it, but answers the request
 * that found out with an I/O error or even with success.
 */
static int discard(const struct block *block, struct range range, struct error *err)
{
    int result = submit(block, BLKDISCARD, "discard", range, err);

    if (sysfs_is(block->drive.whole_dir, "queue/discard_max_bytes", "0"))
        return refuse(block, "discard", range, EOPNOTSUPP, err);
    return result;
}

int block_trim(struct driver *driver, struct range range, bool secure, struct error *err)
{
    struct block *block = block_of(driver);

    if (prepare(block, range, err) < 0)
        return -1;
    if (secure)
        return submit(block, BLKSECDISCARD, "securely discard", range, err);
    return discard(block, range, err);
}

static int zero_out(const struct block *block, struct range range, struct error *err)
{
    return submit(block, BLKZEROOUT, "zero", range, err);
}

struct leftovers {
    const struct block *block;
    struct error *err;
    int result;
};

static bool zero_leftover(void *context, struct range extent)
{
    struct leftovers *leftovers = context;

    leftovers->result = zero_out(leftovers->block, extent, leftovers->err);
    return leftovers->result == 0;
}

static int zero_what_is_mapped(struct block *block, struct range range, struct error *err)
{
    struct leftovers leftovers = {block, err};

    if (block_allocation(&block->driver, range, zero_leftover, &leftovers, err) < 0)
        return -1;
    return leftovers.result;
}

/* Zeroes from the first to the last sector of the piece that holds anything. */
static int zero_within(const struct block *block, const uint8_t *bytes, struct range piece,
                       struct error *err)
{
    size_t sector_bytes = block->driver.info.sector_bytes;
    size_t start = 0;
    size_t end = piece.length_bytes;

    while (start < end && sodium_is_zero(bytes + start, sector_bytes))
        start += sector_bytes;
    while (start < end && sodium_is_zero(bytes + end - sector_bytes, sector_bytes))
        end -= sector_bytes;
    return zero_out(block, (struct range){piece.offset_bytes + start, end - start}, err);
}

/* Reads past the cache, where a discard leaves zeros whatever the drive did. */
static int zero_what_reads_back(const struct block *block, struct range range, struct error *err)
{
    AUTO_FREE uint8_t *bytes = aligned_alloc(DIRECT_ALIGNMENT_BYTES, READ_BACK_BYTES);
    AUTO_FD int fd = -1;

    if (!bytes)
        return zero_out(block, range, err);
    if (block_open_node(block, block->drive.dir, O_RDONLY | O_DIRECT, &fd, err) < 0)
        return -1;
    for (uint64_t at = range.offset_bytes; at < range_end(range); at += READ_BACK_BYTES) {
        struct range piece = range_intersect(range, (struct range){at, READ_BACK_BYTES});

        if (read_at(fd, bytes, piece.length_bytes, at, err) < 0 ||
            zero_within(block, bytes, piece, err) < 0)
            return -1;
    }
    return 0;
}

/*
 * A discard is a hint, which drives ignore at least for partly covered slabs, and write-zeroes
 * fills many thin drives. Where unmapped blocks read as zeros, this discards and then zeroes only
 * what the drive kept.
 */
static int zero_and_unmap(struct block *block, struct range range, struct error *err)
{
    const struct driver_info *info = &block->driver.info;

    if (info->can_trim && block->provisioning.unmapped_reads_zeros &&
        !block->provisioning.zeroing_unmaps) {
        if (discard(block, range, err) < 0)
            return err->code == ERR_NOT_SUPPORTED ? zero_out(block, range, err) : -1;
        return info->allocation_source ? zero_what_is_mapped(block, range, err)
                                       : zero_what_reads_back(block, range, err);
    }
    /* On a block device this is write-zeroes with leave to unmap. */
    if (fallocate(block->write_fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)range.offset_bytes, (off_t)range.length_bytes) == 0)
        return 0;
    return errno == EOPNOTSUPP ? zero_out(block, range, err)
                               : refuse(block, "zero", range, errno, err);
}

int block_write_zeroes(struct driver *driver, struct range range, bool may_unmap, struct error *err)
{
    struct block *block = block_of(driver);

    if (prepare(block, range, err) < 0)
        return -1;
    return may_unmap && range.length_bytes ? zero_and_unmap(block, range, err)
                                           : zero_out(block, range, err);
}
