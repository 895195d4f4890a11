/* The inside of a disk, for the dispatcher and the registry. */
#pragma once

#include "daemon/disks/registry.h"

struct nbd_export;

struct disk {
    char id[DISK_ID_MAX_BYTES + 1];
    char *selector;  /* a path, "wwid:..." or "serial:..." */
    bool is_virtual; /* made by the daemon, in its state directory */
    const struct config *config;
    struct queue *queue;
    atomic_uint references;
    struct disk_counters counters;

    /* Only the disk's queue touches these. */
    enum disk_state state;
    struct error problem; /* why it is absent or failed */
    bool is_file;
    struct driver *driver;     /* NULL unless ready */
    struct provider *provider; /* NULL without bands */
    struct nbd_export *export; /* NULL without software bands */
    char no_bands_reason[256];
    struct drive_identity identity;
    struct disk_geometry geometry;
    bool keys_unsettled; /* a change may have been interrupted */
    bool relinquished;
    bool removed;
    uint64_t attach_again_ms; /* polls leave a failed disk alone until then */
    uint64_t published_ms;
    uint64_t measured_ms;

    /* Shared with the thread that watches the disks. */
    struct task poll_task;
    atomic_bool poll_queued;
    atomic_bool reload_wanted;
    atomic_bool unlock_wanted;  /* a power reset has not been answered with auto_unlock yet */
    atomic_bool held_elsewhere; /* by another daemon, or by this one under another id */
    _Atomic uint64_t rotate_again_ms;
    _Atomic uint64_t file_stamp; /* changes with the file; see monitor.c */

    pthread_mutex_t mutex;
    struct disk_summary *summary;
};

/* What a disk says about its bands. */
struct disk_view {
    bool is_current;
    struct band_capabilities capabilities; /* all zero without a provider */
    struct band_table table;               /* empty unless activated and readable */
    struct error table_error;              /* why an activated disk's table is empty */
};

/* Holds one reference, and is not attached. */
struct disk *disk_new(const struct config *config, const char *id, const char *selector,
                      bool is_virtual);

bool disk_is_unresponsive(struct disk *disk);
/* Is a stored band key older than rotate_after? */
bool disk_has_old_keys(struct disk *disk);

/* The rest run on the disk's queue. */

/* Opens the drive and its bands, settles its keys, publishes it, and applies auto_unlock. */
void disk_attach(struct disk *disk);
/* Closes everything and publishes nothing: the caller attaches the disk again, or removes it. */
void disk_close(struct disk *disk);
/* Closes everything, and publishes the disk as absent or failed. */
void disk_detach(struct disk *disk, const struct error *why);
/* ERR_IN_USE if a client is connected. */
int disk_close_export_if_idle(struct disk *disk, struct error *err);
/* After a format. */
int disk_reopen_provider(struct disk *disk, struct error *err);
/* Reopens the summary's bands that a power reset locked. Sets unlock_wanted if a retry may help. */
void disk_auto_unlock(struct disk *disk);
void disk_rotate_old_keys(struct disk *disk);

/* Attaches the disk if need be, and checks that the drive is still the same one. */
int disk_require_ready(struct disk *disk, struct error *err);
int disk_require_provider(const struct disk *disk, struct error *err);
/* Does nothing unless a change may have been interrupted. `call` may be NULL. */
int disk_settle_keys(struct disk *disk, struct call *call, struct error *err);

/* Asks the disk once for each call, and again after each change. */
int disk_view(struct disk *disk, struct call *call, struct disk_view **ret_view, struct error *err);
int disk_view_refresh(struct disk *disk, struct disk_view *view, struct error *err);
/* Replaces the disk's summary. Asks the disk unless `view` is given and current. */
void disk_publish(struct disk *disk, struct disk_view *view);
/* Asks the disk and publishes it. A stored admin key that it refuses is not offered again. */
void disk_survey(struct disk *disk);
