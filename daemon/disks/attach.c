/* Opening and closing a disk: its driver, its band provider and its export. */
#include <errno.h>
#include <sys/stat.h>

#include "daemon/bands/opal/opal.h"
#include "daemon/bands/software/software.h"
#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/base/text.h"
#include "daemon/disks/binding.h"
#include "daemon/nbd/nbd.h"

#define RETRY_FAILED_MS 60000

static int open_driver(struct disk *disk, const struct binding *binding, struct error *err)
{
    struct drive_identity identity;
    struct stat status;
    bool is_path = disk->selector[0] == '/';
    bool exists = is_path && stat(disk->selector, &status) == 0;

    if (is_path && !exists && !binding->drive_uid[0]) {
        bool missing = errno == ENOENT;

        error_set_errno(err, errno, "cannot find %s", disk->selector);
        err->code = missing ? ERR_NOT_FOUND : err->code;
        return -1;
    }
    disk->is_file = exists && S_ISREG(status.st_mode) && !binding->drive_uid[0];
    if (disk->is_file)
        return file_driver_open(disk->selector, &disk->driver, err);
    if (binding_find_drive(disk, binding, &identity, err) < 0)
        return -1;
    return block_driver_open(identity.uid, &disk->driver, err);
}

static int open_opal(struct disk *disk, struct provider **ret_provider, bool *ret_activated,
                     struct error *err)
{
    struct band_capabilities capabilities;

    FORMAT(disk->no_bands_reason, "it is not a self-encrypting drive");
    if (disk->is_file)
        return 0;
    if (opal_open(disk->driver, ret_provider, err) < 0) {
        text_copy_printable(disk->no_bands_reason, sizeof disk->no_bands_reason, err->detail);
        return err->code == ERR_NOT_SUPPORTED ? 0 : -1;
    }
    if ((*ret_provider)->ops->capabilities(*ret_provider, &capabilities, err) < 0)
        return -1;
    *ret_activated = capabilities.activated;
    return 0;
}

static int open_provider(struct disk *disk, const struct binding *binding, struct error *err)
{
    AUTO(provider_close) struct provider *opal = NULL;
    bool was_software = disk->is_virtual || binding_has_header(binding);
    bool opal_activated = false;
    bool has_header = false;

    if (!was_software && open_opal(disk, &opal, &opal_activated, err) < 0)
        return -1;
    /* Reading a locked range only fills the kernel's log. */
    if (!opal_activated && software_probe(disk->driver, &has_header, err) < 0)
        return -1;
    if (has_header)
        return software_open(disk->driver, &disk->provider, err);
    /* Without its header every offset would point 1 MiB short of the bytes that it means. */
    if (was_software)
        return fail(err, ERR_CORRUPT,
                    "%s has no software header; restore it from a backup with `bandd restore`, or "
                    "DELETE /v1/disks/%s to start afresh",
                    disk->driver->info.path, disk->id);
    disk->provider = TAKE(opal);
    return 0;
}

static void compute_geometry(struct disk *disk)
{
    const struct driver_info *info = &disk->driver->info;
    const struct provider *provider = disk->provider;
    struct disk_geometry *geometry = &disk->geometry;

    *geometry = (struct disk_geometry){
        .size_bytes = round_down(info->size_bytes, info->sector_bytes),
        .sector_bytes = info->sector_bytes,
        .physical_sector_bytes = info->physical_sector_bytes,
        .slab_bytes = info->slab_bytes,
        .slab_alignment_bytes = info->slab_alignment_bytes,
        .can_trim = info->can_trim,
        .can_secure_trim = info->can_secure_trim,
        .trim_reads_zeros = info->trim_reads_zeros,
        .allocation_source = info->allocation_source,
    };
    if (!provider || !provider->volume)
        return;
    geometry->size_bytes = provider->size_bytes;
    geometry->sector_bytes = provider->sector_bytes;
    geometry->physical_sector_bytes =
        (uint32_t)max_u64(provider->sector_bytes, info->is_file ? 0 : info->physical_sector_bytes);
    geometry->slab_bytes = info->is_file ? provider->slab_bytes : info->slab_bytes;
    /* A file has no slabs of its own, so there they start with the data. */
    if (!info->is_file)
        geometry->slab_alignment_bytes =
            (info->slab_alignment_bytes + round_up(provider->data_offset_bytes, info->slab_bytes) -
             provider->data_offset_bytes) %
            info->slab_bytes;
    geometry->can_secure_trim = false;
    geometry->trim_reads_zeros = true;
}

static int open_bands(struct disk *disk, const struct binding *binding, struct error *err)
{
    if (open_provider(disk, binding, err) < 0 || binding_save(disk, binding, err) < 0)
        return -1;
    compute_geometry(disk);
    disk->keys_unsettled = true;
    if (disk->provider && disk->provider->volume)
        return nbd_export_open(disk->id, disk->provider->volume, &disk->export, err);
    return 0;
}

static int open_disk(struct disk *disk, struct error *err)
{
    struct binding binding;

    if (binding_load(disk->id, &binding, err) < 0)
        return -1;
    int result = open_driver(disk, &binding, err);
    disk->held_elsewhere = result < 0 && err->code == ERR_IN_USE;
    if (result < 0)
        return -1;
    disk->identity = disk->driver->info.identity;
    return open_bands(disk, &binding, err);
}

static void close_bands(struct disk *disk)
{
    if (disk->export)
        nbd_export_close(TAKE(disk->export));
    if (disk->provider)
        provider_close(TAKE(disk->provider));
}

int disk_close_export_if_idle(struct disk *disk, struct error *err)
{
    if (disk->export && nbd_export_close_idle(disk->export, err) < 0)
        return -1;
    disk->export = NULL;
    return 0;
}

void disk_close(struct disk *disk)
{
    close_bands(disk);
    if (disk->driver)
        driver_close(TAKE(disk->driver));
}

void disk_detach(struct disk *disk, const struct error *why)
{
    disk_close(disk);
    if (strcmp(why->detail, disk->problem.detail) != 0)
        log_warning("%s is not available: %s", disk->id, why->detail);
    disk->problem = *why;
    disk->state =
        why->code == ERR_NOT_FOUND || why->code == ERR_DISK_UNAVAILABLE ? DISK_ABSENT : DISK_FAILED;
    disk->counters.allocated_bytes = -1;
    disk_publish(disk, NULL);
}

void disk_attach(struct disk *disk)
{
    struct error err;

    disk->attach_again_ms = 0;
    if (open_disk(disk, &err) < 0) {
        /* Getting this far reads the drive and can wake udev, which every poll must not do. */
        if (disk->driver)
            disk->attach_again_ms = clock_monotonic_ms() + RETRY_FAILED_MS;
        disk_detach(disk, &err);
        return;
    }
    if (disk->problem.code)
        log_info("%s is available again, at %s", disk->id, disk->driver->info.path);
    disk->problem = (struct error){0};
    disk->state = DISK_READY;
    disk->measured_ms = 0;
    if (disk_settle_keys(disk, NULL, &err) < 0)
        log_warning("%s", err.detail);
    disk_survey(disk);
    disk_auto_unlock(disk);
}

int disk_reopen_provider(struct disk *disk, struct error *err)
{
    struct binding binding;

    close_bands(disk);
    if (binding_load(disk->id, &binding, err) < 0 || open_bands(disk, &binding, err) < 0 ||
        disk_settle_keys(disk, NULL, err) < 0)
        return -1;
    disk_publish(disk, NULL);
    return 0;
}
