#include "daemon/bands/opal/samples.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>

#include "daemon/bands/opal/table.h"
#include "daemon/base/files.h"

#define PROBE_BYTES (4 * KIB)
#define MAX_SECTOR_BYTES (64 * KIB)
#define SPREAD_BITS 6
#define SPREAD_PROBES (1U << SPREAD_BITS)
#define MAX_RUNS 256
/* Past this an allocation query could take longer than a caller waits. */
#define MAX_QUERY_BYTES (16 * GIB)

/* Where partition tables and file systems keep something even when they are nearly empty. */
static const uint64_t landmarks_bytes[] = {0, 4 * KIB, 32 * KIB, 64 * KIB, MIB};

struct reader {
    int fd;
    uint32_t sector_bytes;
    uint8_t *bytes;
};

static void reader_close(struct reader *reader)
{
    cleanup_fd(&reader->fd);
    if (reader->bytes)
        sodium_memzero(reader->bytes, MAX_SECTOR_BYTES);
    free(reader->bytes);
}

static int reader_open(const struct driver *driver, struct reader *reader, struct error *err)
{
    /* Through the descriptor, because the drive's name may be another's by now. */
    AUTO_FREE char *path = xasprintf("/proc/self/fd/%d", driver->fd);

    reader->sector_bytes = driver->info.sector_bytes;
    reader->bytes = aligned_alloc(MAX_SECTOR_BYTES, MAX_SECTOR_BYTES);
    if (!reader->bytes || reader->sector_bytes > MAX_SECTOR_BYTES)
        return fail(err, ERR_INTERNAL, "cannot buffer a sector of %u bytes", reader->sector_bytes);
    reader->fd = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
    if (reader->fd < 0)
        return fail_errno(err, errno, "cannot open %s for direct reads", driver->info.path);
    return 0;
}

struct runs {
    size_t count;
    uint64_t total_bytes;
    struct range items[MAX_RUNS];
};

static bool add_run(void *context, struct range run)
{
    struct runs *runs = context;

    if (runs->count == MAX_RUNS)
        return false;
    runs->items[runs->count++] = run;
    runs->total_bytes += run.length_bytes;
    return true;
}

/* Narrows the search to what is allocated, where the drive can tell. */
static void find_runs(struct driver *driver, struct range piece, struct runs *runs)
{
    struct error ignored;
    struct runs before = *runs;

    if (driver->info.allocation_source && piece.length_bytes <= MAX_QUERY_BYTES &&
        driver->ops->allocation(driver, piece, add_run, runs, &ignored) == 0)
        return;
    *runs = before;
    add_run(runs, piece);
}

/* The rest of the run that holds a position, counted over all the runs. */
static struct range locate(const struct runs *runs, uint64_t position_bytes)
{
    for (size_t i = 0; i < runs->count; i++) {
        struct range run = runs->items[i];

        if (position_bytes < run.length_bytes)
            return (struct range){run.offset_bytes + position_bytes,
                                  run.length_bytes - position_bytes};
        position_bytes -= run.length_bytes;
    }
    return (struct range){0, 0};
}

/* The landmarks, then the halves, quarters, eighths and so on: any prefix is spread evenly. */
static uint64_t probe_position(size_t probe, uint64_t total_bytes)
{
    uint64_t reversed = 0;

    if (probe < COUNT_OF(landmarks_bytes))
        return landmarks_bytes[probe];
    probe -= COUNT_OF(landmarks_bytes);
    for (unsigned bit = 0; bit < SPREAD_BITS; bit++)
        reversed = reversed << 1 | (probe >> bit & 1);
    return total_bytes / SPREAD_PROBES * reversed;
}

static bool has_sample(const struct erase_evidence *evidence, uint64_t offset_bytes)
{
    for (size_t i = 0; i < evidence->count; i++)
        if (evidence->samples[i].range.offset_bytes == offset_bytes)
            return true;
    return false;
}

/* Adds the first written sector near the start of `where`, if there is a new one. */
static int probe_at(struct reader *reader, struct range where, struct erase_evidence *evidence,
                    struct error *err)
{
    uint32_t sector_bytes = reader->sector_bytes;
    uint64_t size_bytes = min_u64(where.length_bytes, max_u64(PROBE_BYTES, sector_bytes));

    if (size_bytes == 0)
        return 0;
    if (read_at(reader->fd, reader->bytes, size_bytes, where.offset_bytes, err) < 0)
        return fail_within(err, "cannot sample the data");
    for (uint64_t at = 0; at < size_bytes; at += sector_bytes) {
        if (opal_is_blank(reader->bytes + at, sector_bytes) ||
            has_sample(evidence, where.offset_bytes + at))
            continue;
        struct erase_sample *sample = &evidence->samples[evidence->count++];
        *sample = (struct erase_sample){SAMPLE_DATA, {where.offset_bytes + at, sector_bytes}};
        evidence_digest(evidence, reader->bytes + at, sector_bytes, sample->before);
        break;
    }
    return 0;
}

int opal_sample_before(struct driver *driver, const struct range *pieces, size_t piece_count,
                       size_t limit, struct erase_evidence *evidence, struct error *err)
{
    CLEANUP(reader_close) struct reader reader = {.fd = -1};
    size_t goal = min_u64(evidence->count + limit, EVIDENCE_MAX_SAMPLES);
    struct runs runs = {0};

    if (reader_open(driver, &reader, err) < 0)
        return -1;
    for (size_t i = 0; i < piece_count; i++)
        find_runs(driver, pieces[i], &runs);
    for (size_t probe = 0;
         probe < COUNT_OF(landmarks_bytes) + SPREAD_PROBES && evidence->count < goal; probe++) {
        uint64_t position =
            round_down(probe_position(probe, runs.total_bytes), reader.sector_bytes);

        if (probe_at(&reader, locate(&runs, position), evidence, err) < 0)
            return -1;
    }
    return 0;
}

int opal_sample_after(struct driver *driver, struct erase_evidence *evidence, struct error *err)
{
    CLEANUP(reader_close) struct reader reader = {.fd = -1};
    size_t count = evidence->count;

    evidence->count = 0;
    if (reader_open(driver, &reader, err) < 0)
        return -1;
    for (size_t i = 0; i < count; i++) {
        struct erase_sample *sample = &evidence->samples[i];

        if (read_at(reader.fd, reader.bytes, reader.sector_bytes, sample->range.offset_bytes, err))
            return -1;
        evidence_digest(evidence, reader.bytes, reader.sector_bytes, sample->after);
    }
    evidence->count = count;
    return 0;
}
