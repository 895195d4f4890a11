/* Taking a drive over, new or from another tool, and changing its admin key. */
#include "daemon/bands/opal/datastore.h"
#include "daemon/bands/opal/intent.h"
#include "daemon/bands/opal/keys.h"
#include "daemon/bands/opal/operations.h"

static int fail_foreign_owner(struct error *err)
{
    return fail(err, ERR_FOREIGN_OWNER,
                "another tool or host owns the drive; activate with adopt, its password and its "
                "scheme to keep the data, or revert with the PSID on its label to erase it");
}

static bool is_unowned(const struct opal_features *features)
{
    return !features->locking_enabled && features->reports_owner && !features->sid_changed;
}

/* Switches locking on with the owner's key, which the admin starts with too. */
static int enable_locking(struct opal *opal, struct span pin, struct error *err)
{
    if (opal_device_activate(&opal->device, pin, err) < 0 ||
        opal_device_discover(&opal->device, err) < 0)
        return -1;
    if (!opal->device.features.locking_enabled)
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive accepted the activation but locking is still off; do not rely on "
                    "this drive");
    return 0;
}

/*
 * While locking is off, the only call that tests the owner's key without destroying anything is
 * the one that switches locking on. That locks nothing, and is the next step in any case.
 */
static int log_in_as_owner(struct opal *opal, struct span pin, struct error *err)
{
    if (opal_device_discover(&opal->device, err) < 0)
        return -1;
    if (is_unowned(&opal->device.features))
        return fail(err, ERR_WRONG_KEY, "the drive has no owner, and so no admin key");
    if (!opal->device.features.locking_enabled && enable_locking(opal, pin, err) < 0)
        return -1;
    return opal_try_admin_key(opal, pin, err);
}

int opal_try_key(struct provider *provider, int32_t slot, struct auth_key key, struct error *err)
{
    struct opal *opal = opal_of(provider);

    if (slot == KEY_SLOT_ADMIN)
        return log_in_as_owner(opal, opal_pin(key.span), err);
    if (slot < 0)
        return fail(err, ERR_NOT_FOUND, "an Opal drive has no key in slot %d", slot);
    if (opal_refresh(opal, (uint32_t)slot, err) < 0)
        return -1;
    return opal_check_band_key(opal, (uint32_t)slot, opal_pin(key.span), err);
}

/* Where the drive says that it has an owner, no try of theirs is spent on finding that out. */
static int take_ownership(struct opal *opal, struct span pin, struct error *err)
{
    const struct opal_features *features = &opal->device.features;

    if (features->locking_enabled || features->sid_changed)
        return opal_is_admin_key(opal, pin) ? log_in_as_owner(opal, pin, err)
                                            : fail_foreign_owner(err);
    if (features->sid_blocked)
        return fail(err, ERR_SID_BLOCKED,
                    "the host's firmware blocked ownership of the drive at boot (Block SID); "
                    "disable that in the firmware setup, and power-cycle the drive");
    if (opal_device_take_ownership(&opal->device, pin, err) < 0) {
        if (err->code != ERR_WRONG_KEY)
            return -1;
        if (!opal_is_admin_key(opal, pin))
            return fail_foreign_owner(err);
    }
    if (enable_locking(opal, pin, err) == 0 && opal_try_admin_key(opal, pin, err) == 0)
        return 0;
    if (err->code != ERR_WRONG_KEY)
        return -1;
    return fail(err, ERR_NOT_VERIFIED,
                "the drive accepted an owner key but does not answer to it; do not rely on it");
}

/* The table comes last: until it is there the drive counts as not activated. */
static int set_up_global_band(struct opal *opal, struct span pin, struct error *err)
{
    struct opal_login login = {opal_user_of(GLOBAL_BAND_ID), pin};

    if (!opal_is_unfinished(opal))
        return fail(err, ERR_ALREADY_ACTIVATED, "the drive is already activated");
    if (opal_datastore_choose_area(opal, err) < 0 ||
        opal_enroll_user(opal, GLOBAL_BAND_ID, err) < 0 || opal_send_key(opal, login, err) < 0 ||
        opal_verify_user_key(opal, GLOBAL_BAND_ID, pin, err) < 0)
        return -1;
    opal->table.entries[GLOBAL_BAND_ID] =
        (struct opal_entry){.flags = ENTRY_USER_KEY, .key_serial = opal_new_key_serial()};
    return opal_datastore_save(opal, "opal.table_commit", err);
}

/* A table that another host's bandd left keeps its labels, metadata and band keys. */
static int adopt_bands(struct opal *opal, struct error *err)
{
    if (opal_intent_settle(opal, err) < 0)
        return -1;
    for (uint32_t id = 0; id < opal->range_count; id++) {
        struct opal_entry *entry = &opal->table.entries[id];

        if (!opal_band_exists(opal, id))
            continue;
        if (!entry->flags) {
            entry->key_serial = opal_new_key_serial();
            entry->flags = (opal->ranges[id].read_lock == LOCK_UNLOCKED ? ENTRY_OPEN_READ : 0) |
                           (opal->ranges[id].write_lock == LOCK_UNLOCKED ? ENTRY_OPEN_WRITE : 0);
        }
        entry->flags |= ENTRY_ADOPTED;
        entry->extent = opal->ranges[id].extent;
    }
    opal->table.has_adopted_digest = false;
    return opal_datastore_save(opal, "opal.table_commit", err);
}

int opal_activate(struct provider *provider, const struct activation *activation, struct error *err)
{
    struct opal *opal = opal_of(provider);
    struct driver *driver = opal->device.driver;
    struct span pin = opal_pin(activation->admin_key.span);

    if (activation->disable_sid)
        return fail(err, ERR_NOT_SUPPORTED,
                    "Linux cannot disable an Opal drive's SID authority; activate without that");
    if (driver->ops->verify(driver, err) < 0 || opal_discover(opal, err) < 0)
        return -1;
    if (activation->adopt && is_unowned(&opal->device.features))
        return fail(err, ERR_NOT_ACTIVATED,
                    "the drive has no owner, so there is nothing to adopt; activate it plainly");
    if ((activation->adopt ? log_in_as_owner(opal, pin, err) : take_ownership(opal, pin, err)) < 0)
        return -1;
    opal_forget(opal);
    if (opal_read_state(opal, OPAL_EVERY_RANGE, err) < 0)
        return -1;
    if (activation->adopt)
        return adopt_bands(opal, err);
    return set_up_global_band(opal, opal_pin(activation->global_key.span), err);
}

/* The owner (SID) key is the admin key until that first changes; from then on it is kept apart. */
static int keep_owner_key(struct opal *opal, struct secret **ret_key, struct error *err)
{
    const char *uid = opal->provider.uid;
    AUTO_SECRET struct secret *kept = NULL;

    if (keystore_load(uid, KEY_SLOT_SID, KEY_CURRENT, &kept, err) < 0)
        return -1;
    if (kept && opal_device_activate(&opal->device, secret_span(kept), err) == 0) {
        *ret_key = TAKE(kept);
        return 0;
    }
    /* A kept key is stale if a crash came just after the owner key was changed. */
    if ((kept && err->code != ERR_WRONG_KEY) ||
        keystore_put(uid, KEY_SLOT_SID, opal_admin_key(opal), err) < 0 ||
        keystore_await_escrow(uid, err) < 0)
        return -1;
    *ret_key = secret_copy(opal_admin_key(opal));
    return 0;
}

static void change_owner_key(struct opal *opal, struct span old_pin)
{
    struct opal_device *device = &opal->device;
    struct error why;

    if (!opal->can_change_sid)
        opal_warn(opal, "this kernel cannot change the drive's owner (SID) key (Linux 6.13 can): "
                        "the first admin key can still revert the drive or, with other tools, "
                        "change that key; bandd keeps it stored");
    else if (opal_device_set_sid_key(device, old_pin, opal_admin_key(opal), &why) < 0 ||
             opal_device_activate(device, opal_admin_key(opal), &why) < 0 ||
             keystore_destroy(opal->provider.uid, KEY_SLOT_SID, KEY_CURRENT, &why) < 0)
        opal_warn(opal, "the earlier owner (SID) key may still revert the drive: %s", why.detail);
}

static int replace_admin_key(struct opal *opal, struct span pin, struct error *err)
{
    if (opal_send_key(opal, (struct opal_login){OPAL_AUTHORITY_ADMIN, pin}, err) < 0)
        return -1;
    if (opal_try_admin_key(opal, pin, err) == 0)
        return 0;
    if (err->code != ERR_WRONG_KEY)
        return -1;
    return fail(err, ERR_NOT_VERIFIED,
                "the drive accepted a new admin key but does not answer to it; do not rely on "
                "this drive");
}

int opal_set_admin_key(struct provider *provider, struct auth_key key, struct auth_key new_key,
                       struct error *err)
{
    struct opal *opal = opal_of(provider);
    AUTO_SECRET struct secret *owner_key = NULL;
    struct error why;

    if (opal_discover(opal, err) < 0 || opal_try_admin_key(opal, opal_pin(key.span), err) < 0 ||
        opal_begin(opal, OPAL_EVERY_RANGE, err) < 0 || keep_owner_key(opal, &owner_key, err) < 0)
        return -1;
    struct opal_intent intent = opal_intent_new(opal, INTENT_ADMIN_KEY, GLOBAL_BAND_ID);
    opal_remember_adopted_key(opal);
    if (opal_intent_record(opal, &intent, err) < 0 ||
        replace_admin_key(opal, opal_pin(new_key.span), err) < 0)
        return -1;
    /* Settles the intent under the new key; if that fails, the next request does. */
    if (opal_refresh(opal, OPAL_EVERY_RANGE, &why) < 0)
        opal_warn(opal, "%s", why.detail);
    change_owner_key(opal, secret_span(owner_key));
    return 0;
}
