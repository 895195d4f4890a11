#include "daemon/drivers/file_extents.h"

#include <errno.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>

/* Batches start small, because many callers want only the first extent. */
#define FIRST_BATCH_EXTENTS 16
#define MAX_BATCH_EXTENTS 1024

struct walk {
    int fd;
    extent_visitor *visit;
    void *context;
    bool stopped;
    struct range pending; /* held back, in case the next run continues it */
    struct range sought;  /* the last run that lseek found; it may lie far ahead */
};

static void flush_pending(struct walk *walk)
{
    if (walk->pending.length_bytes && !walk->stopped)
        walk->stopped = !walk->visit(walk->context, walk->pending);
}

static void add_run(struct walk *walk, struct range run)
{
    if (!run.length_bytes)
        return;
    if (run.offset_bytes == range_end(walk->pending)) {
        walk->pending.length_bytes += run.length_bytes;
        return;
    }
    flush_pending(walk);
    walk->pending = run;
}

static int seek_run(struct walk *walk, uint64_t from_bytes, struct error *err)
{
    off_t start = lseek(walk->fd, (off_t)from_bytes, SEEK_DATA);
    off_t end = start < 0 ? -1 : lseek(walk->fd, start, SEEK_HOLE);

    if (end < 0 && errno != ENXIO)
        return fail_errno(err, errno, "cannot find the file's data");
    walk->sought = end < 0 ? (struct range){INT64_MAX, 0}
                           : (struct range){(uint64_t)start, (uint64_t)(end - start)};
    return 0;
}

static int walk_by_seeking(struct walk *walk, struct range range, struct error *err)
{
    for (uint64_t at = range.offset_bytes; at < range_end(range) && !walk->stopped;) {
        if (at >= range_end(walk->sought) && seek_run(walk, at, err) < 0)
            return -1;
        add_run(walk, range_intersect(walk->sought, (struct range){at, range_end(range) - at}));
        at = range_end(walk->sought);
    }
    return 0;
}

static int add_mapped(struct walk *walk, const struct fiemap_extent *extent, struct range rest,
                      struct error *err)
{
    struct range run = range_intersect((struct range){extent->fe_logical, extent->fe_length}, rest);

    /* Preallocated space stays "unwritten" until writeback; only lseek sees its dirty pages. */
    if (extent->fe_flags & FIEMAP_EXTENT_UNWRITTEN)
        return walk_by_seeking(walk, run, err);
    add_run(walk, run);
    return 0;
}

static int walk_by_mapping(struct walk *walk, struct range range, struct error *err)
{
    AUTO_FREE struct fiemap *map = NULL;
    uint32_t batch = FIRST_BATCH_EXTENTS;

    for (uint64_t at = range.offset_bytes; at < range_end(range) && !walk->stopped;) {
        struct range rest = {at, range_end(range) - at};

        map = xreallocarray(map, 1, sizeof *map + batch * sizeof *map->fm_extents);
        *map = (struct fiemap){
            .fm_start = at, .fm_length = rest.length_bytes, .fm_extent_count = batch};
        if (ioctl(walk->fd, FS_IOC_FIEMAP, map) < 0)
            return walk_by_seeking(walk, rest, err);
        for (uint32_t i = 0; i < map->fm_mapped_extents && !walk->stopped; i++) {
            const struct fiemap_extent *extent = &map->fm_extents[i];

            if (add_mapped(walk, extent, (struct range){at, range_end(range) - at}, err) < 0)
                return -1;
            at = min_u64(max_u64(at, extent->fe_logical + extent->fe_length), range_end(range));
        }
        if (map->fm_mapped_extents < batch)
            break;
        batch = (uint32_t)min_u64(batch * 4, MAX_BATCH_EXTENTS);
    }
    return 0;
}

/*
 * ext4 reports delayed allocations without a sync. Others need not: XFS, for one, leaves out
 * unsynced copy-on-write data.
 */
static bool mapping_is_sound(int fd)
{
    struct statfs file_system;

    return fstatfs(fd, &file_system) == 0 && file_system.f_type == EXT4_SUPER_MAGIC;
}

int file_extents_walk(int fd, struct range range, extent_visitor *visit, void *context,
                      struct error *err)
{
    struct walk walk = {.fd = fd, .visit = visit, .context = context};

    if ((mapping_is_sound(fd) ? walk_by_mapping : walk_by_seeking)(&walk, range, err) < 0)
        return -1;
    flush_pending(&walk);
    return 0;
}

bool file_extents_are_reported(int fd)
{
    struct stat status;

    if (fstat(fd, &status) < 0)
        return false;
    return status.st_blocks * 512 >= status.st_size / 2 || lseek(fd, 0, SEEK_HOLE) < status.st_size;
}
