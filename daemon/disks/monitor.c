#include "daemon/disks/monitor.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/stat.h>

#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/disks/data.h"
#include "daemon/drivers/inventory.h"

#define TICK_MS 1000
#define POLL_EVERY_MS 5000
/* Listing an Opal drive's bands takes a login for each. Requests ask the drive anyway. */
#define LIST_BANDS_EVERY_MS 60000
#define MEASURE_DRIVE_EVERY_MS 300000

static struct {
    pthread_t thread;
    bool running;
    int stop_fd;
    int inventory_fd;
} monitor = {.stop_fd = -1, .inventory_fd = -1};

/* Changes whenever the file's contents or allocation may have. Never 0. */
static uint64_t file_stamp(const char *path)
{
    struct stat status;

    if (stat(path, &status) < 0)
        return 1;
    return ((uint64_t)status.st_mtim.tv_sec * 1000000000 + (uint64_t)status.st_mtim.tv_nsec +
            (uint64_t)status.st_blocks) |
           2;
}

static void measure_if_due(struct disk *disk)
{
    uint64_t stamp = disk->is_file ? file_stamp(disk->selector) : 0;
    bool due = disk->is_file ? stamp != disk->file_stamp
                             : clock_monotonic_ms() - disk->measured_ms > MEASURE_DRIVE_EVERY_MS;

    if ((due || !disk->measured_ms) && disk_measure(disk)) {
        disk->file_stamp = stamp;
        disk->measured_ms = clock_monotonic_ms();
    }
}

static bool has_open_band(struct disk *disk)
{
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);

    for (size_t i = 0; i < summary->band_count; i++)
        if (summary->bands[i].band.security.read_lock == LOCK_UNLOCKED ||
            summary->bands[i].band.security.write_lock == LOCK_UNLOCKED)
            return true;
    return false;
}

/*
 * Attaching again lets a failed disk use restored keys. That is a power reset, so a disk that
 * somebody has unlocked or is connected to, and which therefore works, only settles its keys.
 */
static void reload_keys(struct disk *disk)
{
    struct error err;

    disk->keys_unsettled = true;
    disk->unlock_wanted = true;
    if (!has_open_band(disk) && disk_close_export_if_idle(disk, &err) == 0) {
        disk_close(disk);
        disk_attach(disk);
    }
}

static bool has_problem(struct disk *disk)
{
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);

    return summary->problem[0];
}

static void look_after(struct disk *disk)
{
    struct error err;

    if (atomic_exchange(&disk->reload_wanted, false))
        reload_keys(disk);
    if (clock_monotonic_ms() < disk->attach_again_ms)
        return;
    bool was_starting = disk->state == DISK_STARTING;
    /* At the start, attaching has done all of this; measuring can wait for the first poll. */
    if (disk_require_ready(disk, &err) < 0 || was_starting)
        return;
    if (disk->keys_unsettled || disk->unlock_wanted || has_problem(disk) ||
        clock_monotonic_ms() - disk->published_ms >= LIST_BANDS_EVERY_MS) {
        if (disk_settle_keys(disk, NULL, &err) < 0)
            log_debug("%s", err.detail);
        disk_survey(disk);
        if (disk->unlock_wanted)
            disk_auto_unlock(disk);
    }
    disk_rotate_old_keys(disk);
    if (disk->driver)
        measure_if_due(disk);
}

static void end_poll(struct task *task, const struct error *why)
{
    struct disk *disk = CONTAINER_OF(task, struct disk, poll_task);

    disk->poll_queued = false;
    disk_unref(disk);
}

static void run_poll(struct task *task)
{
    struct disk *disk = CONTAINER_OF(task, struct disk, poll_task);

    if (!disk->removed)
        look_after(disk);
    end_poll(task, NULL);
}

void monitor_poll(struct disk *disk)
{
    struct error err;

    if (atomic_exchange(&disk->poll_queued, true))
        return;
    disk->poll_task = (struct task){.run = run_poll, .abandon = end_poll};
    if (disk_submit(disk_ref(disk), &disk->poll_task, &err) < 0)
        end_poll(&disk->poll_task, &err);
}

/* A thousand idle files must cost no thread, so they are polled only when something changed. */
static bool needs_poll(struct disk *disk)
{
    return !disk->is_virtual || has_problem(disk) || disk->unlock_wanted ||
           disk_has_old_keys(disk) || file_stamp(disk->selector) != disk->file_stamp;
}

static void tick(bool poll_all, bool drives_changed)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();

    for (size_t i = 0; i < list.count; i++) {
        struct disk *disk = list.disks[i];

        queue_expire(disk->queue);
        if (disk->reload_wanted || (drives_changed && !disk->is_virtual) ||
            (poll_all && needs_poll(disk))) {
            monitor_poll(disk);
            /* Paces the polls, so that many disks do not all hold a thread's memory at once. */
            queue_wait_idle(disk->queue, disk->is_virtual ? 2 : 0);
        }
    }
}

static void *watch(void *unused)
{
    struct pollfd fds[] = {{monitor.stop_fd, POLLIN}, {monitor.inventory_fd, POLLIN}};
    uint64_t polled_ms = 0;

    while (poll(fds, COUNT_OF(fds), TICK_MS) < 0 || !fds[0].revents) {
        bool poll_all = clock_monotonic_ms() - polled_ms >= POLL_EVERY_MS;

        if (poll_all)
            polled_ms = clock_monotonic_ms();
        tick(poll_all, fds[1].revents && inventory_drain(monitor.inventory_fd));
    }
    return NULL;
}

int monitor_start(struct error *err)
{
    monitor.stop_fd = eventfd(0, EFD_CLOEXEC);
    if (monitor.stop_fd < 0)
        return fail_errno(err, errno, "cannot make an eventfd");
    if (inventory_watch(&monitor.inventory_fd, err) < 0)
        log_info("hot-plug is noticed only by polling: %s", err->detail);
    int result = pthread_create(&monitor.thread, NULL, watch, NULL);
    monitor.running = result == 0;
    return result ? fail_errno(err, result, "cannot start the disk monitor") : 0;
}

void monitor_stop(void)
{
    if (monitor.running && eventfd_write(monitor.stop_fd, 1) == 0)
        pthread_join(monitor.thread, NULL);
    cleanup_fd(&monitor.stop_fd);
    cleanup_fd(&monitor.inventory_fd);
}
