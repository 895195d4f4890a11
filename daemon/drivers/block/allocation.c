/* Turns a drive's replies, which come in blocks and in pieces, into runs of bytes. */
#include <inttypes.h>

#include "daemon/drivers/block/block.h"

struct runs {
    const struct block *block;
    struct range query; /* on the whole drive, as is `pending` */
    struct range pending;
    extent_visitor *visit;
    void *context;
};

static bool emit_pending(struct runs *runs)
{
    struct range run = range_intersect(runs->pending, runs->query);

    runs->pending = (struct range){0};
    run.offset_bytes -= runs->block->drive.start_bytes;
    return !run.length_bytes || runs->visit(runs->context, run);
}

static bool add_blocks(void *context, uint64_t lba, uint64_t count_blocks)
{
    struct runs *runs = context;
    uint64_t sector_bytes = runs->block->drive.sector_bytes;

    if (range_end(runs->pending) != lba * sector_bytes) {
        if (!emit_pending(runs))
            return false;
        runs->pending.offset_bytes = lba * sector_bytes;
    }
    runs->pending.length_bytes += count_blocks * sector_bytes;
    return true;
}

int block_allocation(struct driver *driver, struct range range, extent_visitor *visit,
                     void *context, struct error *err)
{
    const struct block *block = block_of(driver);
    uint64_t sector_bytes = driver->info.sector_bytes;
    struct range query = {block->drive.start_bytes + range.offset_bytes, range.length_bytes};
    struct runs runs = {.block = block, .query = query, .visit = visit, .context = context};

    if (!driver->info.allocation_source)
        return fail(err, ERR_NOT_SUPPORTED, "%s cannot report which blocks are allocated",
                    driver->info.path);
    if (!range_fits(range, driver->info.size_bytes))
        return fail(err, ERR_OUT_OF_RANGE, "%" PRIu64 " bytes at %" PRIu64 " do not fit in %s",
                    range.length_bytes, range.offset_bytes, driver->info.path);
    if (!range.length_bytes)
        return 0;
    if (block_write_back(block, range, err) < 0)
        return -1;
    struct lba_walk walk = {.next_lba = query.offset_bytes / sector_bytes,
                            .end_lba = round_up(range_end(query), sector_bytes) / sector_bytes,
                            .found = add_blocks,
                            .context = &runs};

    while (walk.next_lba < walk.end_lba)
        if (block->family->map(block, &walk, err) < 0)
            return fail_within(err, "%s", driver->info.path);
    emit_pending(&runs);
    return 0;
}
