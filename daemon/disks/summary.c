/* Reading a disk's bands, and publishing the picture that other threads see. */
#include "daemon/disks/summary.h"

#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/base/text.h"
#include "daemon/disks/members.h"
#include "daemon/keys/attempts.h"
#include "daemon/keys/custody.h"
#include "daemon/nbd/nbd.h"

void disk_summary_unref(struct disk_summary *summary)
{
    if (summary && !--summary->references) {
        free(summary->json_text);
        free(summary);
    }
}

struct disk_summary *disk_summary(struct disk *disk)
{
    HOLD(&disk->mutex);

    disk->summary->references++;
    return disk->summary;
}

int disk_view_refresh(struct disk *disk, struct disk_view *view, struct error *err)
{
    struct provider *provider = disk->provider;

    view->is_current = false;
    view->capabilities = (struct band_capabilities){0};
    view->table.count = 0;
    view->table_error.code = ERR_NONE;
    if (provider && provider->ops->capabilities(provider, &view->capabilities, err) < 0)
        return -1;
    if (provider && view->capabilities.activated) {
        struct error list_err;

        if (provider->ops->list(provider, &view->table, &list_err) < 0) {
            view->table.count = 0;
            view->table_error = list_err;
        }
    }
    view->is_current = true;
    return 0;
}

int disk_view(struct disk *disk, struct call *call, struct disk_view **ret_view, struct error *err)
{
    if (!call->view)
        call->view = xcalloc(1, sizeof *call->view);
    *ret_view = call->view;
    if (call->view->is_current)
        return 0;
    if (disk_view_refresh(disk, call->view, err) < 0)
        return -1;
    /* A drive can change behind the daemon's back; a software header cannot. */
    if (disk->provider && !disk->provider->volume)
        disk_publish(disk, call->view);
    return 0;
}

static void describe_disk(const struct disk *disk, struct disk_summary *summary)
{
    summary->references = 1;
    summary->state = disk->state;
    summary->kind = disk->is_virtual ? "virtual" : disk->is_file ? "file" : "block";
    summary->identity = disk->identity;
    summary->geometry = disk->geometry;
    summary->provider = disk->provider ? disk->provider->ops->name : "none";
    FORMAT(summary->path, "%s", disk->driver ? disk->driver->info.path : disk->selector);
    text_copy_printable(summary->path, sizeof summary->path, summary->path);
    if (disk->problem.code)
        FORMAT(summary->problem, "%s", disk->problem.detail);
    if (disk->provider)
        FORMAT(summary->key_uid, "%s", disk->provider->uid);
    if (disk->export)
        FORMAT(summary->nbd_uri, "%s", nbd_export_uri(disk->export));
}

static void describe_bands(const struct disk_view *view, struct disk_summary *summary)
{
    struct error err = view->table_error;

    summary->capabilities = view->capabilities;
    summary->band_count = view->table.count;
    for (size_t i = 0; i < view->table.count; i++)
        summary->bands[i].band = view->table.bands[i];
    if (err.code || (summary->band_count && custody_describe(summary->key_uid, summary->bands,
                                                             summary->band_count, &err) < 0))
        FORMAT(summary->problem, "%s", err.detail);
}

/* Returns the summary that is no longer needed. */
static struct disk_summary *swap_summary(struct disk *disk, struct disk_summary *summary)
{
    HOLD(&disk->mutex);
    struct disk_summary *old = disk->summary;
    size_t start_bytes = offsetof(struct disk_summary, state);
    size_t end_bytes = sizeof *summary + summary->band_count * sizeof *summary->bands;

    /* Stray padding can only make equal summaries differ, which costs one needless event. */
    if (old && old->band_count == summary->band_count &&
        !memcmp((char *)old + start_bytes, (char *)summary + start_bytes, end_bytes - start_bytes))
        return summary;
    disk->summary = summary;
    return old;
}

void disk_publish(struct disk *disk, struct disk_view *view)
{
    AUTO_FREE struct disk_view *own_view = view ? NULL : xcalloc(1, sizeof *own_view);
    struct error err;

    view = view ? view : own_view;
    if (!view->is_current && disk_view_refresh(disk, view, &err) < 0) {
        /* Keep what is known, so that a busy drive does not pass for an inactive one. */
        view->capabilities = disk->summary->capabilities;
        view->table_error = err;
    }
    struct disk_summary *summary =
        xcalloc(1, sizeof *summary + view->table.count * sizeof *summary->bands);
    disk->published_ms = clock_monotonic_ms();
    describe_disk(disk, summary);
    describe_bands(view, summary);

    struct disk_summary *unneeded = swap_summary(disk, summary);
    if (unneeded && unneeded != summary)
        members_announce(disk->id);
    disk_summary_unref(unneeded);
}

void disk_survey(struct disk *disk)
{
    AUTO_FREE struct disk_view *view = xcalloc(1, sizeof *view);
    struct error err;

    disk_publish(disk, view);
    if (view->table_error.code == ERR_FOREIGN_OWNER && !disk->keys_unsettled &&
        attempts_note_refused_admin_key(disk->provider->uid, &err) < 0)
        log_warning("%s: %s", disk->id, err.detail);
}
