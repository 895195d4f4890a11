/* What tells one drive from another. Stored keys are bound to these uids: never change a form. */
#include <inttypes.h>
#include <sodium.h>

#include "daemon/base/text.h"
#include "daemon/drivers/block/drive.h"
#include "daemon/drivers/block/replies.h"

/* Leaves room in a uid for a partition's bounds. */
#define LONGEST_UID 256
#define REMEMBERED_SERIALS 256

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* A uid that is too long ends in a hash, since cutting it could make twins of two drives. */
PRINTF_LIKE(3)
static void set_uid(struct drive *drive, const char *identified_by, const char *format, ...)
{
    char text[PATH_MAX + 128];
    uint8_t hash[crypto_hash_sha256_BYTES];

    FORMAT_ARGUMENTS(text, format);
    drive->identified_by = identified_by;
    if (strlen(text) > LONGEST_UID) {
        crypto_hash_sha256(hash, (const uint8_t *)text, strlen(text));
        AUTO_FREE char *digits = hex_encode((struct span){hash, sizeof hash});

        text_format(text + LONGEST_UID / 2, LONGEST_UID / 2, "#%s", digits);
    }
    text_copy_printable(drive->identity.uid, sizeof drive->identity.uid, text);
}

/*
 * EUIs and NGUIDs are left out: many drives share bogus ones, and the kernel starts to ignore
 * them from one release to the next. Arrays reuse namespace numbers, but give each volume a UUID.
 */
static void identify_nvme(struct drive *drive)
{
    struct drive_identity *identity = &drive->identity;

    drive->family = FAMILY_NVME;
    FORMAT(identity->transport, "nvme");
    SYSFS_TEXT(identity->model, drive->dir, "device/model");
    SYSFS_TEXT(identity->serial, drive->dir, "device/serial");
    SYSFS_TEXT(identity->firmware, drive->dir, "device/firmware_rev");
    SYSFS_TEXT(identity->wwid, drive->dir, "wwid");
    bool needs_wwid = !identity->serial[0] || starts_with(identity->wwid, "uuid.");

    set_uid(drive, "hardware", "nvme:%s:%s:%" PRIu64 "%s%s", identity->model, identity->serial,
            sysfs_number(drive->dir, "nsid"), needs_wwid ? ":" : "",
            needs_wwid ? identity->wwid : "");
}

static const char *scsi_transport(const char *dir)
{
    static const char *const marks[][2] = {{"/usb", "usb"},
                                           {"/ata", "sata"},
                                           {"/end_device-", "sas"},
                                           {"/rport-", "fc"},
                                           {"/session", "iscsi"}};

    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (strstr(dir, marks[i][0]))
            return marks[i][1];
    return "scsi";
}

static void identify_scsi(struct drive *drive)
{
    struct drive_identity *identity = &drive->identity;
    uint8_t page[SCSI_VPD_BYTES];
    size_t page_bytes = sysfs_bytes(drive->dir, "device/vpd_pg80", page, sizeof page);

    drive->family = FAMILY_SCSI;
    FORMAT(identity->transport, "%s", scsi_transport(drive->dir));
    SYSFS_TEXT(identity->vendor, drive->dir, "device/vendor");
    SYSFS_TEXT(identity->model, drive->dir, "device/model");
    SYSFS_TEXT(identity->firmware, drive->dir, "device/rev");
    SYSFS_TEXT(identity->wwid, drive->dir, "device/wwid");
    scsi_parse_serial((struct span){page, page_bytes}, identity->serial, sizeof identity->serial);
    if (identity->wwid[0])
        set_uid(drive, "hardware", "scsi:%s:%s", identity->wwid, identity->serial);
    else if (identity->serial[0])
        set_uid(drive, "hardware", "scsi:%s:%s:%s", identity->vendor, identity->model,
                identity->serial);
}

/* Reading this attribute sends the drive a request, so a hung one would stall every listing. */
static void read_virtio_serial(struct drive *drive)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static struct {
        uint64_t sequence;
        char serial[sizeof drive->identity.serial];
    } known[REMEMBERED_SERIALS];
    size_t slot = drive->sequence % REMEMBERED_SERIALS;

    {
        HOLD(&lock);
        if (drive->sequence && known[slot].sequence == drive->sequence) {
            FORMAT(drive->identity.serial, "%s", known[slot].serial);
            return;
        }
    }
    SYSFS_TEXT(drive->identity.serial, drive->dir, "serial");
    HOLD(&lock);
    known[slot].sequence = drive->sequence;
    FORMAT(known[slot].serial, "%s", drive->identity.serial);
}

static void identify_virtio(struct drive *drive)
{
    const char *slot = drive->dir + strlen("/sys/devices/");
    const char *slot_end = strstr(slot, "/virtio");

    FORMAT(drive->identity.transport, "virtio");
    read_virtio_serial(drive);
    if (drive->identity.serial[0])
        set_uid(drive, "hardware", "virtio:%s", drive->identity.serial);
    else if (slot_end)
        set_uid(drive, "slot", "virtio-slot:%.*s", (int)(slot_end - slot), slot);
}

static void identify_loop(struct drive *drive)
{
    char file[PATH_MAX];

    drive->family = FAMILY_LOOP;
    FORMAT(drive->identity.transport, "loop");
    if (SYSFS_TEXT(file, drive->dir, "loop/backing_file"))
        set_uid(drive, "file", "loop:%s:%" PRIu64, file, sysfs_number(drive->dir, "loop/offset"));
}

static void identify_other(struct drive *drive)
{
    static const struct {
        const char *attribute;
        const char *transport;
        const char *identified_by;
    } sources[] = {{"dm/uuid", "dm", "uuid"},
                   {"dm/name", "dm", "name"},
                   {"md/uuid", "md", "uuid"},
                   {"device/cid", "mmc", "hardware"}};
    struct drive_identity *identity = &drive->identity;
    const char *name = basename(drive->dir);

    for (size_t i = 0; i < COUNT_OF(sources); i++) {
        /* An array without a superblock has a UUID of zeros. */
        if (!SYSFS_TEXT(identity->wwid, drive->dir, sources[i].attribute) ||
            starts_with(identity->wwid, "00000000-0000-"))
            continue;
        FORMAT(identity->transport, "%s", sources[i].transport);
        set_uid(drive, sources[i].identified_by, "%s:%s", identity->transport, identity->wwid);
        return;
    }
    FORMAT(identity->transport, "%.*s", (int)strcspn(name, "0123456789-!"), name);
}

/* With nothing to recognise it by, a device is itself only until it is detached or Linux stops. */
static void identify_by_boot(struct drive *drive)
{
    char boot[64];

    SYSFS_TEXT(boot, "/proc/sys/kernel/random", "boot_id");
    set_uid(drive, "boot", "boot:%s:%" PRIu64 ":%" PRIu64, boot, drive->sequence,
            (uint64_t)drive->devno);
}

void drive_identify(struct drive *drive)
{
    if (sysfs_has(drive->dir, "nsid"))
        identify_nvme(drive);
    else if (sysfs_has(drive->dir, "device/scsi_device"))
        identify_scsi(drive);
    else if (sysfs_has(drive->dir, "loop"))
        identify_loop(drive);
    else if (starts_with(basename(drive->dir), "vd"))
        identify_virtio(drive);
    else
        identify_other(drive);
    if (!drive->identity.uid[0])
        identify_by_boot(drive);
}
