/* A disk's lifetime, and what other threads may ask of it. */
#include "daemon/disks/disk.h"

#include "daemon/bands/software/software.h"
#include "daemon/base/text.h"
#include "daemon/keys/settle.h"

struct disk *disk_new(const struct config *config, const char *id, const char *selector,
                      bool is_virtual)
{
    struct disk *disk = xcalloc(1, sizeof *disk);
    char queue_name[80];

    FORMAT(disk->id, "%s", id);
    FORMAT(queue_name, "the disk %s", id);
    disk->selector = xstrdup(selector);
    disk->is_virtual = is_virtual;
    disk->is_file = is_virtual;
    disk->config = config;
    disk->queue =
        queue_new(queue_name, config->limits.queue_depth, config->limits.drive_timeout_s * 1000);
    disk->references = 1;
    disk->counters.allocated_bytes = -1;
    pthread_mutex_init(&disk->mutex, NULL);
    disk_publish(disk, NULL);
    return disk;
}

struct disk *disk_ref(struct disk *disk)
{
    disk->references++;
    return disk;
}

void disk_unref(struct disk *disk)
{
    if (--disk->references)
        return;
    queue_free(disk->queue);
    disk_summary_unref(disk->summary);
    pthread_mutex_destroy(&disk->mutex);
    free(disk->selector);
    free(disk);
}

const char *disk_id(const struct disk *disk)
{
    return disk->id;
}

int disk_submit(struct disk *disk, struct task *task, struct error *err)
{
    return queue_push(disk->queue, task, err);
}

struct disk_counters *disk_counters(struct disk *disk)
{
    return &disk->counters;
}

bool disk_is_unresponsive(struct disk *disk)
{
    const uint64_t patience_s = 10;

    return queue_silent_ms(disk->queue) >
           1000 * min_u64(patience_s, disk->config->limits.drive_timeout_s);
}

const char *disk_state_name(struct disk *disk, const struct disk_summary *summary)
{
    static const char *const names[] = {[DISK_STARTING] = "starting",
                                        [DISK_READY] = "ready",
                                        [DISK_ABSENT] = "absent",
                                        [DISK_FAILED] = "failed"};

    return disk_is_unresponsive(disk) ? "unresponsive" : names[summary->state];
}

int disk_require_ready(struct disk *disk, struct error *err)
{
    if (disk->removed)
        return fail(err, ERR_NOT_FOUND, "the disk %s has been deleted", disk->id);
    if (disk->driver && disk->driver->ops->verify(disk->driver, err) < 0) {
        /* A request that runs between the steps of another must not close the drive under it. */
        if (queue_is_yielding())
            return -1;
        disk_detach(disk, err);
    }
    if (!disk->driver)
        disk_attach(disk);
    if (disk->driver)
        return 0;
    return fail(err,
                disk->problem.code == ERR_IDENTITY_CHANGED || disk->problem.code == ERR_IN_USE
                    ? disk->problem.code
                    : ERR_DISK_UNAVAILABLE,
                "%s is not available: %s", disk->id, disk->problem.detail);
}

int disk_require_provider(const struct disk *disk, struct error *err)
{
    if (disk->relinquished)
        return fail_status(err, ERR_NOT_SUPPORTED, STATUS_INVALID_DEVICE_REQUEST,
                           "the bands of %s are relinquished until the daemon restarts", disk->id);
    if (!disk->provider)
        return fail_status(err, ERR_NOT_SUPPORTED, STATUS_INVALID_DEVICE_REQUEST,
                           "%s has no bands (%s); activating it with \"provider\": \"software\" "
                           "formats it for software bands",
                           disk->id, disk->no_bands_reason);
    return 0;
}

int disk_settle_keys(struct disk *disk, struct call *call, struct error *err)
{
    if (!disk->provider || !disk->keys_unsettled)
        return 0;
    if (call && call->view)
        call->view->is_current = false;
    if (keys_settle(disk, err) < 0)
        return fail_within(err, "an earlier change of %s is not settled yet", disk->id);
    disk->keys_unsettled = false;
    return 0;
}

int disk_export_header(struct disk *disk, struct buffer *out, struct error *err)
{
    if (disk_require_ready(disk, err) < 0)
        return -1;
    if (!disk->provider || !disk->provider->volume)
        return fail(err, ERR_NOT_SUPPORTED, "%s has no software header", disk->id);
    return software_export_header(disk->provider, out, err);
}
