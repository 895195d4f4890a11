/* The disks that this daemon manages. Any thread may call these, and none waits for a drive. */
#pragma once

#include "daemon/base/queue.h"
#include "daemon/config/config.h"
#include "daemon/disks/summary.h"
#include "daemon/ioctl/call.h"

struct disk;

/* Attaches the configured and the virtual disks, each on its own queue, and starts to watch. */
int registry_start(const struct config *config, struct error *err);
/* Returns false if a drive still hangs, in which case nothing may be freed. */
bool registry_stop(void);

/* The caller releases the disk with disk_unref. */
int registry_find(const char *id, struct disk **ret_disk, struct error *err);
struct disk *disk_ref(struct disk *disk);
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

/*
 * Starts the rotation of old keys. The hook runs on the disk's queue before each round, and can
 * stop it: a retried request must not take a rotation for its own effect.
 */
typedef int rotation_hook(const char *disk_id, struct error *err);
void registry_before_rotation(rotation_hook *hook);

/* Has the disk with these keys attach again soon, and use keys that were restored. */
void registry_reload_keys(const char *disk_uid);

/* These wait for storage. */

/* The host's drives, as inventory_list gives them, each with "managed" and "disk". */
int registry_list_drives(json_t **ret_drives, struct error *err);
/* Makes a virtual disk in the state directory. Call it from one thread only. */
int registry_create_disk(struct call *call, const char *id, const struct disk_geometry *geometry,
                         struct error *err);
/*
 * On the disk's queue. A virtual disk is destroyed with its keys. Any other is only let go of, and
 * keeps its data and keys; if it is still configured, its id may name a new drive at the next
 * start.
 */
int registry_delete_disk(struct disk *disk, struct call *call, struct error *err);
/* On the disk's queue: appends its software header, for a backup. */
int disk_export_header(struct disk *disk, struct buffer *out, struct error *err);
