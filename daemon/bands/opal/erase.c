/* The two ways to destroy data, each with a read-back that shows it. */
#include <inttypes.h>

#include "daemon/bands/opal/intent.h"
#include "daemon/bands/opal/keys.h"
#include "daemon/bands/opal/operations.h"
#include "daemon/bands/opal/samples.h"

/* Unreadable sectors must not keep anybody from erasing a failing drive. */
static void sample_band(struct opal *opal, uint32_t id, size_t limit,
                        struct erase_evidence *evidence)
{
    struct range pieces[MAX_BAND_COUNT];
    struct band_table table;
    struct error why;

    opal_describe_bands(opal, &table);
    size_t count = band_extents(&table, band_find(&table, id), pieces);
    if (opal_sample_before(opal->device.driver, pieces, count, limit, evidence, &why) < 0)
        opal_warn(opal, "band %u: %s", id, why.detail);
}

static void sample_again(struct opal *opal, struct erase_evidence *evidence)
{
    struct error why;

    if (opal_sample_after(opal->device.driver, evidence, &why) < 0)
        opal_warn(opal, "the erasure is unproven, because reading back failed: %s", why.detail);
}

/* Makes a band read-only for sampling, under an intent that would put its locks back. */
static int hold_read_only(struct opal *opal, uint32_t id, struct error *err)
{
    struct opal_intent restore = opal_intent_new(opal, INTENT_APPLY, id);
    struct opal_range held = opal->ranges[id];

    if (held.read_lock == LOCK_LOCKED)
        held.read_lock = LOCK_UNLOCKED;
    held.write_lock = LOCK_LOCKED;
    if (opal_intent_begin(opal, &restore, err) < 0 || opal_hide_shadow_mbr(opal, err) < 0)
        return -1;
    return opal_apply_range(opal, id, held, err);
}

static int replace_media_key(struct opal *opal, const struct opal_intent *intent,
                             struct erase_evidence *evidence, bool *ret_sampled, struct error *err)
{
    /* Write-locked from here on, so finishing after a crash destroys nothing written since. */
    if (hold_read_only(opal, intent->id, err) < 0)
        return -1;
    sample_band(opal, intent->id, EVIDENCE_MAX_SAMPLES, evidence);
    if (opal_intent_record(opal, intent, err) < 0 || opal_intent_replace_media_key(opal, err) < 0)
        return -1;
    sample_again(opal, evidence);
    *ret_sampled = true;

    const struct erase_sample *unchanged = evidence_find_unchanged(evidence);
    if (!unchanged)
        return 0;
    opal->change.can_undo = true;
    return fail(err, ERR_NOT_VERIFIED,
                "the drive reported an erasure, but the sector at %" PRIu64 " reads as before; "
                "treat the data as intact, and destroy it some other way",
                unchanged->range.offset_bytes);
}

int opal_erase(struct provider *provider, uint32_t id, const struct band *after,
               struct auth_key new_key, struct erase_evidence *evidence, struct error *err)
{
    struct opal *opal = opal_of(provider);
    struct opal_intent intent;
    bool sampled = false;

    if (opal_begin(opal, id, err) < 0 || opal_require_band(opal, id, err) < 0 ||
        opal_intent_replace_band(opal, id, after, opal_pin(new_key.span), &intent, err) < 0 ||
        opal_drop_caches(opal, err) < 0)
        return -1;
    intent.kind = INTENT_ERASE;
    evidence->method = "opal-genkey";
    if (replace_media_key(opal, &intent, evidence, &sampled, err) == 0 &&
        opal_intent_complete(opal, err) == 0)
        return 0;
    if (!sampled)
        evidence->count = 0;
    return opal_intent_recover(opal, err);
}

/* Only a caller whose key is proven may have locked bands opened for sampling. */
static int sample_bands(struct opal *opal, bool may_unlock, struct erase_evidence *evidence,
                        struct error *err)
{
    struct band_table table;

    opal_describe_bands(opal, &table);
    for (size_t i = 0; i < table.count; i++) {
        uint32_t id = table.bands[i].id;
        size_t share = (EVIDENCE_MAX_SAMPLES - evidence->count) / (table.count - i);

        if (table.bands[i].security.read_lock != LOCK_LOCKED) {
            sample_band(opal, id, share, evidence);
        } else if (may_unlock) {
            int held = hold_read_only(opal, id, err);

            if (held == 0)
                sample_band(opal, id, share, evidence);
            if ((held < 0 || opal_intent_complete(opal, err) < 0) &&
                opal_intent_recover(opal, err) < 0)
                return -1;
        }
    }
    return 0;
}

/* A revert is the last resort, so a drive that cannot be sampled only goes without evidence. */
static void sample_drive(struct opal *opal, bool may_unlock, struct erase_evidence *evidence)
{
    const struct opal_features *features = &opal->device.features;
    struct range whole = {0, opal->provider.size_bytes};
    struct error why;
    bool known = opal_refresh(opal, OPAL_EVERY_RANGE, &why) == 0;

    if (known && may_unlock)
        known = opal_hide_shadow_mbr(opal, &why) == 0;
    /* A shadow MBR vanishes whether or not the data does. */
    if (features->mbr_enabled && !features->mbr_done)
        return;
    if (known)
        sample_bands(opal, may_unlock, evidence, &why);
    else
        opal_sample_before(opal->device.driver, &whole, 1, EVIDENCE_MAX_SAMPLES, evidence, &why);
}

/* The admin key stands for the owner key that it replaced, if the kernel could not change that. */
static int find_owner_key(struct opal *opal, struct span pin, struct secret **ret_key,
                          struct error *err)
{
    AUTO_SECRET struct secret *kept = NULL;

    if (opal_is_admin_key(opal, pin) &&
        keystore_load(opal->provider.uid, KEY_SLOT_SID, KEY_CURRENT, &kept, err) < 0)
        return -1;
    if (kept && opal_device_activate(&opal->device, secret_span(kept), err) == 0) {
        *ret_key = TAKE(kept);
        return 0;
    }
    if ((kept && err->code != ERR_WRONG_KEY) || opal_device_activate(&opal->device, pin, err) < 0) {
        if (err->code != ERR_WRONG_KEY)
            return -1;
        return fail(err, ERR_WRONG_KEY,
                    "that is not the drive's owner (SID) key; give that key, or the PSID on the "
                    "drive's label");
    }
    *ret_key = secret_copy(pin);
    return 0;
}

static int check_reverted(struct opal *opal, bool was_active, struct erase_evidence *evidence,
                          struct error *err)
{
    const struct opal_features *features = &opal->device.features;
    struct error why;

    opal_forget(opal);
    if (opal_drop_caches(opal, &why) < 0)
        opal_warn(opal, "the page cache may still hold the old contents: %s", why.detail);
    if (opal_device_discover(&opal->device, err) < 0)
        return -1;
    if (features->locking_enabled)
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive reported a revert but is still set up; treat the data as intact");
    opal_hold_admin_key(opal, (struct span){0});
    if (was_active)
        sample_again(opal, evidence);
    else
        opal_warn(opal, "locking was off, so the drive lost its owner but may keep its data");
    return 0;
}

int opal_revert(struct provider *provider, struct auth_key key, bool key_is_psid,
                struct erase_evidence *evidence, struct error *err)
{
    struct opal *opal = opal_of(provider);
    struct driver *driver = opal->device.driver;
    AUTO_SECRET struct secret *owner_key = NULL;
    struct span pin = opal_pin(key.span);
    struct error ignored;

    if (driver->ops->verify(driver, err) < 0 || opal_device_discover(&opal->device, err) < 0)
        return -1;
    bool active = opal->device.features.locking_enabled;
    if (active && !key_is_psid) {
        if (find_owner_key(opal, pin, &owner_key, err) < 0)
            return -1;
        pin = secret_span(owner_key);
    }
    evidence->method = key_is_psid ? "opal-psid-revert" : "opal-revert";
    /* Pages that cannot be written back belong to data that is about to go. */
    opal_drop_caches(opal, &ignored);
    if (active)
        sample_drive(opal, !key_is_psid, evidence);
    if (opal_device_revert(&opal->device, pin, key_is_psid, err) < 0) {
        if (err->code == ERR_WRONG_KEY && key_is_psid)
            return fail(err, ERR_WRONG_KEY,
                        "the drive refused the PSID; copy it from the label without dashes or "
                        "spaces, minding 0 and O");
        return -1;
    }
    return check_reverted(opal, active, evidence, err);
}
