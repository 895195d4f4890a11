/*
 * The budget of wrong keys. An attempt is counted, durably, before the disk sees the key, so that
 * neither a restart nor a crash gives anybody a free guess or walks a drive into its lock-out.
 */
#pragma once

#include "daemon/disks/disk.h"

/* Counted like a key slot, though a PSID is never stored. */
#define ATTEMPT_SLOT_PSID (-100)
/* Its count is the generation of a stored admin key that the drive refused. */
#define ATTEMPT_SLOT_REFUSED (-101)

struct attempt {
    struct disk *disk;
    int32_t slot;
    struct auth_key key;
    bool is_stored;
    bool drive_counts; /* the drive has a limit of its own */
};

struct attempt attempt_new(struct disk *disk, const struct band_capabilities *capabilities,
                           int32_t slot, struct span key);

/* Counts the attempt, or fails with ERR_TOO_MANY_ATTEMPTS. Joins the caller's transaction. */
int attempt_begin(const struct attempt *attempt, struct error *err);
/* A right key restores the budget; a failure that is not about the key takes the count back. */
int attempt_end(const struct attempt *attempt, const struct error *failure, struct error *err);
/* Both, around the provider's try_key. */
int attempt_try(const struct attempt *attempt, struct error *err);
/* The same for a dry run, where nothing changes but the count. */
int attempt_rehearse(const struct attempt *attempt, struct error *err);
/* Rewrites an ERR_WRONG_KEY to say what to do about it. */
void attempt_explain(const struct attempt *attempt, struct error *err);

int attempts_reset(const char *disk_uid, struct error *err);
int attempts_reset_slot(const char *disk_uid, int32_t slot, struct error *err);

/*
 * Opening a drive logs in with the stored admin key. One that it has refused is not offered again,
 * or every restart would use up a try. A new admin key, or attempts_reset, lifts that.
 */
int attempts_note_refused_admin_key(const char *disk_uid, struct error *err);
int attempts_admin_key_was_refused(const char *disk_uid, bool *ret_refused, struct error *err);
