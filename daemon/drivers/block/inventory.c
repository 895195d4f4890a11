#include "daemon/drivers/inventory.h"

#include <errno.h>
#include <linux/netlink.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "daemon/base/text.h"
#include "daemon/drivers/block/drive.h"
#include "daemon/drivers/block/users.h"

/* The kernel announces a drive at once; udev does again when its by-id links exist. */
#define UEVENT_GROUP_KERNEL 1
#define UEVENT_GROUP_UDEV 2

static bool has_serial(const struct drive *drive, const char *selector)
{
    return !drive->is_partition && strcmp(drive->identity.serial, strchr(selector, ':') + 1) == 0;
}

/* lsblk and udev write naa.5000c500a1b2c3d4 as 0x5000c500a1b2c3d4. */
static bool has_wwid(const struct drive *drive, const char *selector)
{
    const char *wanted = strchr(selector, ':') + 1;
    const char *wwid = drive->identity.wwid;

    if (strncasecmp(wanted, "0x", 2) == 0 && strncmp(wwid, "naa.", 4) == 0) {
        wanted += 2;
        wwid += 4;
    }
    return !drive->is_partition && strcasecmp(wwid, wanted) == 0;
}

static int find_by_path(const char *path, struct drive *ret_drive, struct error *err)
{
    struct stat status;

    if (stat(path, &status) < 0)
        return errno == ENOENT
                   ? fail(err, ERR_NOT_FOUND, "%s does not exist; attach the drive", path)
                   : fail_errno(err, errno, "cannot look at %s", path);
    if (!S_ISBLK(status.st_mode))
        return fail(err, ERR_INVALID_REQUEST,
                    "%s is not a block device; name a drive by its path in /dev/disk/by-id, by "
                    "wwid:WWID or by serial:SERIAL",
                    path);
    if (!drive_read_devno(status.st_rdev, ret_drive))
        return fail(err, ERR_NOT_FOUND, "%s has no medium; attach the drive", path);
    return 0;
}

static int find_by_selector(const char *selector, struct drive *ret_drive, struct error *err)
{
    bool by_wwid = strncmp(selector, "wwid:", strlen("wwid:")) == 0;

    if (!by_wwid && strncmp(selector, "serial:", strlen("serial:")) != 0)
        return find_by_path(selector, ret_drive, err);
    if (!strchr(selector, ':')[1])
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" names no drive; add a value after the colon",
                    selector);
    return drive_find(by_wwid ? has_wwid : has_serial, selector, ret_drive, err);
}

int inventory_resolve(const char *selector, struct drive_identity *ret_identity, struct error *err)
{
    struct drive named;
    struct drive only;

    if (find_by_selector(selector, &named, err) < 0 ||
        drive_find_uid(named.identity.uid, &only, err) < 0)
        return -1;
    *ret_identity = only.identity;
    return 0;
}

static json_int_t queue_limit(const struct drive *drive, const char *name)
{
    AUTO_FREE char *attribute = xasprintf("queue/%s", name);

    return (json_int_t)sysfs_number(drive->whole_dir, attribute);
}

static int by_offset(const void *a, const void *b)
{
    uint64_t first = drive_partition_range(*(char *const *)a).offset_bytes;
    uint64_t second = drive_partition_range(*(char *const *)b).offset_bytes;

    return (first > second) - (first < second);
}

static json_t *describe_partitions(const struct drive *drive, const struct users *users)
{
    AUTO_GLOB glob_t dirs = sysfs_partitions(drive->dir);
    json_t *partitions = json_array();

    if (dirs.gl_pathc)
        qsort(dirs.gl_pathv, dirs.gl_pathc, sizeof *dirs.gl_pathv, by_offset);
    for (size_t i = 0; i < dirs.gl_pathc; i++) {
        const char *dir = dirs.gl_pathv[i];
        struct range range = drive_partition_range(dir);

        json_array_append_new(
            partitions,
            json_pack("{sI ss sI sI so}", "number", (json_int_t)sysfs_number(dir, "partition"),
                      "path", sysfs_node(dir).text, "offset", (json_int_t)range.offset_bytes,
                      "length", (json_int_t)range.length_bytes, "users", users_of(users, dir)));
    }
    return partitions;
}

/* Null stands for "only the drive can say", and a drive that is not ours is never asked. */
static json_t *describe_thin(const struct drive *drive)
{
    if (drive->family == FAMILY_SCSI)
        return json_boolean(drive_is_thin_scsi(drive));
    if (!queue_limit(drive, "discard_max_bytes"))
        return json_false();
    return drive->family == FAMILY_LOOP ? json_true() : json_null();
}

/* The kernel offers Opal on these two transports alone. */
static json_t *describe_opal(const struct drive *drive)
{
    bool possible = drive->family == FAMILY_NVME || strcmp(drive->identity.transport, "sata") == 0;

    return possible ? json_null() : json_false();
}

static json_t *describe(const struct drive *drive, const struct users *users)
{
    const struct drive_identity *identity = &drive->identity;
    const struct {
        const char *name;
        json_t *value;
    } fields[] = {
        {"uid", json_string(identity->uid)},
        {"identified_by", json_string(drive->identified_by)},
        {"path", json_string(sysfs_node(drive->dir).text)},
        {"vendor", json_text_or_null(identity->vendor)},
        {"model", json_text_or_null(identity->model)},
        {"serial", json_text_or_null(identity->serial)},
        {"firmware", json_text_or_null(identity->firmware)},
        {"wwid", json_text_or_null(identity->wwid)},
        {"transport", json_string(identity->transport)},
        {"size", json_integer((json_int_t)drive->size_bytes)},
        {"sector_size", json_integer(drive->sector_bytes)},
        {"physical_sector_size", json_integer(queue_limit(drive, "physical_block_size"))},
        {"rotational", json_boolean(queue_limit(drive, "rotational"))},
        {"read_only", json_boolean(sysfs_number(drive->dir, "ro"))},
        {"discard_granularity", json_integer(queue_limit(drive, "discard_granularity"))},
        {"discard_alignment",
         json_integer((json_int_t)sysfs_number(drive->dir, "discard_alignment"))},
        {"discard_max_bytes", json_integer(queue_limit(drive, "discard_max_bytes"))},
        {"write_zeroes_max_bytes", json_integer(queue_limit(drive, "write_zeroes_max_bytes"))},
        {"thin_provisioning", describe_thin(drive)},
        {"opal", describe_opal(drive)},
        {"users", users_of(users, drive->dir)},
        {"partitions", describe_partitions(drive, users)},
    };
    json_t *object = json_object();

    for (size_t i = 0; i < COUNT_OF(fields); i++)
        json_object_set_new(object, fields[i].name, fields[i].value);
    return object;
}

int inventory_list(json_t **ret_drives, struct error *err)
{
    AUTO_GLOB glob_t dirs = sysfs_glob("/sys/block", "*");
    AUTO_USERS struct users users = {0};

    if (users_load(&users, err) < 0)
        return -1;
    *ret_drives = json_array();
    for (size_t i = 0; i < dirs.gl_pathc; i++) {
        struct drive drive;

        if (drive_read(dirs.gl_pathv[i], &drive))
            json_array_append_new(*ret_drives, describe(&drive, &users));
    }
    return 0;
}

int inventory_watch(int *ret_fd, struct error *err)
{
    struct sockaddr_nl address = {.nl_family = AF_NETLINK,
                                  .nl_groups = UEVENT_GROUP_KERNEL | UEVENT_GROUP_UDEV};
    AUTO_FD int fd =
        socket(AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_KOBJECT_UEVENT);

    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) < 0)
        return fail_errno(err, errno, "cannot listen for hot-plug events");
    *ret_fd = take_fd(&fd);
    return 0;
}

/* An event is only a reason to look at sysfs again, so neither its sender nor its form matters. */
bool inventory_drain(int fd)
{
    static const char mark[] = "SUBSYSTEM=block";
    bool concerned = false;

    for (;;) {
        char event[8192];
        ssize_t size_bytes = recv(fd, event, sizeof event, 0);

        if (size_bytes >= 0)
            concerned |= memmem(event, (size_t)size_bytes, mark, sizeof mark) != NULL;
        else if (errno == ENOBUFS)
            concerned = true; /* some were lost */
        else if (errno != EINTR)
            return concerned;
    }
}
