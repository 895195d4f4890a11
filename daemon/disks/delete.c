/* Deleting a disk: destroying a virtual one, and letting go of any other. */
#include <errno.h>

#include "daemon/base/files.h"
#include "daemon/base/log.h"
#include "daemon/disks/binding.h"
#include "daemon/disks/members.h"
#include "daemon/keys/custody.h"
#include "daemon/nbd/nbd.h"
#include "daemon/store/store.h"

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
    disk_close(disk);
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
    struct range whole = {0, disk->geometry.size_bytes};
    struct change change = {.action = "disk.delete",
                            .disk_id = disk->id,
                            .summary = "stop managing the disk, keeping its data and keys",
                            .act = delete_disk,
                            .context = disk};

    if (caller_authorise(call->caller, ROLE_ADMIN, disk->id, err) < 0)
        return -1;
    if (disk->removed)
        return disk_require_ready(disk, err);
    if (disk->export && nbd_export_client_count(disk->export))
        return fail(err, ERR_IN_USE, "an NBD client is connected to %s; disconnect it first",
                    disk->id);
    if (disk->is_virtual) {
        change.summary = "delete the virtual disk with its data and keys";
        change.lost_ranges = &whole;
        change.lost_count = 1;
    }
    return call_perform(call, &change, err);
}
