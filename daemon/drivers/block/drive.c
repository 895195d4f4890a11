#include "daemon/drivers/block/drive.h"

#include <inttypes.h>
#include <sys/sysmacros.h>

#include "daemon/base/text.h"

struct range drive_partition_range(const char *partition_dir)
{
    return (struct range){sysfs_number(partition_dir, "start") * SYSFS_SECTOR_BYTES,
                          sysfs_number(partition_dir, "size") * SYSFS_SECTOR_BYTES};
}

/* A partition that was moved or resized is another device, whatever its number. */
static void narrow_to_partition(struct drive *drive, const char *dir)
{
    struct drive_identity whole = drive->identity;
    struct range range = drive_partition_range(dir);

    FORMAT(drive->dir, "%s", dir);
    drive->is_partition = true;
    drive->devno = sysfs_devno(dir);
    drive->start_bytes = range.offset_bytes;
    drive->size_bytes = range.length_bytes;
    FORMAT(drive->identity.transport, "partition");
    FORMAT(drive->identity.uid, "%s:part:%" PRIu64 "+%" PRIu64, whole.uid, range.offset_bytes,
           range.length_bytes);
}

bool drive_read(const char *dir, struct drive *ret_drive)
{
    AUTO_FREE char *real = realpath(dir, NULL);

    if (!real || strlen(real) >= sizeof ret_drive->dir)
        return false;
    bool is_partition = sysfs_has(real, "partition");
    int whole_length = (int)(is_partition ? (size_t)(strrchr(real, '/') - real) : strlen(real));
    const char *whole = ret_drive->whole_dir;

    *ret_drive = (struct drive){0};
    FORMAT(ret_drive->whole_dir, "%.*s", whole_length, real);
    FORMAT(ret_drive->dir, "%s", whole);
    ret_drive->size_bytes = sysfs_number(whole, "size") * SYSFS_SECTOR_BYTES;
    if (!ret_drive->size_bytes || sysfs_number(whole, "hidden"))
        return false;
    ret_drive->sequence = sysfs_number(whole, "diskseq");
    ret_drive->devno = sysfs_devno(whole);
    ret_drive->sector_bytes = (uint32_t)sysfs_number(whole, "queue/logical_block_size");
    drive_identify(ret_drive);
    if (is_partition)
        narrow_to_partition(ret_drive, real);
    /* If it went away or was replaced meanwhile, what was read is a mixture. */
    return ret_drive->sector_bytes && ret_drive->devno && sysfs_devno(real) == ret_drive->devno &&
           sysfs_number(whole, "diskseq") == ret_drive->sequence;
}

bool drive_read_devno(dev_t devno, struct drive *ret_drive)
{
    char dir[64];

    FORMAT(dir, "/sys/dev/block/%u:%u", major(devno), minor(devno));
    return drive_read(dir, ret_drive);
}

static int refuse_both(const struct drive *one, const struct drive *other, const char *wanted,
                       struct error *err)
{
    if (strcmp(one->identity.uid, other->identity.uid) == 0)
        return fail(err, ERR_CONFLICT,
                    "%s and %s report the same identity (%s) and cannot be told apart; detach "
                    "one, or, if they are paths to one drive, name its multipath device",
                    sysfs_node(one->dir).text, sysfs_node(other->dir).text, one->identity.uid);
    return fail(err, ERR_CONFLICT, "both %s and %s match %s; name one by its WWID or by-id path",
                sysfs_node(one->dir).text, sysfs_node(other->dir).text, wanted);
}

int drive_find(drive_filter *filter, const char *wanted, struct drive *ret_drive, struct error *err)
{
    AUTO_GLOB glob_t dirs = sysfs_glob("/sys/class/block", "*");
    bool found = false;

    for (size_t i = 0; i < dirs.gl_pathc; i++) {
        struct drive drive;

        if (!drive_read(dirs.gl_pathv[i], &drive) || !filter(&drive, wanted))
            continue;
        if (found)
            return refuse_both(ret_drive, &drive, wanted, err);
        *ret_drive = drive;
        found = true;
    }
    if (!found)
        return fail(err, ERR_NOT_FOUND,
                    "no drive matches %s; attach it, or see GET /v1/drives for those present",
                    wanted);
    return 0;
}

static bool has_uid(const struct drive *drive, const char *uid)
{
    return strcmp(drive->identity.uid, uid) == 0;
}

int drive_find_uid(const char *uid, struct drive *ret_drive, struct error *err)
{
    return drive_find(has_uid, uid, ret_drive, err);
}

bool drive_is_thin_scsi(const struct drive *drive)
{
    AUTO_GLOB glob_t disks = sysfs_glob(drive->whole_dir, "device/scsi_disk/*");

    return disks.gl_pathc && sysfs_number(disks.gl_pathv[0], "thin_provisioning");
}
