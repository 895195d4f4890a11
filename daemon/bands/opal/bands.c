/* Creating, moving, locking, rekeying and deleting bands, and their metadata stores. */
#include <inttypes.h>

#include "daemon/bands/opal/datastore.h"
#include "daemon/bands/opal/intent.h"
#include "daemon/bands/opal/keys.h"
#include "daemon/bands/opal/operations.h"

static int begin_with_key(struct opal *opal, uint32_t id, struct auth_key key, struct error *err)
{
    if (opal_begin(opal, id, err) < 0)
        return -1;
    return opal_check_band_key(opal, id, opal_pin(key.span), err);
}

int opal_create(struct provider *provider, const struct band *band, struct auth_key key,
                struct error *err)
{
    struct opal *opal = opal_of(provider);
    struct opal_intent intent;

    if (opal_begin(opal, band->id, err) < 0)
        return -1;
    if (band->id >= opal->range_count || opal_band_exists(opal, band->id))
        return fail(err, ERR_NO_FREE_BAND, "the drive has no free range %u; delete a band first",
                    band->id);
    if (opal_intent_replace_band(opal, band->id, band, opal_pin(key.span), &intent, err) < 0 ||
        opal_drop_caches(opal, err) < 0)
        return -1;
    return opal_intent_run(opal, &intent, err);
}

int opal_set_location(struct provider *provider, uint32_t id, struct auth_key key,
                      const struct band_location *location, struct error *err)
{
    struct opal *opal = opal_of(provider);

    if (begin_with_key(opal, id, key, err) < 0)
        return -1;
    struct opal_intent intent = opal_intent_new(opal, INTENT_PLACE, id);
    memcpy(intent.entry.location_metadata, location->metadata, BAND_TAG_BYTES);
    if (id == GLOBAL_BAND_ID || range_equal(location->range, intent.entry.extent)) {
        opal->table.entries[id] = intent.entry;
        return opal_datastore_save(opal, "opal.table_commit", err);
    }
    intent.entry.extent = location->range;
    if (opal_drop_caches(opal, err) < 0)
        return -1;
    return opal_intent_run(opal, &intent, err);
}

int opal_remove(struct provider *provider, uint32_t id, struct auth_key key, struct error *err)
{
    struct opal *opal = opal_of(provider);
    struct opal_intent intent;

    if (begin_with_key(opal, id, key, err) < 0)
        return -1;
    if (opal->ranges[id].write_lock == LOCK_LOCKED || opal->ranges[id].read_lock == LOCK_LOCKED)
        return fail(err, ERR_BAND_LOCKED, "band %u is locked; unlock it, or delete it with erase",
                    id);
    if (opal_intent_replace_band(opal, id, NULL, (struct span){0}, &intent, err) < 0 ||
        opal_drop_caches(opal, err) < 0)
        return -1;
    return opal_intent_run(opal, &intent, err);
}

static void release_claim(struct driver *driver)
{
    driver->ops->release(driver);
}
DEFINE_AUTO(struct driver, release_claim)

/* A lock under a mounted file system would fail its writes and lose what it has not yet flushed. */
static int lock_unless_in_use(struct opal *opal, const struct opal_intent *intent,
                              struct error *err)
{
    struct driver *driver = opal->device.driver;
    struct range pieces[MAX_BAND_COUNT];
    struct band_table table;

    opal_describe_bands(opal, &table);
    size_t count = band_extents(&table, band_find(&table, intent->id), pieces);
    if (count > 0 && driver->ops->claim(driver, pieces, count, err) < 0)
        return fail_within(err, "cannot lock band %u", intent->id);
    __attribute__((unused)) AUTO(release_claim) struct driver *claimed = count > 0 ? driver : NULL;
    if (opal_drop_caches(opal, err) < 0)
        return -1;
    return opal_intent_run(opal, intent, err);
}

static bool newly_locked(enum lock_state before, enum lock_state after)
{
    return before != LOCK_LOCKED && after == LOCK_LOCKED;
}

/* Reopening after a power reset is one ioctl and changes no entry, so it needs no intent. */
static bool only_reopens(const struct opal *opal, const struct opal_intent *intent)
{
    const struct opal_entry *entry = &opal->table.entries[intent->id];
    const struct opal_range *now = &opal->ranges[intent->id];

    return !intent->has_key && entry->flags == intent->entry.flags &&
           !memcmp(entry->security_metadata, intent->entry.security_metadata, BAND_TAG_BYTES) &&
           (now->read_lock == LOCK_ALWAYS_UNLOCKED) ==
               (intent->read_lock == LOCK_ALWAYS_UNLOCKED) &&
           (now->write_lock == LOCK_ALWAYS_UNLOCKED) ==
               (intent->write_lock == LOCK_ALWAYS_UNLOCKED);
}

static int change_security(struct opal *opal, const struct opal_intent *intent, struct error *err)
{
    const struct opal_range *now = &opal->ranges[intent->id];
    struct opal_range wanted = {now->extent, intent->read_lock, intent->write_lock};

    if (newly_locked(now->read_lock, wanted.read_lock) ||
        newly_locked(now->write_lock, wanted.write_lock))
        return lock_unless_in_use(opal, intent, err);
    if (!only_reopens(opal, intent))
        return opal_intent_run(opal, intent, err);
    if (opal_apply_range(opal, intent->id, wanted, err) < 0)
        return -1;
    opal_save_for_resume(opal);
    return 0;
}

/* What the kernel saw while the band was locked or shadowed was errors, zeros or another disk. */
static void show_contents(struct opal *opal)
{
    struct driver *driver = opal->device.driver;
    struct error why;

    if (opal_drop_caches(opal, &why) < 0 ||
        (driver->ops->reread_partitions && driver->ops->reread_partitions(driver, &why) < 0))
        opal_warn(opal, "the band is unlocked, but the kernel's partitions may be stale: %s",
                  why.detail);
}

int opal_set_security(struct provider *provider, uint32_t id, struct auth_key key,
                      const struct auth_key *new_key, const struct band_security *security,
                      struct error *err)
{
    struct opal *opal = opal_of(provider);
    const struct opal_features *features = &opal->device.features;

    if ((security && opal_check_locks(security, err) < 0) || begin_with_key(opal, id, key, err) < 0)
        return -1;
    if (new_key && opal_require_user(opal, id, err) < 0)
        return -1;
    if (!new_key && !security)
        return 0;

    struct opal_intent intent = opal_intent_new(opal, INTENT_APPLY, id);
    bool hidden = intent.read_lock == LOCK_LOCKED || (features->mbr_enabled && !features->mbr_done);
    bool reveals = hidden && security && security->read_lock != LOCK_LOCKED;
    bool had_foreign_user = (intent.entry.flags & ENTRY_ADOPTED) && id != GLOBAL_BAND_ID;
    if (security) {
        intent.read_lock = security->read_lock;
        intent.write_lock = security->write_lock;
        opal_entry_set_security(&intent.entry, security);
    }
    if (new_key)
        opal_intent_set_key(opal, &intent, opal_pin(new_key->span));
    if ((reveals && opal_hide_shadow_mbr(opal, err) < 0) || change_security(opal, &intent, err) < 0)
        return -1;
    if (new_key && had_foreign_user)
        opal_warn(opal,
                  "the new key replaced that of Opal user %u; if cryptsetup made this range, it "
                  "can no longer unlock it",
                  opal_user_of(id));
    if (reveals)
        show_contents(opal);
    return 0;
}

static int check_store_range(struct range range, struct error *err)
{
    if (!range_fits(range, OPAL_STORE_BYTES))
        return fail(err, ERR_OUT_OF_RANGE,
                    "%" PRIu64 " bytes at %" PRIu64 " end past the %d bytes of a band's metadata",
                    range.length_bytes, range.offset_bytes, OPAL_STORE_BYTES);
    return 0;
}

int opal_read_metadata(struct provider *provider, uint32_t id, uint32_t offset_bytes,
                       uint8_t *bytes, uint32_t size_bytes, struct error *err)
{
    struct opal *opal = opal_of(provider);
    uint8_t contents[OPAL_STORE_BYTES];

    if (check_store_range((struct range){offset_bytes, size_bytes}, err) < 0 ||
        opal_refresh(opal, id, err) < 0 || opal_require_band(opal, id, err) < 0 ||
        opal_store_read(opal, id, contents, err) < 0)
        return -1;
    if (size_bytes > 0)
        memcpy(bytes, contents + offset_bytes, size_bytes);
    return 0;
}

int opal_write_metadata(struct provider *provider, uint32_t id, struct auth_key key,
                        uint32_t offset_bytes, struct span bytes, struct error *err)
{
    struct opal *opal = opal_of(provider);

    if (check_store_range((struct range){offset_bytes, bytes.size_bytes}, err) < 0 ||
        begin_with_key(opal, id, key, err) < 0)
        return -1;
    return bytes.size_bytes ? opal_store_write(opal, id, offset_bytes, bytes, err) : 0;
}
