#include "daemon/bands/opal/intent.h"

#include <sodium.h>

#include "daemon/bands/opal/datastore.h"
#include "daemon/bands/opal/keys.h"
#include "daemon/base/log.h"

struct opal_intent opal_intent_new(const struct opal *opal, enum opal_intent_kind kind, uint32_t id)
{
    return (struct opal_intent){kind, id, opal->ranges[id].read_lock, opal->ranges[id].write_lock,
                                opal_entry_of(opal, id)};
}

void opal_intent_set_key(const struct opal *opal, struct opal_intent *intent, struct span pin)
{
    intent->has_key = true;
    opal_seal_key(opal, pin, intent->sealed_key);
    intent->entry.flags = (uint8_t)((intent->entry.flags & ~ENTRY_ADOPTED) | ENTRY_USER_KEY);
    intent->entry.key_serial = opal_new_key_serial();
}

int opal_intent_replace_band(const struct opal *opal, uint32_t id, const struct band *band,
                             struct span pin, struct opal_intent *ret_intent, struct error *err)
{
    struct opal_intent intent = {INTENT_PLACE, id, LOCK_ALWAYS_UNLOCKED, LOCK_ALWAYS_UNLOCKED};

    if (band) {
        if (opal_check_locks(&band->security, err) < 0 || opal_require_user(opal, id, err) < 0)
            return -1;
        intent.read_lock = band->security.read_lock;
        intent.write_lock = band->security.write_lock;
        if (id != GLOBAL_BAND_ID)
            intent.entry.extent = band->location.range;
        memcpy(intent.entry.location_metadata, band->location.metadata, BAND_TAG_BYTES);
        opal_entry_set_security(&intent.entry, &band->security);
        opal_intent_set_key(opal, &intent, pin);
    }
    *ret_intent = intent;
    return 0;
}

int opal_intent_record(struct opal *opal, const struct opal_intent *intent, struct error *err)
{
    opal->table.intent = *intent;
    return opal_datastore_save(opal, "opal.table_intent", err);
}

int opal_intent_begin(struct opal *opal, const struct opal_intent *intent, struct error *err)
{
    opal->change.can_undo = true;
    opal->change.knows_before = true;
    opal->change.completed = false;
    opal->change.before = opal->ranges[intent->id];
    return opal_intent_record(opal, intent, err);
}

/* Passes on the result of a call that cannot be taken back. */
static int note_point_of_no_return(struct opal *opal, int result)
{
    if (opal->device.outcome == OPAL_OUTCOME_DONE || opal->device.outcome == OPAL_OUTCOME_UNKNOWN)
        opal->change.can_undo = false;
    return result;
}

int opal_intent_replace_media_key(struct opal *opal, struct error *err)
{
    int result = opal_device_replace_media_key(&opal->device, opal_admin_key(opal),
                                               opal->table.intent.id, err);

    return opal_as_admin(note_point_of_no_return(opal, result), err);
}

static int install_key(struct opal *opal, const struct opal_intent *intent, struct error *err)
{
    AUTO_SECRET struct secret *pin = NULL;
    uint8_t flags = opal->table.entries[intent->id].flags;
    bool enrolled = intent->kind != INTENT_PLACE &&
                    (flags & (ENTRY_USER_KEY | ENTRY_ADOPTED)) == ENTRY_USER_KEY;

    if (opal_unseal_key(opal, intent->sealed_key, &pin, err) < 0 ||
        (!enrolled && opal_enroll_user(opal, intent->id, err) < 0))
        return -1;
    struct opal_login login = {opal_user_of(intent->id), secret_span(pin)};
    bool could_undo = opal->change.can_undo;
    if (note_point_of_no_return(opal, opal_send_key(opal, login, err)) < 0)
        return -1;
    if (opal_verify_user_key(opal, intent->id, login.key, err) == 0)
        return 0;
    if (err->code == ERR_NOT_VERIFIED)
        opal->change.can_undo = could_undo;
    return -1;
}

/* The step that decides the change comes last: a new band's extent, or an existing one's key. */
static int change_drive(struct opal *opal, struct error *err)
{
    const struct opal_intent *intent = &opal->table.intent;
    struct opal_range wanted = {intent->entry.extent, intent->read_lock, intent->write_lock};
    bool key_first = intent->kind == INTENT_PLACE;

    if (intent->kind == INTENT_ADMIN_KEY)
        return 0;
    if (intent->has_key && key_first && install_key(opal, intent, err) < 0)
        return -1;
    if (opal_apply_range(opal, intent->id, wanted, err) < 0)
        return -1;
    return intent->has_key && !key_first ? install_key(opal, intent, err) : 0;
}

/* Ends the intent, whichever way it went. The kernel comes first, or a crash could skip it. */
static int close_intent(struct opal *opal, struct error *err)
{
    struct error why;

    if (opal_drop_caches(opal, &why) < 0)
        opal_warn(opal, "the page cache may still hold the band's old contents: %s", why.detail);
    if (opal->table.intent.kind == INTENT_ADMIN_KEY)
        memset(opal->saved_bits, 0, sizeof opal->saved_bits);
    opal_save_for_resume(opal);
    opal->table.intent = (struct opal_intent){INTENT_NONE};
    if (opal_datastore_save(opal, "opal.table_commit", err) < 0)
        return -1;
    opal->change.can_undo = opal->change.knows_before = false;
    return 0;
}

static int commit(struct opal *opal, struct error *err)
{
    const struct opal_intent *intent = &opal->table.intent;
    struct opal_entry *entry = &opal->table.entries[intent->id];

    if (!sodium_is_zero(entry->store_digest, OPAL_DIGEST_BYTES) &&
        sodium_is_zero(intent->entry.store_digest, OPAL_DIGEST_BYTES) &&
        opal_store_wipe(opal, intent->id, err) < 0)
        return -1;
    *entry = intent->entry;
    if (close_intent(opal, err) < 0)
        return -1;
    opal->change.completed = true;
    return 0;
}

/* Recorded before the band is writable again, so that no later data is erased by a repeat. */
static int note_erasure(struct opal *opal, struct error *err)
{
    struct opal_intent next = opal->table.intent;

    if (next.kind != INTENT_ERASE)
        return 0;
    next.kind = INTENT_APPLY;
    return opal_intent_record(opal, &next, err);
}

int opal_intent_complete(struct opal *opal, struct error *err)
{
    if (note_erasure(opal, err) < 0 || change_drive(opal, err) < 0)
        return -1;
    return commit(opal, err);
}

/* Would the drive answer the same if asked again? */
static bool is_final(const struct opal *opal, const struct error *err)
{
    return err->code == ERR_NOT_VERIFIED ||
           (opal->device.outcome == OPAL_OUTCOME_REFUSED && err->code != ERR_LOCKED_OUT);
}

/* Only a key may lift a read lock that the drive has set since; auto-unlock may then do so. */
static void respect_power_reset(const struct opal_range *now, enum lock_state *read_lock,
                                enum lock_state *write_lock)
{
    if (now->read_lock == LOCK_LOCKED && *read_lock == LOCK_UNLOCKED)
        *read_lock = *write_lock = LOCK_LOCKED;
}

static int undo(struct opal *opal, struct error *err)
{
    const struct opal_intent *intent = &opal->table.intent;
    uint32_t id = intent->id;
    struct opal_range before = opal->change.before;

    /* A lock that has taken hold cannot be told from a power reset's, so it is completed. */
    if (opal->change.knows_before && before.read_lock == LOCK_UNLOCKED && !intent->has_key &&
        intent->read_lock == LOCK_LOCKED && opal->ranges[id].read_lock == LOCK_LOCKED)
        return commit(opal, err);
    respect_power_reset(&opal->ranges[id], &before.read_lock, &before.write_lock);
    if (opal->change.knows_before && opal_apply_range(opal, id, before, err) < 0) {
        if (!is_final(opal, err))
            return -1;
        opal_warn(opal, "cannot restore the locks of band %u: %s", id, err->detail);
    }
    return close_intent(opal, err);
}

static int give_up_if_final(struct opal *opal, struct error *err)
{
    if (!is_final(opal, err))
        return -1;
    opal_warn(opal, "gave up an interrupted change of band %u: %s", opal->table.intent.id,
              err->detail);
    /* Remembered, so that even if the table cannot be written no poll tries the key again. */
    opal->change.can_undo = true;
    return undo(opal, err);
}

static int roll_forward(struct opal *opal, struct error *err)
{
    struct opal_intent *intent = &opal->table.intent;

    if (intent->kind == INTENT_ERASE && opal_intent_replace_media_key(opal, err) < 0)
        return give_up_if_final(opal, err);
    if (note_erasure(opal, err) < 0)
        return -1;
    respect_power_reset(&opal->ranges[intent->id], &intent->read_lock, &intent->write_lock);
    if (change_drive(opal, err) < 0)
        return give_up_if_final(opal, err);
    return commit(opal, err);
}

static int settle(struct opal *opal, struct error *err)
{
    const struct opal_intent *intent = &opal->table.intent;
    struct driver *driver = opal->device.driver;

    if (driver->ops->verify(driver, err) < 0 || opal_read_range(opal, intent->id, err) < 0)
        return -1;
    log_info("%s: settling an interrupted change of band %u", driver->info.path, intent->id);
    if (intent->has_key || intent->kind == INTENT_ADMIN_KEY)
        opal_clear_keyring(opal);

    bool in_place = range_equal(opal->ranges[intent->id].extent, intent->entry.extent);
    if (intent->kind == INTENT_PLACE)
        return in_place ? commit(opal, err) : close_intent(opal, err);
    /* Another tool has moved the range since, so the intent is about other bytes. */
    if (!in_place && intent->entry.extent.length_bytes > 0)
        return close_intent(opal, err);
    return opal->change.can_undo ? undo(opal, err) : roll_forward(opal, err);
}

int opal_intent_settle(struct opal *opal, struct error *err)
{
    if (opal->table.intent.kind == INTENT_NONE) {
        opal->change.can_undo = opal->change.knows_before = false;
        return 0;
    }
    if (settle(opal, err) == 0)
        return 0;
    opal->table_loaded = false;
    return fail_within(err, "an interrupted change is still unfinished");
}

int opal_intent_recover(struct opal *opal, struct error *err)
{
    struct error why;

    opal->table_loaded = false;
    if (opal_refresh(opal, GLOBAL_BAND_ID, &why) == 0)
        return opal->change.completed ? 0 : -1;
    if (opal->change.can_undo)
        return -1;
    return fail_within(err, "the change may yet take effect when the drive answers again");
}

int opal_intent_run(struct opal *opal, const struct opal_intent *intent, struct error *err)
{
    if (opal_intent_begin(opal, intent, err) < 0 || opal_intent_complete(opal, err) < 0)
        return opal_intent_recover(opal, err);
    return 0;
}
