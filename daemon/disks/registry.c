/* Starting and stopping all the disks. */
#include "daemon/disks/registry.h"

#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/disks/members.h"
#include "daemon/disks/monitor.h"
#include "daemon/disks/virtual.h"
#include "daemon/drivers/inventory.h"

#define STOP_PATIENCE_MS 10000

static void wait_unless_hung(struct disk *disk)
{
    while (!queue_wait_idle(disk->queue, 100)) {
        if (disk_is_unresponsive(disk)) {
            log_warning("%s does not answer; going on without it", disk->id);
            return;
        }
    }
}

static int attach_all(struct error *err)
{
    /* Drives all start at once, as any may hang. Files take turns, as there may be thousands. */
    const size_t files_at_once = 4;
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();

    for (size_t i = 0; i < list.count; i++)
        if (!list.disks[i]->is_virtual)
            monitor_poll(list.disks[i]);
    for (size_t i = 0; i < list.count + files_at_once; i++) {
        if (i < list.count && list.disks[i]->is_virtual)
            monitor_poll(list.disks[i]);
        if (i >= files_at_once)
            wait_unless_hung(list.disks[i - files_at_once]);
    }
    for (size_t i = 0; i < list.count; i++) {
        AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(list.disks[i]);

        if (list.disks[i]->held_elsewhere)
            return fail(err, ERR_IN_USE, "disk %s: %s", list.disks[i]->id, summary->problem);
    }
    return 0;
}

int registry_start(const struct config *config, struct error *err)
{
    for (size_t i = 0; i < config->disk_count; i++) {
        AUTO(disk_unref)
        struct disk *disk = disk_new(config, config->disks[i].id, config->disks[i].selector, false);

        members_add(disk);
    }
    if (virtual_disks_load(config, err) < 0 || attach_all(err) < 0)
        return -1;
    return monitor_start(err);
}

bool registry_stop(void)
{
    uint64_t deadline_ms = clock_monotonic_ms() + STOP_PATIENCE_MS;
    bool stopped = true;

    monitor_stop();
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();
    for (size_t i = 0; i < list.count; i++)
        queue_close(list.disks[i]->queue);
    for (size_t i = 0; i < list.count; i++) {
        struct disk *disk = list.disks[i];

        if (!queue_wait_idle(disk->queue,
                             deadline_ms - min_u64(deadline_ms, clock_monotonic_ms()))) {
            log_warning("%s does not answer; stopping without it", disk->id);
            stopped = false;
            continue;
        }
        /* Its queue is closed and idle, so this thread may act in its place. */
        members_remove(disk);
        disk_close(disk);
    }
    return stopped;
}

void registry_reload_keys(const char *disk_uid)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();

    for (size_t i = 0; i < list.count; i++) {
        AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(list.disks[i]);

        if (summary->state == DISK_FAILED || !strcmp(summary->key_uid, disk_uid)) {
            list.disks[i]->reload_wanted = true;
            monitor_poll(list.disks[i]);
        }
    }
}

static void mark_managed(json_t *drive, const struct disk_list *list)
{
    const char *uid = json_string_value(json_object_get(drive, "uid"));

    json_object_set_new(drive, "managed", json_false());
    json_object_set_new(drive, "disk", json_null());
    for (size_t i = 0; uid && i < list->count; i++) {
        AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(list->disks[i]);

        if (strcmp(summary->identity.uid, uid) != 0)
            continue;
        json_object_set_new(drive, "managed", json_true());
        json_object_set_new(drive, "disk", json_string(list->disks[i]->id));
        /* Under software bands the drive was not asked. */
        if (summary->state == DISK_READY && strcmp(summary->provider, "software") != 0)
            json_object_set_new(drive, "opal", json_boolean(!strcmp(summary->provider, "opal")));
    }
}

int registry_list_drives(json_t **ret_drives, struct error *err)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();

    if (inventory_list(ret_drives, err) < 0)
        return -1;
    for (size_t i = 0; i < json_array_size(*ret_drives); i++)
        mark_managed(json_array_get(*ret_drives, i), &list);
    return 0;
}
