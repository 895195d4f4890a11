/* The driver of Linux block devices: what its files share. */
#pragma once

#include "daemon/drivers/block/drive.h"
#include "daemon/drivers/block/replies.h"

struct block;

/* What a family of devices can be asked directly. LBAs count from the start of the whole drive. */
struct family_ops {
    /* Sets `provisioning` and info.allocation_source. A refused command is not a failure. */
    int (*probe)(struct block *block, struct error *err);
    /* Advances the walk, or fails. */
    int (*map)(const struct block *block, struct lba_walk *walk, struct error *err);
    /* Asks the drive itself, not the kernel's memory of it; empty if it declines. May be NULL. */
    int (*read_serial)(const struct block *block, char *out, size_t out_bytes, struct error *err);
};

extern const struct family_ops scsi_family;
extern const struct family_ops nvme_family;
extern const struct family_ops loop_family;

/* Exclusive descriptors: while they are open, nobody can mount or assemble those devices. */
struct claim {
    int *fds;
    size_t count;
    bool is_whole; /* fds[0] is the device itself */
};

struct block {
    struct driver driver;
    struct drive drive; /* as it was when opened */
    const struct family_ops *family;
    struct provisioning provisioning;
    int query_fd; /* read-only, for the life of the driver; holds the lock against other daemons */
    int write_fd; /* -1 until something is to be written: closing one makes udev probe the drive */
    bool owned;
    bool claimed;
    struct claim claim;
    uint32_t nvme_namespace;
    int loop_file_fd;
    uint64_t loop_offset_bytes;
};

static inline struct block *block_of(struct driver *driver)
{
    return (struct block *)driver;
}

static inline bool ranges_overlap(const struct range *ranges, size_t count, struct range area)
{
    for (size_t i = 0; i < count; i++)
        if (range_overlaps(ranges[i], area))
            return true;
    return false;
}

/*
 * Opens the device or one of its partitions, given its sysfs directory, and checks that the
 * descriptor is on the same medium as ever. err->errno_value tells why an open failed.
 */
int block_open_node(const struct block *block, const char *dir, int flags, int *ret_fd,
                    struct error *err);
/* block_verify looks at what the kernel knows; block_verify_drive also asks the drive. */
int block_verify(struct driver *driver, struct error *err);
int block_verify_drive(struct block *block, struct error *err);
/* Sends what the kernel has cached of the range to the drive. */
int block_write_back(const struct block *block, struct range range, struct error *err);

/* The members of struct driver_ops that have files of their own. */
int block_claim(struct driver *driver, const struct range *ranges, size_t count, struct error *err);
void block_release(struct driver *driver);
int block_own(struct driver *driver, struct error *err);
int block_trim(struct driver *driver, struct range range, bool secure, struct error *err);
int block_write_zeroes(struct driver *driver, struct range range, bool may_unmap,
                       struct error *err);
int block_allocation(struct driver *driver, struct range range, extent_visitor *visit,
                     void *context, struct error *err);
int block_trim_free_space(struct driver *driver, bool dry_run, struct progress *progress,
                          json_t *filesystems, struct error *err);
