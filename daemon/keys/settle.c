#include "daemon/keys/settle.h"

#include "daemon/base/log.h"
#include "daemon/keys/custody.h"
#include "daemon/store/store.h"

struct settling {
    struct disk *disk;
    struct provider *provider;
    struct disk_view view;
    bool activating;
    struct activation activation;
};

static void use_admin_key(struct provider *provider, const struct secret *key)
{
    if (provider->ops->use_admin_key)
        provider->ops->use_admin_key(provider, key ? secret_span(key) : (struct span){0});
}

static int try_stored(struct settling *settling, int32_t slot, const struct secret *key,
                      bool *ret_works, struct error *err)
{
    struct attempt attempt =
        attempt_new(settling->disk, &settling->view.capabilities, slot, secret_span(key));

    attempt.is_stored = true;
    *ret_works = attempt_try(&attempt, err) == 0;
    return *ret_works || err->code == ERR_WRONG_KEY || err->code == ERR_NOT_FOUND ||
                   err->code == ERR_NOT_ACTIVATED || err->code == ERR_SID_BLOCKED
               ? 0
               : -1;
}

static int drop_pending(struct settling *settling, int32_t slot, struct error *err)
{
    const char *uid = settling->provider->uid;
    AUTO_SECRET struct secret *current = NULL;
    bool works = false;

    log_info("%s: the disk did not take the new key of slot %d", settling->disk->id, slot);
    if (keystore_set_aside(uid, slot, KEY_PENDING, err) < 0 ||
        custody_load_intact(uid, slot, KEY_CURRENT, &current, err) < 0)
        return -1;
    /* A right key gives back the try that the wrong one has just cost. */
    if (current && settling->view.capabilities.limits_wrong_keys)
        return try_stored(settling, slot, current, &works, err);
    return 0;
}

/* A restored key may work only on an old image of the disk, so the one that it displaces stays. */
static int promote_pending(const char *disk_uid, int32_t slot, struct error *err)
{
    if (keystore_set_aside(disk_uid, slot, KEY_CURRENT, err) < 0)
        return -1;
    return keystore_commit(disk_uid, slot, err);
}

static int read_activation(void *context, const struct store_row *row, struct error *err)
{
    struct settling *settling = context;

    settling->activating = true;
    settling->activation.adopt = store_int(row, 0);
    settling->activation.disable_sid = store_int(row, 1);
    return 0;
}

static int save_activation(void *context, struct error *err)
{
    const struct settling *settling = context;

    if (keystore_commit(settling->provider->uid, KEY_SLOT_ADMIN, err) < 0)
        return -1;
    return custody_finish_activation(settling->provider->uid, &settling->activation,
                                     &settling->view.table, err);
}

/* The drive has taken the admin key, so the only way is forward. */
static int finish_activation(struct settling *settling, const struct secret *admin_key,
                             struct error *err)
{
    struct provider *provider = settling->provider;
    struct disk_view *view = &settling->view;
    AUTO_SECRET struct secret *global_key = NULL;

    if (custody_load_intact(provider->uid, GLOBAL_BAND_ID, KEY_PENDING, &global_key, err) < 0 ||
        disk_view_refresh(settling->disk, view, err) < 0)
        return -1;
    settling->activation.admin_key = (struct auth_key){secret_span(admin_key)};
    if (global_key)
        settling->activation.global_key = (struct auth_key){secret_span(global_key), true};
    if ((!view->capabilities.activated || view->table_error.code) &&
        (provider->ops->activate(provider, &settling->activation, err) < 0 ||
         disk_view_refresh(settling->disk, view, err) < 0))
        return fail_within(err, "cannot finish the interrupted activation");
    if (view->table_error.code) {
        *err = view->table_error;
        return -1;
    }
    return store_transact("settle.activation", save_activation, settling, err);
}

static int settle_admin_key(struct settling *settling, struct error *err)
{
    struct provider *provider = settling->provider;
    AUTO_SECRET struct secret *pending = NULL;
    AUTO_SECRET struct secret *current = NULL;
    bool works = false;
    bool refused = false;

    if (custody_load_intact(provider->uid, KEY_SLOT_ADMIN, KEY_PENDING, &pending, err) < 0 ||
        custody_load_intact(provider->uid, KEY_SLOT_ADMIN, KEY_CURRENT, &current, err) < 0)
        return -1;
    if (pending && (provider->ops->capabilities(provider, &settling->view.capabilities, err) < 0 ||
                    try_stored(settling, KEY_SLOT_ADMIN, pending, &works, err) < 0))
        return -1;
    if (attempts_admin_key_was_refused(provider->uid, &refused, err) < 0)
        return -1;
    use_admin_key(provider, works ? pending : refused ? NULL : current);
    if (!pending)
        return 0;
    if (store_query(read_activation, settling, err,
                    "SELECT adopt, disable_sid FROM activations WHERE disk_uid = ?", "t",
                    provider->uid) < 0)
        return -1;
    if (works && settling->activating)
        return finish_activation(settling, pending, err);
    if (works)
        return promote_pending(provider->uid, KEY_SLOT_ADMIN, err);
    if (drop_pending(settling, KEY_SLOT_ADMIN, err) < 0)
        return -1;
    /* A drive without an owner has no tries to use up, and no right key to give them back. */
    if (!settling->view.capabilities.sid_secured &&
        attempts_reset_slot(provider->uid, KEY_SLOT_ADMIN, err) < 0)
        return -1;
    return custody_end_activation(provider->uid, err);
}

static int settle_record(struct settling *settling, const struct key_record *record,
                         struct error *err)
{
    const char *uid = settling->provider->uid;
    const struct disk_view *view = &settling->view;
    bool exists = view->capabilities.activated && (record->slot < 0 || view->table_error.code ||
                                                   band_find(&view->table, (uint32_t)record->slot));
    AUTO_SECRET struct secret *pending = NULL;
    bool works = false;

    if (record->state == KEY_CURRENT)
        return exists ? keystore_set_retiring(uid, record->slot, false, err)
                      : keystore_set_aside(uid, record->slot, KEY_CURRENT, err);
    if (!exists || record->slot < 0)
        return keystore_set_aside(uid, record->slot, KEY_PENDING, err);
    if (custody_load_intact(uid, record->slot, KEY_PENDING, &pending, err) < 0 ||
        (pending && try_stored(settling, record->slot, pending, &works, err) < 0))
        return -1;
    return works ? promote_pending(uid, record->slot, err)
                 : drop_pending(settling, record->slot, err);
}

int keys_settle(struct disk *disk, struct error *err)
{
    AUTO_FREE struct settling *settling = xcalloc(1, sizeof *settling);
    AUTO_FREE struct key_record *records = NULL;
    struct disk_view *view = &settling->view;
    size_t count = 0;

    settling->disk = disk;
    settling->provider = disk->provider;
    /* First, because a default key works only with the secrets that were restored beside it. */
    if (disk->provider->ops->reload_secrets &&
        disk->provider->ops->reload_secrets(disk->provider, err) < 0)
        return -1;
    if (settle_admin_key(settling, err) < 0 ||
        keystore_list(disk->provider->uid, &records, &count, err) < 0)
        return -1;
    view->is_current = false;
    for (size_t i = 0; i < count; i++) {
        if (records[i].slot < KEY_SLOT_SID ||
            (records[i].state == KEY_CURRENT && !records[i].retiring))
            continue;
        if (!view->is_current && disk_view_refresh(disk, view, err) < 0)
            return -1;
        if (view->table_error.code && view->table_error.code != ERR_FOREIGN_OWNER) {
            *err = view->table_error;
            return -1;
        }
        if (settle_record(settling, &records[i], err) < 0)
            return -1;
    }
    return 0;
}
