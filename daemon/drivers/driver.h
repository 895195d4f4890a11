/*
 * A data driver: the raw bytes of a file or block device. Offsets count from the start of the
 * device. Calls come from the disk's queue, except that an NBD export uses `fd`, trim,
 * write_zeroes and allocation from its own threads once the driver is owned.
 */
#pragma once

#include <limits.h>

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"
#include "daemon/base/progress.h"

/* Printable text; empty where the device reports nothing. */
struct drive_identity {
    /* What ids and keys follow: the hardware identity plus namespace, never a kernel name. */
    char uid[320];
    char vendor[16];
    char model[64];
    char serial[64];
    char firmware[16];
    char wwid[256];
    char transport[16]; /* nvme, sata, sas, scsi, usb, virtio, loop, file, ... */
};

struct driver_info {
    bool is_file;
    char path[512]; /* the file, or the present /dev node */
    struct drive_identity identity;
    uint64_t size_bytes;
    uint32_t sector_bytes;
    uint32_t physical_sector_bytes;
    uint64_t slab_bytes;           /* unit of allocation: a multiple of the sector, never 0 */
    uint64_t slab_alignment_bytes; /* slabs start at this plus multiples of slab_bytes */
    uint64_t trim_step_bytes;      /* how much to trim or zero between signs of life; never 0 */
    bool can_trim;
    bool can_secure_trim;
    bool trim_reads_zeros; /* the device promises it for every trimmed sector, aligned or not */
    bool read_only;
    const char *allocation_source; /* static; NULL if the device cannot report allocation */
};

/* Receives allocated runs in ascending order, clipped to the query. Returns false to stop. */
typedef bool extent_visitor(void *context, struct range extent);

struct driver;

struct driver_ops {
    /* Is the open descriptor still that drive? ERR_IDENTITY_CHANGED or ERR_DISK_UNAVAILABLE. */
    int (*verify)(struct driver *driver, struct error *err);
    /*
     * Verifies, then takes exclusive hold of everything that overlaps the ranges until release.
     * ERR_IN_USE names the user. trim and write_zeroes need a claim, or an owned driver.
     */
    int (*claim)(struct driver *driver, const struct range *ranges, size_t count,
                 struct error *err);
    void (*release)(struct driver *driver);
    /*
     * Claims the whole device until it is closed, and makes `fd` writable, for software bands.
     * Afterwards claim only verifies. Calling it again is harmless.
     */
    int (*own)(struct driver *driver, struct error *err);
    int (*trim)(struct driver *driver, struct range range, bool secure, struct error *err);
    /* With may_unmap the device may deallocate, provided that the range then reads as zeros. */
    int (*write_zeroes)(struct driver *driver, struct range range, bool may_unmap,
                        struct error *err);
    /* Makes finished trims and writes durable. */
    int (*flush)(struct driver *driver, struct error *err);
    /* Covers the whole range, unsynced writes included, or fails. Never guesses. */
    int (*allocation)(struct driver *driver, struct range range, extent_visitor *visit,
                      void *context, struct error *err);
    /* ERR_NOT_EMPTY, naming it, if there is a file system, partition table or other signature. */
    int (*check_blank)(struct driver *driver, struct error *err);
    /*
     * FITRIM on each mounted file system of the device. Appends {"mount_point", "type",
     * "trimmed_bytes"} (or "skipped", with the reason) to the array. May be NULL.
     */
    int (*trim_free_space)(struct driver *driver, bool dry_run, struct progress *progress,
                           json_t *filesystems, struct error *err);
    /* Writes back, then drops, what the kernel caches of the device and partitions. May be NULL. */
    int (*drop_caches)(struct driver *driver, struct error *err);
    /* Has the kernel read the partition table again. May be NULL. */
    int (*reread_partitions)(struct driver *driver, struct error *err);
    void (*close)(struct driver *driver);
};

struct driver {
    const struct driver_ops *ops;
    struct driver_info info;
    int fd; /* of a block device, read-only until the driver is owned */
};

static inline void driver_close(struct driver *driver)
{
    driver->ops->close(driver);
}
DEFINE_AUTO(struct driver, driver_close)

/* Both lock the file against other daemons (ERR_IN_USE). Creation fails if the path exists. */
int file_driver_open(const char *path, struct driver **ret_driver, struct error *err);
int file_driver_create(const char *path, uint64_t size_bytes, struct driver **ret_driver,
                       struct error *err);

/*
 * Opens the drive whose identity has that uid, wherever it is now, and locks it against other
 * daemons (ERR_IN_USE). ERR_NOT_FOUND if it is absent; ERR_CONFLICT for indistinguishable twins.
 */
int block_driver_open(const char *uid, struct driver **ret_driver, struct error *err);
