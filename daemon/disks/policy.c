/* What the daemon does with stored keys on its own: reopening bands, and rotating old keys. */
#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/disks/disk.h"
#include "daemon/ioctl/band_client.h"

static int reopen(struct disk *disk, struct call *call, const struct band *band, struct error *err)
{
    struct band_request request = {.code = IOCTL_SET_BAND_SECURITY,
                                   .band_id = band->id,
                                   .has_security = true,
                                   .security = band->security};

    if (band->reopen_read)
        request.security.read_lock = LOCK_UNLOCKED;
    if (band->reopen_write)
        request.security.write_lock = LOCK_UNLOCKED;
    return band_submit(disk, call, &request, NULL, err);
}

void disk_auto_unlock(struct disk *disk)
{
    CLEANUP(call_clear) struct call call = {&caller_daemon, .options.use_stored_key = true};
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);
    struct error err;

    /* A busy drive or a full state directory may pass, so the next poll tries again. */
    disk->unlock_wanted = summary->problem[0] && !disk->is_file;
    for (size_t i = 0; i < summary->band_count && disk->provider; i++) {
        const struct band_summary *entry = &summary->bands[i];

        if (!entry->custody.auto_unlock || !(entry->band.reopen_read || entry->band.reopen_write) ||
            reopen(disk, &call, &entry->band, &err) == 0)
            continue;
        log_warning("%s: cannot unlock band %u: %s", disk->id, entry->band.id, err.detail);
        if (error_http_status(err.code) >= 500 && err.code != ERR_NOT_SUPPORTED &&
            err.code != ERR_NOT_VERIFIED)
            disk->unlock_wanted = true;
    }
}

static _Atomic(rotation_hook *) before_rotation;

void registry_before_rotation(rotation_hook *hook)
{
    before_rotation = hook;
}

static bool is_due(const struct disk *disk, const struct band_custody *custody)
{
    int64_t age_s = clock_unix_s() - custody->key_created_unix_s;

    return disk->config->keys.rotate_after_s && custody->key_stored &&
           age_s >= (int64_t)disk->config->keys.rotate_after_s;
}

bool disk_has_old_keys(struct disk *disk)
{
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);

    for (size_t i = 0; i < summary->band_count; i++)
        if (is_due(disk, &summary->bands[i].custody))
            return clock_monotonic_ms() >= disk->rotate_again_ms;
    return false;
}

static int rotate(struct disk *disk, uint32_t band_id, struct error *err)
{
    CLEANUP(call_clear)
    struct call call = {&caller_daemon,
                        .options = {.use_stored_key = true, .new_key_generated = true}};
    AUTO_SECRET struct secret *key = secret_random(GENERATED_KEY_BYTES);
    struct band_request request = {IOCTL_SET_BAND_SECURITY, .band_id = band_id, .has_new_key = true,
                                   .new_key = secret_span(key)};

    return band_submit(disk, &call, &request, NULL, err);
}

void disk_rotate_old_keys(struct disk *disk)
{
    /* A failure is seldom gone at the next poll, and each try is audited and may cost a drive's. */
    const uint64_t pause_after_failure_s = 3600;
    rotation_hook *hook = before_rotation;
    struct error err;

    if (!hook || !disk_has_old_keys(disk) || hook(disk->id, &err) < 0)
        return;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);
    for (size_t i = 0; i < summary->band_count && queue_yield(); i++) {
        uint32_t band_id = summary->bands[i].band.id;

        if (!is_due(disk, &summary->bands[i].custody) || rotate(disk, band_id, &err) == 0)
            continue;
        log_warning("%s: cannot rotate the key of band %u: %s", disk->id, band_id, err.detail);
        disk->rotate_again_ms =
            clock_monotonic_ms() +
            1000 * min_u64(pause_after_failure_s, disk->config->keys.rotate_after_s);
    }
}
