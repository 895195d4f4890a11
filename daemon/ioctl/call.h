/* The context of a request: what an IOCTL buffer cannot carry, in either direction. */
#pragma once

#include "daemon/auth/caller.h"
#include "daemon/base/bytes.h"
#include "daemon/base/progress.h"

/* Choices that the buffer has no field for. All zero is what a raw request gets. */
struct call_options {
    bool use_stored_key;    /* where the buffer presents the default key */
    bool new_key_generated; /* the buffer's new key is random; it is always stored */
    bool store_key;         /* the new key or, if there is none, the one presented */
    bool no_auto_unlock;    /* for a new band */
    bool keep_label;        /* across an erase */
    bool secure_trim;
    bool protect_global_band; /* activation gives the global band a generated key */
    const char *provider;     /* for activation; NULL: what the disk has */
    bool format_confirmed;
    bool overwrite;            /* format a device even though it holds something */
    const char *adopt_scheme;  /* take over a drive that another tool set up */
    bool allocation_from_zero; /* also report the part of a slab before the first boundary */
};

struct disk_view;

struct call {
    const struct caller *caller;
    bool dry_run;
    struct progress progress;
    struct call_options options;

    bool audited;           /* the outcome is already in the audit log */
    bool head_allocated;    /* the answer to allocation_from_zero */
    json_t *steps;          /* see call_plan; NULL if none */
    json_t *warnings;       /* an array of text; NULL if none */
    struct disk_view *view; /* what the disk has said during this turn of its queue */
    json_t *receipt;        /* of the last erasure; NULL if none */
};

void call_clear(struct call *call);
void call_warn(struct call *call, const char *format, ...) PRINTF_LIKE(2);

/*
 * Adds {"action", "summary", "loses_data", "lost_ranges"} to the steps, which are the answer to a
 * dry run. A long list of ranges is cut; "lost_bytes" is the whole sum.
 */
void call_plan(struct call *call, const char *action, const char *summary, const struct range *lost,
               size_t lost_count);

/*
 * A change that is not an IOCTL, after all its checks. A dry run only plans it. Otherwise it is
 * audited before and after `act` runs.
 */
struct change {
    const char *action;
    const char *disk_id; /* may be NULL */
    const char *summary;
    int (*act)(void *context, struct error *err);
    void *context;
    const struct range *lost_ranges; /* may be NULL if no data is lost */
    size_t lost_count;
};
int call_perform(struct call *call, const struct change *change, struct error *err);
