/*
 * The plaintext of a software-band disk: where sectors are encrypted and locks are enforced. Any
 * thread may do I/O, at any byte offset and across bands. A request that touches a locked band
 * fails whole with ERR_BAND_LOCKED.
 *
 * A sector is encrypted as dm-crypt's aes-xts-plain64 with iv_large_sectors does it: the tweak is
 * its offset from the start of the data, in sectors. A sector of zeros on the device reads as
 * zeros.
 */
#pragma once

#include "daemon/bands/band.h"
#include "daemon/drivers/driver.h"

#define MEDIA_KEY_BYTES 64
#define VOLUME_MAX_SECTOR_BYTES 4096

struct volume;

struct volume_band {
    struct range range;       /* ignored for the global band */
    const uint8_t *media_key; /* copied; NULL if the band is neither readable nor writable */
    bool readable;
    bool writable;
};

/* Borrows an owned driver. Everything is locked until volume_set_bands. */
struct volume *volume_new(struct driver *driver, uint64_t data_offset_bytes, uint64_t size_bytes,
                          uint32_t sector_bytes);
void volume_free(struct volume *volume);

/*
 * Replaces the bands; the first is the global one. Returns once I/O in flight has drained and
 * every copy and schedule of a key that is no longer listed has been wiped.
 */
void volume_set_bands(struct volume *volume, const struct volume_band *bands, size_t count);

uint64_t volume_size_bytes(const struct volume *volume);

int volume_read(struct volume *volume, void *bytes, struct range range, struct error *err);
/* A hint that the range will be read soon. */
void volume_prefetch(struct volume *volume, struct range range);
/* Encrypts in place, so `bytes` no longer holds the data afterwards. */
int volume_write(struct volume *volume, void *bytes, struct range range, struct error *err);
/* Deallocates where it can. The range reads as zeros afterwards, whatever the device promises. */
int volume_trim(struct volume *volume, struct range range, struct error *err);
int volume_write_zeroes(struct volume *volume, struct range range, bool may_unmap,
                        struct error *err);
/* Makes every finished change durable. Once that has failed, it fails for the volume's life. */
int volume_flush(struct volume *volume, struct error *err);

struct volume_extent {
    uint64_t length_bytes;
    bool is_hole; /* takes no space */
    bool is_zero; /* certain to read as zeros */
};

/*
 * Describes consecutive runs from the start of a non-empty range: at least one, and all of the
 * range if `capacity` allows. Read-locked bands, and devices without a map, show as plain data.
 */
int volume_extents(struct volume *volume, struct range range, struct volume_extent *extents,
                   size_t capacity, size_t *ret_count, struct error *err);
