/* Reading and setting a locking range, and what the kernel must be told about it. */
#include <inttypes.h>

#include "daemon/bands/opal/state.h"

int opal_as_admin(int result, struct error *err)
{
    if (result < 0 && err->code == ERR_WRONG_KEY)
        return fail(err, ERR_IO,
                    "the drive denies the admin a right that Opal gives it; if another tool put it "
                    "in single-user mode, use that tool or revert the drive");
    return result;
}

int opal_read_range(struct opal *opal, uint32_t id, struct error *err)
{
    struct opal_login login = {OPAL_AUTHORITY_ADMIN, opal_admin_key(opal)};
    struct opal_range range;

    if (opal_as_admin(opal_device_get_range(&opal->device, login, id, &range, err), err) < 0)
        return -1;
    if (range.bits == OPAL_BITS_UNKNOWN && id != GLOBAL_BAND_ID) {
        range.extent = opal->table.entries[id].extent;
        if (!range.extent.length_bytes || !range_fits(range.extent, opal->provider.size_bytes))
            return fail(err, ERR_NOT_SUPPORTED,
                        "range %u is locked for reading only, which Linux cannot describe; lock "
                        "or unlock it fully with the tool that did that",
                        id);
    }
    opal->ranges[id] = range;
    return 0;
}

int opal_check_locks(const struct band_security *security, struct error *err)
{
    /* The values rise with strictness. A laxer write lock is write-only now or after a reset. */
    if (security->write_lock < security->read_lock)
        return fail(err, ERR_NOT_SUPPORTED,
                    "Linux cannot make an Opal band writable but not readable, as read_lock %s "
                    "with write_lock %s would; make the write lock at least as strict",
                    lock_state_name(security->read_lock), lock_state_name(security->write_lock));
    return 0;
}

static enum opal_bits bits_for(const struct opal_range *range)
{
    if (range->read_lock == LOCK_LOCKED)
        return OPAL_BITS_LOCKED;
    return range->write_lock == LOCK_LOCKED ? OPAL_BITS_READ_ONLY : OPAL_BITS_OPEN;
}

static bool same_setup(const struct opal_range *a, const struct opal_range *b)
{
    return range_equal(a->extent, b->extent) &&
           (a->read_lock == LOCK_ALWAYS_UNLOCKED) == (b->read_lock == LOCK_ALWAYS_UNLOCKED) &&
           (a->write_lock == LOCK_ALWAYS_UNLOCKED) == (b->write_lock == LOCK_ALWAYS_UNLOCKED);
}

static int send_range(struct opal *opal, uint32_t id, const struct opal_range *wanted,
                      struct error *err)
{
    struct opal_device *device = &opal->device;
    struct span key = opal_admin_key(opal);
    enum opal_bits bits = opal->ranges[id].bits;
    bool needs_setup = bits == OPAL_BITS_UNKNOWN || !same_setup(&opal->ranges[id], wanted);

    if (needs_setup && id == GLOBAL_BAND_ID) {
        if (opal_device_set_range(device, key, id, wanted, err) < 0)
            return -1;
        bits = OPAL_BITS_OPEN;
        needs_setup = false;
    }
    /* Bits first, so that enabling a lock never briefly enforces a stale one. */
    if (bits != wanted->bits && opal_device_set_bits(device, key, id, wanted->bits, err) < 0)
        return -1;
    return needs_setup ? opal_device_set_range(device, key, id, wanted, err) : 0;
}

int opal_apply_range(struct opal *opal, uint32_t id, struct opal_range wanted, struct error *err)
{
    const struct opal_range *now = &opal->ranges[id];

    wanted.bits = bits_for(&wanted);
    if (same_setup(now, &wanted) && now->bits == wanted.bits)
        return 0;
    /* Before the lock, so that no crash leaves a request that would reopen it on resume. */
    if (wanted.bits == OPAL_BITS_LOCKED) {
        opal->saved_bits[id] = OPAL_BITS_UNKNOWN;
        if (opal_device_save_for_resume(&opal->device, opal_admin_key(opal), id, wanted.bits, err))
            return -1;
    }
    if (opal_as_admin(send_range(opal, id, &wanted, err), err) < 0 ||
        opal_read_range(opal, id, err) < 0)
        return -1;
    if (!same_setup(now, &wanted) || now->read_lock != wanted.read_lock ||
        now->write_lock != wanted.write_lock)
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive accepted the change but did not make it: range %u has offset "
                    "%" PRIu64 ", length %" PRIu64 ", read_lock %s and write_lock %s; do not "
                    "rely on this drive",
                    id, now->extent.offset_bytes, now->extent.length_bytes,
                    lock_state_name(now->read_lock), lock_state_name(now->write_lock));
    return 0;
}

int opal_hide_shadow_mbr(struct opal *opal, struct error *err)
{
    struct opal_device *device = &opal->device;

    if (!device->features.mbr_enabled || device->features.mbr_done)
        return 0;
    if (opal_as_admin(opal_device_set_mbr_done(device, opal_admin_key(opal), err), err) < 0 ||
        opal_device_discover(device, err) < 0)
        return -1;
    if (!device->features.mbr_done)
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive still shows its shadow MBR in place of the first sectors; switch "
                    "that off with the tool that enabled it");
    return 0;
}

int opal_drop_caches(struct opal *opal, struct error *err)
{
    struct driver *driver = opal->device.driver;

    return driver->ops->drop_caches ? driver->ops->drop_caches(driver, err) : 0;
}

void opal_save_for_resume(struct opal *opal)
{
    for (uint32_t id = 0; id < opal->range_count; id++) {
        bool ours = opal->table.entries[id].flags & ENTRY_RESUME;
        enum opal_bits bits = ours ? bits_for(&opal->ranges[id]) : OPAL_BITS_LOCKED;
        struct error why;

        /* A range without the flag is another tool's, unless it was ours until its deletion. */
        if (bits == opal->saved_bits[id] || (!ours && !opal->saved_bits[id]))
            continue;
        if (opal_device_save_for_resume(&opal->device, opal_admin_key(opal), id, bits, &why) < 0)
            opal_warn(opal, "band %u may not survive a suspend: %s", id, why.detail);
        opal->saved_bits[id] = bits;
    }
}
