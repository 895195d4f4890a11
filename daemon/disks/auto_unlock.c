/* After a power reset, reopening the bands that were open before it. */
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
    struct error err;

    disk_publish(disk, NULL);
    if (!disk->unlock_wanted)
        return;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);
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
