#include "daemon/disks/virtual.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>

#include "daemon/bands/software/software.h"
#include "daemon/base/fault.h"
#include "daemon/base/files.h"
#include "daemon/base/log.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"
#include "daemon/disks/members.h"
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
    uint64_t below_bytes = round_down(geometry->size_bytes, geometry->sector_bytes);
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
        disk_close(disk);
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
    struct change change = {.action = "disk.create",
                            .disk_id = id,
                            .summary = summary,
                            .act = create,
                            .context = &creation};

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
