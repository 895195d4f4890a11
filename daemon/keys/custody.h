/* What each band change does to the stored keys. These join the caller's transaction. */
#pragma once

#include "daemon/keys/attempts.h"

/* Fills in the custody of each band. */
int custody_describe(const char *disk_uid, struct band_summary *bands, size_t count,
                     struct error *err);
int custody_set_auto_unlock(const char *disk_uid, uint32_t band_id, bool enabled,
                            struct error *err);
/* Before an id is given to a new band: nothing of an earlier band may pass to it. */
int custody_clear_band(const char *disk_uid, uint32_t band_id, bool auto_unlock, struct error *err);

/* The caller stages and commits the admin key; these do the rest. */
int custody_begin_activation(const char *disk_uid, const struct activation *activation,
                             struct error *err);
int custody_finish_activation(const char *disk_uid, const struct activation *activation,
                              const struct band_table *table, struct error *err);
/* Forgets that an activation is under way. */
int custody_end_activation(const char *disk_uid, struct error *err);
int custody_begin_revert(const char *disk_uid, struct error *err);
int custody_finish_revert(const char *disk_uid, struct error *err);

/*
 * These two take back what a change saved, when it is certain that the disk did not change. Other
 * slots' pending keys stay: a restore may have brought them meanwhile.
 */
int custody_keep_retiring(const char *disk_uid, struct error *err);
int custody_abandon_key(const char *disk_uid, int32_t slot, bool activating, struct error *err);

/* Like keystore_load, but a damaged record counts as none, so that it blocks no other key. */
int custody_load_intact(const char *disk_uid, int32_t slot, enum key_state state,
                        struct secret **ret_key, struct error *err);
/* Of the current and pending keys of all disks. */
int custody_count_damaged(size_t *ret_count, struct error *err);
