/* A block device as sysfs describes it: a whole drive, or one partition. Nothing here opens it. */
#pragma once

#include "daemon/drivers/block/sysfs.h"
#include "daemon/drivers/driver.h"

/* The commands that the device takes; for a partition, those of its drive. */
enum drive_family {
    FAMILY_OTHER,
    FAMILY_SCSI,
    FAMILY_NVME,
    FAMILY_LOOP,
};

struct drive {
    char dir[512];
    char whole_dir[512]; /* the same, except for a partition */
    dev_t devno;
    /* The kernel's count of media: it differs whenever the name has come to mean another disk. */
    uint64_t sequence;
    enum drive_family family;
    bool is_partition;
    uint64_t start_bytes; /* within the whole drive */
    uint64_t size_bytes;
    uint32_t sector_bytes;
    struct drive_identity identity;
    const char *identified_by; /* "hardware", "file", "uuid", "name", "slot" or "boot" */
};

/* Both return false if there is no such device, or if it is empty or a hidden NVMe path. */
bool drive_read(const char *dir, struct drive *ret_drive);
bool drive_read_devno(dev_t devno, struct drive *ret_drive);

/* Fills in family, identity and identified_by of a whole drive. */
void drive_identify(struct drive *drive);

typedef bool drive_filter(const struct drive *drive, const char *wanted);
/* The one drive or partition that passes the filter; else ERR_NOT_FOUND or ERR_CONFLICT. */
int drive_find(drive_filter *filter, const char *wanted, struct drive *ret_drive,
               struct error *err);
int drive_find_uid(const char *uid, struct drive *ret_drive, struct error *err);

/* Where a partition lies on its drive. */
struct range drive_partition_range(const char *partition_dir);
/* Does a SCSI drive say that it is thinly provisioned? */
bool drive_is_thin_scsi(const struct drive *drive);
