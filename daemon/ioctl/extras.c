/* The requests on a disk that Windows has no control code for. */
#include "daemon/base/text.h"
#include "daemon/disks/data.h"
#include "daemon/ioctl/dispatch.h"
#include "daemon/keys/custody.h"

struct extra {
    struct disk *disk;
    struct call *call;
    json_t *filesystems;
    struct attempt attempt;
    uint32_t band_id;
    bool enabled;
};

static int admit(const struct extra *extra, enum role role, struct error *err)
{
    if (caller_authorise(extra->call->caller, role, extra->disk->id, err) < 0)
        return -1;
    return disk_require_ready(extra->disk, err);
}

/* For a change to what is stored about the disk's keys, after which its summary is out of date. */
static int change_custody(struct extra *extra, const char *action, const char *summary,
                          int (*act)(void *context, struct error *err), struct error *err)
{
    struct change change = {action, extra->disk->id, summary, act, extra};

    if (admit(extra, ROLE_ADMIN, err) < 0 || disk_require_provider(extra->disk, err) < 0)
        return -1;
    int result = call_perform(extra->call, &change, err);
    free(TAKE(extra->call->view));
    disk_publish(extra->disk, NULL);
    return result;
}

static int trim_free_space(void *context, struct error *err)
{
    struct extra *extra = context;
    struct driver *driver = extra->disk->driver;

    return driver->ops->trim_free_space(driver, extra->call->dry_run, &extra->call->progress,
                                        extra->filesystems, err);
}

int dispatch_trim_free_space(struct disk *disk, struct call *call, json_t *filesystems,
                             struct error *err)
{
    struct extra extra = {disk, call, filesystems};
    struct change change = {.action = "disk.trim_free_space",
                            .disk_id = disk->id,
                            .summary = "trim the free space of the mounted file systems",
                            .act = trim_free_space,
                            .context = &extra};

    if (admit(&extra, ROLE_OPERATOR, err) < 0)
        return -1;
    if (!disk->driver->ops->trim_free_space || (disk->provider && disk->provider->volume))
        return fail(err, ERR_NOT_SUPPORTED,
                    "%s has no file systems of its own; run fstrim where its export is mounted",
                    disk->id);
    if (!disk->geometry.can_trim)
        return fail(err, ERR_NOT_SUPPORTED, "%s cannot trim", disk->id);
    if (call->dry_run && trim_free_space(&extra, err) < 0)
        return -1;
    return call_perform(call, &change, err);
}

static int import_admin_key(void *context, struct error *err)
{
    struct extra *extra = context;
    struct provider *provider = extra->disk->provider;

    if (attempt_try(&extra->attempt, err) < 0 ||
        keystore_put(provider->uid, KEY_SLOT_ADMIN, extra->attempt.key.span, err) < 0 ||
        attempts_reset_slot(provider->uid, ATTEMPT_SLOT_REFUSED, err) < 0)
        return -1;
    if (provider->ops->use_admin_key)
        provider->ops->use_admin_key(provider, extra->attempt.key.span);
    return 0;
}

int dispatch_import_admin_key(struct disk *disk, struct call *call, struct span key,
                              struct error *err)
{
    struct extra extra = {disk, call};
    struct disk_view *view = NULL;

    if (admit(&extra, ROLE_ADMIN, err) < 0 || disk_require_provider(disk, err) < 0 ||
        disk_view(disk, call, &view, err) < 0)
        return -1;
    if (!view->capabilities.activated)
        return fail(err, ERR_NOT_ACTIVATED, "%s is not activated, so it has no admin key",
                    disk->id);
    extra.attempt = attempt_new(disk, &view->capabilities, KEY_SLOT_ADMIN, key);
    if (call->dry_run && attempt_rehearse(&extra.attempt, err) < 0)
        return -1;
    return change_custody(&extra, "disk.import_key", "store the admin key", import_admin_key, err);
}

static int set_auto_unlock(void *context, struct error *err)
{
    const struct extra *extra = context;

    return custody_set_auto_unlock(extra->disk->provider->uid, extra->band_id, extra->enabled, err);
}

int dispatch_set_auto_unlock(struct disk *disk, struct call *call, uint32_t band_id, bool enabled,
                             struct error *err)
{
    struct extra extra = {disk, call, .band_id = band_id, .enabled = enabled};
    char summary[64];

    FORMAT(summary, "turn auto_unlock %s for band %u", enabled ? "on" : "off", band_id);
    return change_custody(&extra, "band.update", summary, set_auto_unlock, err);
}

static int reset_attempts(void *context, struct error *err)
{
    const struct extra *extra = context;

    extra->disk->keys_unsettled = true;
    return attempts_reset(extra->disk->provider->uid, err);
}

int dispatch_reset_attempts(struct disk *disk, struct call *call, struct error *err)
{
    struct extra extra = {disk, call};

    return change_custody(&extra, "disk.reset_attempts", "forget the wrong keys tried so far",
                          reset_attempts, err);
}

int dispatch_foresee_move(struct disk *disk, struct call *call, struct range before,
                          struct range after, struct displacement *ret_displacement,
                          struct error *err)
{
    struct extra extra = {disk, call};

    if (admit(&extra, ROLE_OPERATOR, err) < 0 ||
        displacement_find(disk, call, before, after, ret_displacement, err) < 0 ||
        disk_claim(disk, ret_displacement->moved, ret_displacement->moved_count, err) < 0)
        return -1;
    disk_release(disk);
    return 0;
}
