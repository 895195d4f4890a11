/* The disks that this daemon manages. Any thread may call these, and none waits for a drive. */
#pragma once

#include "daemon/base/queue.h"
#include "daemon/config/config.h"
#include "daemon/disks/summary.h"

struct disk;

/* Attaches the configured and the virtual disks, each on its own queue, and starts to watch. */
int registry_start(const struct config *config, struct error *err);
/* Returns false if a drive still hangs, in which case nothing may be freed. */
bool registry_stop(void);

/* The caller releases the disk with disk_unref. */
int registry_find(const char *id, struct disk **ret_disk, struct error *err);
void disk_unref(struct disk *disk);
DEFINE_AUTO(struct disk, disk_unref)

/* Every disk, in order of id. */
struct disk_list {
    struct disk **disks;
    size_t count;
};
struct disk_list registry_list(void);
void disk_list_clear(struct disk_list *list);

const char *disk_id(const struct disk *disk);
/* Runs the task on the disk's queue. The task must hold a reference to the disk. */
int disk_submit(struct disk *disk, struct task *task, struct error *err);
/* What the disk said when it was last asked. Release it with disk_summary_unref. */
struct disk_summary *disk_summary(struct disk *disk);
/* "ready", "starting", "absent", "failed" or "unresponsive". */
const char *disk_state_name(struct disk *disk, const struct disk_summary *summary);
struct disk_counters *disk_counters(struct disk *disk);

/* A listener hears of each disk that came, changed or went. It must not block. */
typedef void disk_listener(const char *disk_id);
void registry_listen(disk_listener *listener);
