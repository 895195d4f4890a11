#include "daemon/disks/virtual.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>

#include "daemon/bands/software/software.h"
#include "daemon/base/fault.h"
#include "daemon/base/files.h"
#include "daemon/base/log.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"
#include "daemon/disks/binding.h"
#include "daemon/disks/members.h"
#include "daemon/keys/custody.h"
#include "daemon/nbd/nbd.h"
#include "daemon/store/store.h"

#define SUFFIX ".img"
#define UNFINISHED_SUFFIX ".img-new"
#define MIN_SLAB_BYTES (4 * KIB) /* no file system allocates less */
#define MAX_SLAB_BYTES GIB
#define MAX_SIZE_BYTES (UINT64_C(1) << 60)

DEFINE_AUTO(DIR, closedir)

static const struct config *settings;

static char *image_path(const char *id, const char *suffix)
{
    AUTO_FREE char *name = xasprintf("disks/%s%s", id, suffix);

    return store_path(name);
}

static int load_one(const char *name, struct error *err)
{
    AUTO_FREE char *id = xstrdup(name);
    char *suffix = strrchr(id, '.');
    AUTO_FREE char *path = image_path(name, "");

    if (!suffix || strcmp(suffix, SUFFIX) != 0) {
        if (strstr(name, UNFINISHED_SUFFIX))
            unlink(path);
        return 0;
    }
    *suffix = 0;
    if (disk_id_check(id, err) < 0) {
        log_warning("%s is ignored: %s", path, err->detail);
        return 0;
    }
    if (members_contain(id))
        return fail(err, ERR_ALREADY_EXISTS,
                    "the configured disk %s has the id of the virtual disk %s; give it another", id,
                    path);
    AUTO(disk_unref) struct disk *disk = disk_new(settings, id, path, true);
    members_add(disk);
    return 0;
}

int virtual_disks_load(const struct config *config, struct error *err)
{
    AUTO_FREE char *path = store_path("disks");

    settings = config;
    if (directory_ensure(path, 0700, err) < 0)
        return -1;
    AUTO(closedir) DIR *directory = opendir(path);
    if (!directory)
        return fail_errno(err, errno, "cannot read %s", path);
    for (const struct dirent *entry = NULL; (entry = readdir(directory));)
        if (load_one(entry->d_name, err) < 0)
            return -1;
    return 0;
}

static int check_geometry(const struct disk_geometry *geometry, struct error *err)
{
    uint64_t below_bytes = 0;

    if (geometry->sector_bytes != 512 && geometry->sector_bytes != 4096)
        return fail(err, ERR_INVALID_REQUEST, "sector_size is %u; it must be 512 or 4096",
                    geometry->sector_bytes);
    if (!is_power_of_two(geometry->slab_bytes) || geometry->slab_bytes < MIN_SLAB_BYTES ||
        geometry->slab_bytes > MAX_SLAB_BYTES)
        return fail(err, ERR_INVALID_REQUEST,
                    "slab_size is %" PRIu64 "; it must be a power of two from 4KiB to 1GiB",
                    geometry->slab_bytes);
    if (!geometry->size_bytes)
        return fail(err, ERR_INVALID_REQUEST, "size is 0; a disk needs at least one sector");
    if (geometry->size_bytes > MAX_SIZE_BYTES)
        return fail(err, ERR_OUT_OF_RANGE, "size is %" PRIu64 "; it may be at most 1EiB",
                    geometry->size_bytes);
    below_bytes = round_down(geometry->size_bytes, geometry->sector_bytes);
    if (below_bytes != geometry->size_bytes)
        return fail(err, ERR_MISALIGNED,
                    "size %" PRIu64 " is not a multiple of the sector size, %u; the nearest valid "
                    "values are %" PRIu64 " and %" PRIu64,
                    geometry->size_bytes, geometry->sector_bytes, below_bytes,
                    below_bytes + geometry->sector_bytes);
    return 0;
}

struct creation {
    const char *id;
    struct software_geometry geometry;
    struct progress *progress;
};

/* The file gets its real name last, so a disk exists wholly or not at all. */
static int write_image(const struct creation *creation, const char *unfinished, const char *path,
                       struct error *err)
{
    AUTO(driver_close) struct driver *driver = NULL;

    if (file_driver_create(unfinished, SOFTWARE_HEADER_BYTES + creation->geometry.size_bytes,
                           &driver, err) < 0 ||
        software_format(driver, &creation->geometry, true, creation->progress, err) < 0 ||
        fault_point("disk.create.rename", err) < 0)
        return -1;
    if (link(unfinished, path) < 0)
        return fail_errno(err, errno, "cannot create %s", path);
    return 0;
}

static int create(void *context, struct error *err)
{
    const struct creation *creation = context;
    AUTO_FREE char *unfinished = image_path(creation->id, UNFINISHED_SUFFIX);
    AUTO_FREE char *path = image_path(creation->id, SUFFIX);
    int result = write_image(creation, unfinished, path, err);

    unlink(unfinished);
    if (result < 0)
        return -1;
    /* Nobody else knows of the disk yet, so this thread may act as its queue. */
    AUTO(disk_unref) struct disk *disk = disk_new(settings, creation->id, path, true);
    disk_attach(disk);
    if (!disk->driver)
        *err = disk->problem;
    if (!disk->driver || file_sync_parent(path, err) < 0) {
        disk_detach(disk, &(struct error){0});
        unlink(path);
        return -1;
    }
    disk->counters.allocated_bytes = 0;
    members_add(disk);
    return 0;
}

int registry_create_disk(struct call *call, const char *id, const struct disk_geometry *geometry,
                         struct error *err)
{
    struct creation creation = {
        id, {geometry->size_bytes, geometry->sector_bytes, geometry->slab_bytes}, &call->progress};
    char summary[128];
    struct change change = {"disk.create", id, summary, {0}, create, &creation};

    if (caller_authorise(call->caller, ROLE_ADMIN, NULL, err) < 0 || disk_id_check(id, err) < 0 ||
        check_geometry(geometry, err) < 0)
        return -1;
    if (members_contain(id))
        return fail(err, ERR_ALREADY_EXISTS, "there is already a disk %s; choose another id", id);
    if (members_count() >= settings->limits.disks)
        return fail(err, ERR_CONFLICT,
                    "there are already %zu disks; delete one, or raise `disks` under [limits]",
                    members_count());
    FORMAT(summary, "create a virtual disk of %s", size_format(geometry->size_bytes).text);
    return call_perform(call, &change, err);
}

static int forget_keys(void *context, struct error *err)
{
    const char *key_uid = context;

    return custody_finish_revert(key_uid, err) < 0 ? -1 : keystore_destroy_disk(key_uid, err);
}

/* A disk that could not be attached may be a copy of this one, and need the same keys. */
static bool has_failed_neighbour(const struct disk *disk)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();

    for (size_t i = 0; i < list.count; i++) {
        AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(list.disks[i]);

        if (list.disks[i] != disk && summary->state == DISK_FAILED)
            return true;
    }
    return false;
}

static int remove_image(const struct disk *disk, struct error *err)
{
    if (unlink(disk->selector) < 0 && errno != ENOENT)
        return fail_errno(err, errno, "cannot remove %s", disk->selector);
    return 0;
}

static int delete_disk(void *context, struct error *err)
{
    struct disk *disk = context;
    AUTO_FREE char *key_uid =
        disk->provider && !has_failed_neighbour(disk) ? xstrdup(disk->provider->uid) : NULL;

    if (disk_close_export_if_idle(disk, err) < 0)
        return -1;
    disk_detach(disk, &(struct error){0});
    if (binding_forget(disk->id, err) < 0 || (disk->is_virtual && remove_image(disk, err) < 0)) {
        disk_attach(disk);
        return -1;
    }
    disk->removed = true;
    members_remove(disk);
    if (!disk->is_virtual)
        return 0;
    /* The keys go last: if the removal is not durable, the image that comes back still opens. */
    if (file_sync_parent(disk->selector, err) < 0 ||
        (key_uid && store_transact("disk.delete", forget_keys, key_uid, err) < 0) ||
        store_scrub(err) < 0)
        log_warning("%s is deleted, but its keys remain stored: %s", disk->id, err->detail);
    return 0;
}

int registry_delete_disk(struct disk *disk, struct call *call, struct error *err)
{
    struct change change = {
        "disk.delete", disk->id,    "stop managing the disk, keeping its data and keys",
        {0},           delete_disk, disk};

    if (caller_authorise(call->caller, ROLE_ADMIN, disk->id, err) < 0)
        return -1;
    if (disk->removed)
        return disk_require_ready(disk, err);
    if (disk->export && nbd_export_client_count(disk->export))
        return fail(err, ERR_IN_USE, "an NBD client is connected to %s; disconnect it first",
                    disk->id);
    if (disk->is_virtual) {
        change.summary = "delete the virtual disk with its data and keys";
        change.lost.length_bytes = disk->geometry.size_bytes;
    }
    return call_perform(call, &change, err);
}
