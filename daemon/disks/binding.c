#include "daemon/disks/binding.h"

#include "daemon/base/log.h"
#include "daemon/base/text.h"
#include "daemon/disks/members.h"
#include "daemon/drivers/inventory.h"
#include "daemon/store/store.h"

static int read_binding(void *context, const struct store_row *row, struct error *err)
{
    struct binding *binding = context;

    binding->exists = true;
    FORMAT(binding->selector, "%s", store_text(row, 0));
    FORMAT(binding->drive_uid, "%s", store_text(row, 1));
    FORMAT(binding->key_uid, "%s", store_text(row, 2));
    return 0;
}

int binding_load(const char *id, struct binding *ret_binding, struct error *err)
{
    *ret_binding = (struct binding){0};
    return store_query(read_binding, ret_binding, err,
                       "SELECT selector, drive_uid, key_uid FROM disks WHERE id = ?", "t", id);
}

bool binding_has_header(const struct binding *binding)
{
    return !strncmp(binding->key_uid, "sw:", 3);
}

/* Such a uid lasts only until the next boot or reconnection. */
static bool is_unnamed(const struct binding *binding)
{
    return !strncmp(binding->drive_uid, "boot:", 5);
}

int binding_find_drive(const struct disk *disk, const struct binding *binding,
                       struct drive_identity *ret_identity, struct error *err)
{
    bool resolved = inventory_resolve(disk->selector, ret_identity, err) == 0;

    if (!binding->drive_uid[0])
        return resolved ? 0 : -1;
    if (resolved && !strcmp(ret_identity->uid, binding->drive_uid))
        return 0;
    /* A drive with nothing to recognise it by is known by its header; binding_save checks that. */
    if (is_unnamed(binding) && binding_has_header(binding))
        return resolved ? 0 : -1;
    if (is_unnamed(binding) && resolved)
        return fail(err, ERR_IDENTITY_CHANGED,
                    "%s has no serial or WWID, so nothing shows that it is the same drive as "
                    "before; if it is, DELETE /v1/disks/%s and restart",
                    disk->selector, disk->id);
    /* An edited selector is an instruction, and following the old drive would ignore it. */
    if (strcmp(disk->selector, binding->selector) != 0)
        return !resolved ? -1
                         : fail(err, ERR_IDENTITY_CHANGED,
                                "%s is the drive %s, but this id belongs to %s; use a new id, or "
                                "DELETE /v1/disks/%s and restart",
                                disk->selector, ret_identity->uid, binding->drive_uid, disk->id);
    if (resolved && disk->state == DISK_STARTING)
        log_warning("%s: %s is now the drive %s, which is left alone; the id stays with %s",
                    disk->id, disk->selector, ret_identity->uid, binding->drive_uid);
    *ret_identity = (struct drive_identity){0};
    FORMAT(ret_identity->uid, "%s", binding->drive_uid);
    return 0;
}

static int refuse_if_attached(void *context, const struct store_row *row, struct error *err)
{
    if (members_contain(store_text(row, 0)))
        return fail(err, ERR_IDENTITY_CHANGED,
                    "this is the disk %s, or a copy of it, and the two would share keys; attach "
                    "only one of them at a time",
                    store_text(row, 0));
    return 0;
}

static const char *key_uid(const struct disk *disk)
{
    return disk->provider ? disk->provider->uid : "";
}

static const char *drive_uid(const struct disk *disk)
{
    return disk->is_file ? "" : disk->identity.uid;
}

static int write_binding(void *context, struct error *err)
{
    const struct disk *disk = context;

    if (disk->provider &&
        (store_query(refuse_if_attached, NULL, err,
                     "SELECT id FROM disks WHERE key_uid = ? AND id <> ?", "tt", key_uid(disk),
                     disk->id) < 0 ||
         store_exec(err, "DELETE FROM disks WHERE key_uid = ?", "t", key_uid(disk)) < 0))
        return -1;
    return store_exec(err, "REPLACE INTO disks VALUES (?, ?, ?, ?)", "tttt", disk->id,
                      disk->selector, drive_uid(disk), key_uid(disk));
}

int binding_save(const struct disk *disk, const struct binding *old, struct error *err)
{
    if (binding_has_header(old) && strcmp(old->key_uid, key_uid(disk)) != 0 && !disk->is_virtual)
        return fail(err, ERR_IDENTITY_CHANGED,
                    "%s now has the header of another disk; DELETE /v1/disks/%s and restart to "
                    "accept it",
                    disk->selector, disk->id);
    if (old->exists && !strcmp(old->selector, disk->selector) &&
        !strcmp(old->drive_uid, drive_uid(disk)) && !strcmp(old->key_uid, key_uid(disk)))
        return 0;
    return store_transact("disk.bind", write_binding, (void *)disk, err);
}

int binding_forget(const char *id, struct error *err)
{
    return store_exec(err, "DELETE FROM disks WHERE id = ?", "t", id);
}
