/* Reading, writing and zeroing a volume. */
#include <fcntl.h>
#include <sodium.h>

#include "daemon/bands/software/volume_private.h"
#include "daemon/base/files.h"

/* Small enough to stay in the processor's cache between the cipher and the system call. */
#define CHUNK_BYTES (256 * KIB)

static const uint8_t zeros[VOLUME_MAX_SECTOR_BYTES];

static bool is_blank(const uint8_t *sector, uint32_t sector_bytes)
{
    return get_le64(sector) == 0 && memcmp(sector, zeros, sector_bytes) == 0;
}

/* These two take whole sectors of one segment. */
static int read_sectors(struct volume *volume, uint8_t *bytes, struct range range,
                        struct error *err)
{
    const struct segment *segment = volume_map_find(volume->map, range.offset_bytes);
    uint32_t sector_bytes = volume->sector_bytes;
    uint64_t number = range.offset_bytes / sector_bytes;
    AUTO_LOAN struct cipher_loan loan = {0};

    if (read_at(volume->driver->fd, bytes, range.length_bytes,
                volume_on_device(volume, range).offset_bytes, err) < 0 ||
        cipher_borrow(segment, XTS_DECRYPT, &loan, err) < 0)
        return -1;
    for (uint8_t *at = bytes; at < bytes + range.length_bytes; at += sector_bytes, number++)
        if (!is_blank(at, sector_bytes) && xts_apply(loan.xts, number, at, sector_bytes, err) < 0)
            return -1;
    return 0;
}

static int write_sectors(struct volume *volume, uint8_t *bytes, struct range range,
                         struct error *err)
{
    const struct segment *segment = volume_map_find(volume->map, range.offset_bytes);
    uint32_t sector_bytes = volume->sector_bytes;
    uint64_t number = range.offset_bytes / sector_bytes;
    AUTO_LOAN struct cipher_loan loan = {0};

    if (cipher_borrow(segment, XTS_ENCRYPT, &loan, err) < 0)
        return -1;
    for (uint8_t *at = bytes; at < bytes + range.length_bytes; at += sector_bytes, number++)
        if (xts_apply(loan.xts, number, at, sector_bytes, err) < 0)
            return -1;
    return write_at(volume->driver->fd, bytes, range.length_bytes,
                    volume_on_device(volume, range).offset_bytes, err);
}

/* Holds plaintext that the client did not ask for, and may not be allowed to read. */
struct sector_copy {
    uint8_t bytes[VOLUME_MAX_SECTOR_BYTES];
};

static void sector_copy_wipe(struct sector_copy *copy)
{
    sodium_memzero(copy, sizeof *copy);
}

/* These two take part of one sector. */
static int read_fragment(struct volume *volume, uint8_t *bytes, struct range range,
                         struct error *err)
{
    struct range sector = volume_round_out(volume, range);
    CLEANUP(sector_copy_wipe) struct sector_copy copy = {0};

    if (read_sectors(volume, copy.bytes, sector, err) < 0)
        return -1;
    memcpy(bytes, copy.bytes + (range.offset_bytes - sector.offset_bytes), range.length_bytes);
    return 0;
}

static int write_fragment(struct volume *volume, const uint8_t *bytes, struct range range,
                          struct error *err)
{
    struct range sector = volume_round_out(volume, range);
    CLEANUP(sector_copy_wipe) struct sector_copy copy = {0};

    if (read_sectors(volume, copy.bytes, sector, err) < 0)
        return -1;
    memcpy(copy.bytes + (range.offset_bytes - sector.offset_bytes), bytes, range.length_bytes);
    return write_sectors(volume, copy.bytes, sector, err);
}

/* The start of `rest`: a fragment of one sector, or all the whole sectors that follow. */
static struct range first_piece(const struct volume *volume, struct range rest)
{
    uint64_t skipped_bytes = rest.offset_bytes % volume->sector_bytes;

    if (skipped_bytes > 0 || rest.length_bytes < volume->sector_bytes)
        rest.length_bytes = min_u64(rest.length_bytes, volume->sector_bytes - skipped_bytes);
    else
        rest.length_bytes = round_down(rest.length_bytes, volume->sector_bytes);
    return rest;
}

/* Like first_piece, but within one segment and one chunk. */
static struct range first_chunk(const struct volume *volume, struct range rest)
{
    struct range piece = first_piece(volume, rest);

    piece.length_bytes = min_u64(piece.length_bytes, CHUNK_BYTES);
    return range_intersect(piece, volume_map_find(volume->map, piece.offset_bytes)->range);
}

static bool is_fragment(const struct volume *volume, struct range piece)
{
    return piece.length_bytes < volume->sector_bytes;
}

static struct range after(struct range rest, struct range piece)
{
    return (struct range){range_end(piece), rest.length_bytes - piece.length_bytes};
}

int volume_read(struct volume *volume, void *bytes, struct range range, struct error *err)
{
    AUTO_PASS struct gate_pass pass = {0};

    if (volume_admit(volume, range, VOLUME_READ, &pass, err) < 0)
        return -1;
    for (struct range rest = range; rest.length_bytes > 0;) {
        struct range chunk = first_chunk(volume, rest);
        uint8_t *at = (uint8_t *)bytes + (chunk.offset_bytes - range.offset_bytes);

        if ((is_fragment(volume, chunk) ? read_fragment(volume, at, chunk, err)
                                        : read_sectors(volume, at, chunk, err)) < 0)
            return -1;
        rest = after(rest, chunk);
    }
    return 0;
}

void volume_prefetch(struct volume *volume, struct range range)
{
    AUTO_PASS struct gate_pass pass = {0};
    struct error ignored;

    if (range.length_bytes > 0 && volume_admit(volume, range, VOLUME_READ, &pass, &ignored) == 0)
        posix_fadvise(volume->driver->fd, (off_t)volume_on_device(volume, range).offset_bytes,
                      (off_t)range.length_bytes, POSIX_FADV_WILLNEED);
}

int volume_write(struct volume *volume, void *bytes, struct range range, struct error *err)
{
    AUTO_PASS struct gate_pass pass = {0};

    if (volume_admit(volume, range, VOLUME_WRITE, &pass, err) < 0)
        return -1;
    for (struct range rest = range; rest.length_bytes > 0;) {
        struct range chunk = first_chunk(volume, rest);
        uint8_t *at = (uint8_t *)bytes + (chunk.offset_bytes - range.offset_bytes);

        if ((is_fragment(volume, chunk) ? write_fragment(volume, at, chunk, err)
                                        : write_sectors(volume, at, chunk, err)) < 0)
            return -1;
        rest = after(rest, chunk);
    }
    return 0;
}

static int zero_sectors(struct volume *volume, struct range range, bool may_unmap,
                        struct error *err)
{
    struct driver *driver = volume->driver;
    struct range on_device = volume_on_device(volume, range);

    /* Whatever else a trimmed sector might hold would decrypt to noise. */
    if (may_unmap && driver->info.can_trim && driver->info.trim_reads_zeros)
        return driver->ops->trim(driver, on_device, false, err);
    return driver->ops->write_zeroes(driver, on_device, may_unmap, err);
}

int volume_write_zeroes(struct volume *volume, struct range range, bool may_unmap,
                        struct error *err)
{
    AUTO_PASS struct gate_pass pass = {0};

    if (volume_admit(volume, range, VOLUME_WRITE, &pass, err) < 0)
        return -1;
    for (struct range rest = range; rest.length_bytes > 0;) {
        struct range piece = first_piece(volume, rest);

        if ((is_fragment(volume, piece) ? write_fragment(volume, zeros, piece, err)
                                        : zero_sectors(volume, piece, may_unmap, err)) < 0)
            return -1;
        rest = after(rest, piece);
    }
    return 0;
}

int volume_trim(struct volume *volume, struct range range, struct error *err)
{
    return volume_write_zeroes(volume, range, true, err);
}
