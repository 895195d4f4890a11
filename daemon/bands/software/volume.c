/* A volume's life, its bands, admission of requests, and durability. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>

#include "daemon/bands/software/volume_private.h"
#include "daemon/base/fault.h"
#include "daemon/base/text.h"

struct volume *volume_new(struct driver *driver, uint64_t data_offset_bytes, uint64_t size_bytes,
                          uint32_t sector_bytes)
{
    /* The header's decoder admits no other geometry, and buffers on the stack rely on that. */
    if (!is_power_of_two(sector_bytes) || sector_bytes > VOLUME_MAX_SECTOR_BYTES)
        abort();

    struct volume *volume = xcalloc(1, sizeof *volume);

    volume->driver = driver;
    volume->data_offset_bytes = data_offset_bytes;
    volume->size_bytes = round_down(size_bytes, sector_bytes);
    volume->sector_bytes = sector_bytes;
    volume->map = volume_map_new(NULL, 0, volume->size_bytes);
    volume->sync_fd = -1;
    gate_init(&volume->gate);
    pthread_mutex_init(&volume->sync_mutex, NULL);
    return volume;
}

void volume_free(struct volume *volume)
{
    if (!volume)
        return;
    cleanup_fd(&volume->sync_fd);
    volume_map_free(volume->map);
    gate_destroy(&volume->gate);
    pthread_mutex_destroy(&volume->sync_mutex);
    free(volume);
}

uint64_t volume_size_bytes(const struct volume *volume)
{
    return volume->size_bytes;
}

void volume_set_bands(struct volume *volume, const struct volume_band *bands, size_t count)
{
    struct volume_map *map = volume_map_new(bands, count, volume->size_bytes);
    AUTO_PASS struct gate_pass pass = {0};

    gate_enter(&volume->gate, &pass, (struct range){0, UINT64_MAX}, true);
    volume_map_free(volume->map);
    volume->map = map;
}

/*
 * Linux reports a failed writeback once to each open file. On the driver's, a sync of the header
 * could swallow the report that our client is owed, so we open our own before the first change.
 */
static void watch_writeback(struct volume *volume)
{
    char path[32];
    HOLD(&volume->sync_mutex);

    if (volume->has_changed)
        return;
    FORMAT(path, "/proc/self/fd/%d", volume->driver->fd);
    volume->sync_fd = open(path, O_RDONLY | O_CLOEXEC);
    volume->has_changed = true;
}

int volume_admit(struct volume *volume, struct range range, enum volume_access access,
                 struct gate_pass *pass, struct error *err)
{
    bool writing = access == VOLUME_WRITE;

    if (!range_fits(range, volume->size_bytes))
        return fail(err, ERR_OUT_OF_RANGE,
                    "%" PRIu64 " bytes at offset %" PRIu64 " do not fit in the disk's %" PRIu64,
                    range.length_bytes, range.offset_bytes, volume->size_bytes);
    if (range.length_bytes == 0)
        return 0;
    if (writing && !volume->has_changed)
        watch_writeback(volume);
    gate_enter(&volume->gate, pass, volume_round_out(volume, range), writing);
    return access == VOLUME_INSPECT ? 0 : volume_map_check(volume->map, range, writing, err);
}

int volume_flush(struct volume *volume, struct error *err)
{
    /* One at a time: of two syncs at once, only one would hear of a failure. */
    HOLD(&volume->sync_mutex);

    if (volume->sync_errno == 0) {
        if (fault_point("volume.flush", err) < 0)
            volume->sync_errno = err->errno_value ? err->errno_value : EIO;
        else if (fdatasync(volume->sync_fd >= 0 ? volume->sync_fd : volume->driver->fd) < 0)
            volume->sync_errno = errno;
    }
    /* The kernel marks pages clean when it fails to write them, so a retry would lie. */
    if (volume->sync_errno != 0)
        return fail_errno(err, volume->sync_errno,
                          "writes may have been lost; check the device and restart bandd: sync");
    return 0;
}
