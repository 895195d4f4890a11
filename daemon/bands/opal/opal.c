#include "daemon/bands/opal/opal.h"

#include "daemon/bands/opal/datastore.h"
#include "daemon/bands/opal/keys.h"
#include "daemon/bands/opal/operations.h"
#include "daemon/bands/opal/transport.h"
#include "daemon/base/text.h"

static uint32_t max_band_count(const struct opal *opal)
{
    uint32_t ranges = opal->range_count ? opal->range_count : OPAL_RANGE_COUNT;
    uint32_t count = (uint32_t)min_u64(ranges, opal->device.features.user_count);

    /* Another tool may have used a range for which there is no user. */
    for (uint32_t id = count; id < opal->range_count; id++)
        if (opal_band_exists(opal, id))
            count = id + 1;
    return count;
}

static const char *limitation(const struct opal *opal)
{
    if (!opal_block_sizes_agree(opal))
        return "the drive's Opal block size differs from its sector size, so only a revert works";
    if (!opal->can_change_sid)
        return "a band cannot be writable but unreadable; this kernel cannot change the owner "
               "(SID) key, which Linux 6.13 can";
    return "a band cannot be writable but unreadable";
}

/* Locking is on well before an activation is complete, and only the admin can see the rest. */
static bool is_activated(struct opal *opal)
{
    struct error ignored;

    if (!opal->device.features.locking_enabled) {
        opal_forget(opal);
        return false;
    }
    if (!opal->admin_key || (opal->table_loaded && opal->table_found))
        return true;
    return opal_read_state(opal, OPAL_EVERY_RANGE, &ignored) < 0 || !opal_is_unfinished(opal);
}

static int capabilities(struct provider *provider, struct band_capabilities *ret_capabilities,
                        struct error *err)
{
    struct opal *opal = opal_of(provider);
    const struct opal_features *features = &opal->device.features;

    if (opal_device_discover(&opal->device, err) < 0)
        return -1;
    bool activated = is_activated(opal);
    *ret_capabilities = (struct band_capabilities){
        .activated = activated,
        .sid_secured = features->reports_owner ? features->sid_changed : activated,
        .band_crossing = features->band_crossing,
        .min_key_bytes = 1,
        .max_key_bytes = OPAL_PIN_MAX_BYTES,
        .max_band_count = max_band_count(opal),
        .metadata_bytes = OPAL_STORE_BYTES,
        .alignment_bytes = (uint64_t)features->alignment_blocks * provider->sector_bytes,
        .alignment_offset_bytes = (uint64_t)features->lowest_aligned_lba * provider->sector_bytes,
        .can_change_sid = opal->can_change_sid,
        .limits_wrong_keys = true,
        .limitation = limitation(opal),
    };
    return 0;
}

static int list(struct provider *provider, struct band_table *ret_table, struct error *err)
{
    struct opal *opal = opal_of(provider);

    if (opal_refresh(opal, OPAL_EVERY_RANGE, err) < 0)
        return -1;
    /* A warm reboot or a replug leaves bands open, and the kernel without requests for them. */
    opal_save_for_resume(opal);
    opal_describe_bands(opal, ret_table);
    return 0;
}

static void use_admin_key(struct provider *provider, struct span key)
{
    opal_hold_admin_key(opal_of(provider), key.bytes ? opal_pin(key) : key);
}

static void close_provider(struct provider *provider)
{
    struct opal *opal = opal_of(provider);

    opal_hold_admin_key(opal, (struct span){0});
    secret_free(opal->refused_key);
    free(opal);
}

static const struct provider_ops ops = {
    .name = "opal",
    .capabilities = capabilities,
    .list = list,
    .try_key = opal_try_key,
    .use_admin_key = use_admin_key,
    .activate = opal_activate,
    .revert = opal_revert,
    .set_admin_key = opal_set_admin_key,
    .create = opal_create,
    .set_location = opal_set_location,
    .set_security = opal_set_security,
    .read_metadata = opal_read_metadata,
    .write_metadata = opal_write_metadata,
    .remove = opal_remove,
    .erase = opal_erase,
    .close = close_provider,
};

static bool is_whole_drive(const char *transport)
{
    return !strcmp(transport, "nvme") || !strcmp(transport, "sata");
}

static int check_drive(struct opal_device *device, struct error *err)
{
    const struct opal_features *features = &device->features;

    /* From a partition or a mapped volume, the kernel would pass each call to the whole drive. */
    if (!is_whole_drive(device->driver->info.identity.transport))
        return fail(err, ERR_NOT_SUPPORTED,
                    "Opal takes a whole NVMe or SATA drive, not a %s device; use software bands",
                    device->driver->info.identity.transport);
    if (opal_device_check_kernel(device, err) < 0 || opal_device_discover(device, err) < 0)
        return -1;
    if (!features->is_opal2 || !features->locking_supported || features->user_count == 0)
        return fail(err, ERR_NOT_SUPPORTED,
                    "the drive's TCG support is not Opal 2 with locking; use software bands");
    if (!features->media_encryption)
        return fail(err, ERR_NOT_SUPPORTED,
                    "the drive can lock but does not encrypt; use software bands");
    size_t namespaces = opal_transport_namespace_count(device->driver);
    if (namespaces > 1)
        return fail(err, ERR_NOT_SUPPORTED,
                    "the drive has %zu namespaces, and an Opal lock or erasure would reach them "
                    "all; use a single namespace, or software bands",
                    namespaces);
    return 0;
}

int opal_open(struct driver *driver, struct provider **ret_provider, struct error *err)
{
    AUTO_FREE struct opal *opal = xcalloc(1, sizeof *opal);

    opal->device.driver = driver;
    if (check_drive(&opal->device, err) < 0)
        return -1;
    opal->can_change_sid = opal_device_can_set_sid_key(&opal->device);
    opal->provider = (struct provider){
        .ops = &ops,
        .size_bytes = driver->info.size_bytes,
        .sector_bytes = driver->info.sector_bytes,
        .slab_bytes = driver->info.slab_bytes,
    };
    FORMAT(opal->provider.uid, "opal:%s", driver->info.identity.uid);
    *ret_provider = &TAKE(opal)->provider;
    return 0;
}
