#include "daemon/bands/opal/state.h"

#include "daemon/bands/opal/datastore.h"
#include "daemon/bands/opal/intent.h"
#include "daemon/base/log.h"
#include "daemon/base/text.h"

void opal_warn(struct opal *opal, const char *format, ...)
{
    FORMAT_ARGUMENTS(opal->provider.warning, format);
    log_warning("%s: %s", opal->device.driver->info.path, opal->provider.warning);
}

bool opal_block_sizes_agree(const struct opal *opal)
{
    uint32_t block_bytes = opal->device.features.block_bytes;

    return block_bytes == 0 || block_bytes == opal->provider.sector_bytes;
}

void opal_forget(struct opal *opal)
{
    opal->range_count = 0;
    opal->table_loaded = false;
    memset(opal->saved_bits, 0, sizeof opal->saved_bits);
}

int opal_discover(struct opal *opal, struct error *err)
{
    if (opal_device_discover(&opal->device, err) < 0)
        return -1;
    if (!opal->device.features.locking_enabled)
        opal_forget(opal);
    if (!opal_block_sizes_agree(opal))
        return fail(err, ERR_NOT_SUPPORTED,
                    "the drive's Opal firmware counts in blocks of %u bytes but its sectors have "
                    "%u, so bands would cover the wrong bytes; format the drive with %u-byte "
                    "sectors, or update its firmware",
                    opal->device.features.block_bytes, opal->provider.sector_bytes,
                    opal->device.features.block_bytes);
    return 0;
}

static int fail_refused(struct error *err)
{
    return fail(err, ERR_FOREIGN_OWNER,
                "the drive no longer accepts the stored admin key; import the right one, adopt "
                "the drive with its password, or erase it by reverting with its PSID");
}

/* Every sequence starts with this login, so a stale admin key costs one try in all. */
static int read_global_range(struct opal *opal, struct error *err)
{
    if (!opal->admin_key)
        return fail(err, ERR_FOREIGN_OWNER,
                    "another tool or host owns the drive; import its admin key, adopt it with its "
                    "password and scheme, or erase it by reverting with the PSID on its label");
    if (opal->refused_key && span_equal(secret_span(opal->refused_key), opal_admin_key(opal)))
        return fail_refused(err);

    struct opal_login login = {OPAL_AUTHORITY_ADMIN, opal_admin_key(opal)};
    if (opal_device_get_range(&opal->device, login, GLOBAL_BAND_ID, opal->ranges, err) == 0)
        return 0;
    if (err->code != ERR_WRONG_KEY)
        return -1;
    secret_free(opal->refused_key);
    opal->refused_key = secret_copy(login.key);
    opal_forget(opal);
    return fail_refused(err);
}

/* Nothing reports how many ranges a drive has, except its refusal of the next one. */
static int count_ranges(struct opal *opal, struct error *err)
{
    uint32_t count = 1;

    memset(opal->ranges + 1, 0, sizeof opal->ranges - sizeof *opal->ranges);
    while (count < OPAL_RANGE_COUNT && opal_read_range(opal, count, err) == 0)
        count++;
    if (count < OPAL_RANGE_COUNT && !opal->device.no_such_object)
        return -1;
    opal->range_count = count;
    return 0;
}

static int read_ranges(struct opal *opal, uint32_t wanted_id, struct error *err)
{
    if (opal->range_count == 0)
        return count_ranges(opal, err);
    for (uint32_t id = 1; id < opal->range_count; id++)
        if ((wanted_id == OPAL_EVERY_RANGE || wanted_id == id) &&
            opal_read_range(opal, id, err) < 0)
            return -1;
    return 0;
}

int opal_read_state(struct opal *opal, uint32_t id, struct error *err)
{
    if (opal_discover(opal, err) < 0)
        return -1;
    if (!opal->device.features.locking_enabled)
        return fail(err, ERR_NOT_ACTIVATED, "locking is off on this drive; activate it first");
    if (read_global_range(opal, err) < 0)
        return -1;
    if (!opal->table_loaded && opal_datastore_load(opal, err) < 0)
        return -1;
    return read_ranges(opal, id, err);
}

bool opal_is_unfinished(const struct opal *opal)
{
    const struct opal_range *global = &opal->ranges[GLOBAL_BAND_ID];

    for (uint32_t id = 1; id < opal->range_count; id++)
        if (opal_band_exists(opal, id))
            return false;
    return !opal->table_found && global->read_lock == LOCK_ALWAYS_UNLOCKED &&
           global->write_lock == LOCK_ALWAYS_UNLOCKED;
}

int opal_refresh(struct opal *opal, uint32_t id, struct error *err)
{
    if (opal_read_state(opal, id, err) < 0)
        return -1;
    if (opal_is_unfinished(opal))
        return fail(err, ERR_NOT_ACTIVATED, "the drive's activation was cut short; activate again");
    return opal_intent_settle(opal, err);
}

int opal_begin(struct opal *opal, uint32_t id, struct error *err)
{
    struct driver *driver = opal->device.driver;

    if (driver->ops->verify(driver, err) < 0)
        return -1;
    opal->table_loaded = false;
    return opal_refresh(opal, id, err);
}

bool opal_band_exists(const struct opal *opal, uint32_t id)
{
    return id == GLOBAL_BAND_ID ||
           (id < opal->range_count && opal->ranges[id].extent.length_bytes > 0);
}

int opal_require_band(const struct opal *opal, uint32_t id, struct error *err)
{
    if (!opal_band_exists(opal, id))
        return fail(err, ERR_NOT_FOUND, "the drive has no band %u; list its bands", id);
    return 0;
}

struct opal_entry opal_entry_of(const struct opal *opal, uint32_t id)
{
    struct opal_entry entry = opal->table.entries[id];

    if (!(entry.flags & (ENTRY_USER_KEY | ENTRY_ADOPTED)))
        entry = (struct opal_entry){.flags = ENTRY_USER_KEY | ENTRY_ADOPTED};
    entry.extent = opal->ranges[id].extent;
    return entry;
}

void opal_entry_set_security(struct opal_entry *entry, const struct band_security *security)
{
    entry->flags &= (uint8_t) ~(ENTRY_OPEN_READ | ENTRY_OPEN_WRITE);
    entry->flags |= ENTRY_RESUME;
    if (security->read_lock == LOCK_UNLOCKED)
        entry->flags |= ENTRY_OPEN_READ;
    if (security->write_lock == LOCK_UNLOCKED)
        entry->flags |= ENTRY_OPEN_WRITE;
    memcpy(entry->security_metadata, security->metadata, BAND_TAG_BYTES);
}

static struct band describe_band(const struct opal *opal, uint32_t id)
{
    const struct opal_range *range = &opal->ranges[id];
    struct opal_entry entry = opal_entry_of(opal, id);
    struct band band = {
        .id = id,
        .location.range = range->extent,
        .security = {range->read_lock, range->write_lock},
        .reopen_read = range->read_lock == LOCK_LOCKED && (entry.flags & ENTRY_OPEN_READ),
        .reopen_write = range->write_lock == LOCK_LOCKED && (entry.flags & ENTRY_OPEN_WRITE),
        .key_serial = entry.key_serial,
    };

    if (id == GLOBAL_BAND_ID)
        band.location.range.length_bytes = opal->provider.size_bytes;
    memcpy(band.location.metadata, entry.location_metadata, BAND_TAG_BYTES);
    memcpy(band.security.metadata, entry.security_metadata, BAND_TAG_BYTES);
    return band;
}

void opal_describe_bands(const struct opal *opal, struct band_table *ret_table)
{
    ret_table->count = 0;
    for (uint32_t id = 0; id < opal->range_count; id++)
        if (opal_band_exists(opal, id))
            ret_table->bands[ret_table->count++] = describe_band(opal, id);
}
