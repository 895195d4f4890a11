#include "daemon/keys/custody.h"

#include "daemon/store/store.h"

struct description {
    struct band_summary *bands;
    size_t count;
};

static struct band_custody *find_custody(const struct description *description, int64_t slot)
{
    for (size_t i = 0; i < description->count; i++)
        if (description->bands[i].band.id == slot)
            return &description->bands[i].custody;
    return NULL;
}

static int turn_off(void *context, const struct store_row *row, struct error *err)
{
    struct band_custody *custody = find_custody(context, store_int(row, 0));

    if (custody)
        custody->auto_unlock = false;
    return 0;
}

int custody_describe(const char *disk_uid, struct band_summary *bands, size_t count,
                     struct error *err)
{
    struct description description = {bands, count};
    AUTO_FREE struct key_record *records = NULL;
    size_t record_count = 0;

    if (keystore_list(disk_uid, &records, &record_count, err) < 0)
        return -1;
    for (size_t i = 0; i < record_count; i++) {
        struct band_custody *custody = find_custody(&description, records[i].slot);

        if (custody && (records[i].state == KEY_CURRENT || !custody->key_stored))
            *custody =
                (struct band_custody){true, true, records[i].created_unix_s, records[i].generation};
    }
    return store_query(turn_off, &description, err,
                       "SELECT band_id FROM manual_unlock WHERE disk_uid = ?", "t", disk_uid);
}

int custody_set_auto_unlock(const char *disk_uid, uint32_t band_id, bool enabled, struct error *err)
{
    return store_exec(err,
                      enabled ? "DELETE FROM manual_unlock WHERE disk_uid = ? AND band_id = ?"
                              : "REPLACE INTO manual_unlock VALUES (?, ?)",
                      "ti", disk_uid, (int64_t)band_id);
}

int custody_clear_band(const char *disk_uid, uint32_t band_id, bool auto_unlock, struct error *err)
{
    if (keystore_set_aside(disk_uid, (int32_t)band_id, KEY_CURRENT, err) < 0 ||
        attempts_reset_slot(disk_uid, (int32_t)band_id, err) < 0)
        return -1;
    return custody_set_auto_unlock(disk_uid, band_id, auto_unlock, err);
}

typedef int record_step(const char *disk_uid, const struct key_record *record, struct error *err);

/* The secrets of a software header outlast activation and revert, so they are left out. */
static int for_each_auth_key(const char *disk_uid, record_step *step, struct error *err)
{
    AUTO_FREE struct key_record *records = NULL;
    size_t count = 0;

    if (keystore_list(disk_uid, &records, &count, err) < 0)
        return -1;
    for (size_t i = 0; i < count; i++)
        if (records[i].slot >= KEY_SLOT_SID && step(disk_uid, &records[i], err) < 0)
            return -1;
    return 0;
}

static int set_aside(const char *disk_uid, const struct key_record *record, struct error *err)
{
    return keystore_set_aside(disk_uid, record->slot, record->state, err);
}

int custody_begin_activation(const char *disk_uid, const struct activation *activation,
                             struct error *err)
{
    /* Keys left from before a reset that happened elsewhere must not pass for this owner's. */
    if (!activation->adopt && for_each_auth_key(disk_uid, set_aside, err) < 0)
        return -1;
    if (activation->global_key.span.size_bytes &&
        keystore_stage(disk_uid, GLOBAL_BAND_ID, activation->global_key.span, err) < 0)
        return -1;
    return store_exec(err, "REPLACE INTO activations VALUES (?, ?, ?)", "tii", disk_uid,
                      (int64_t)activation->adopt, (int64_t)activation->disable_sid);
}

int custody_end_activation(const char *disk_uid, struct error *err)
{
    return store_exec(err, "DELETE FROM activations WHERE disk_uid = ?", "t", disk_uid);
}

int custody_finish_activation(const char *disk_uid, const struct activation *activation,
                              const struct band_table *table, struct error *err)
{
    if (activation->global_key.span.size_bytes &&
        keystore_commit(disk_uid, GLOBAL_BAND_ID, err) < 0)
        return -1;
    for (size_t i = 0; activation->adopt && i < table->count; i++)
        if (keystore_put(disk_uid, (int32_t)table->bands[i].id, activation->admin_key.span, err) <
            0)
            return -1;
    return custody_end_activation(disk_uid, err);
}

static int retire(const char *disk_uid, const struct key_record *record, struct error *err)
{
    return keystore_set_retiring(disk_uid, record->slot, true, err);
}

int custody_begin_revert(const char *disk_uid, struct error *err)
{
    return for_each_auth_key(disk_uid, retire, err);
}

static int destroy(const char *disk_uid, const struct key_record *record, struct error *err)
{
    return keystore_destroy(disk_uid, record->slot, record->state, err);
}

int custody_finish_revert(const char *disk_uid, struct error *err)
{
    for (int32_t slot = KEY_SLOT_SID; slot < MAX_BAND_COUNT; slot++)
        if (keystore_destroy(disk_uid, slot, KEY_SPARE, err) < 0)
            return -1;
    if (for_each_auth_key(disk_uid, destroy, err) < 0 || attempts_reset(disk_uid, err) < 0 ||
        custody_end_activation(disk_uid, err) < 0)
        return -1;
    return store_exec(err, "DELETE FROM manual_unlock WHERE disk_uid = ?", "t", disk_uid);
}

static int keep(const char *disk_uid, const struct key_record *record, struct error *err)
{
    return record->retiring ? keystore_set_retiring(disk_uid, record->slot, false, err) : 0;
}

int custody_keep_retiring(const char *disk_uid, struct error *err)
{
    return for_each_auth_key(disk_uid, keep, err);
}

int custody_abandon_key(const char *disk_uid, int32_t slot, bool activating, struct error *err)
{
    if (!activating)
        return keystore_destroy(disk_uid, slot, KEY_PENDING, err);
    /* Activation has several steps, and a drive whose owner key is lost needs its PSID. */
    if (keystore_set_aside(disk_uid, slot, KEY_PENDING, err) < 0 ||
        keystore_set_aside(disk_uid, GLOBAL_BAND_ID, KEY_PENDING, err) < 0)
        return -1;
    return custody_end_activation(disk_uid, err);
}

int custody_load_intact(const char *disk_uid, int32_t slot, enum key_state state,
                        struct secret **ret_key, struct error *err)
{
    if (keystore_load(disk_uid, slot, state, ret_key, err) == 0)
        return 0;
    if (err->code != ERR_CORRUPT)
        return -1;
    log_warning("%s", err->detail);
    return 0;
}

static int count_if_damaged(void *count, const struct store_row *row, struct error *err)
{
    AUTO_SECRET struct secret *key = NULL;

    if (custody_load_intact(store_text(row, 0), (int32_t)store_int(row, 1),
                            (enum key_state)store_int(row, 2), &key, err) < 0)
        return -1;
    *(size_t *)count += !key;
    return 0;
}

int custody_count_damaged(size_t *ret_count, struct error *err)
{
    *ret_count = 0;
    return store_query(count_if_damaged, ret_count, err,
                       "SELECT disk_uid, slot, state FROM keys WHERE state <> ?", "i",
                       (int64_t)KEY_SPARE);
}
