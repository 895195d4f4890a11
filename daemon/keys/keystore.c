/* Reading and changing the stored keys. open.c opens and closes the keystore. */
#include "daemon/keys/keystore.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <string.h>

#include "daemon/base/clock.h"
#include "daemon/keys/master.h"
#include "daemon/keys/seal.h"
#include "daemon/store/store.h"

#define SELECT_KEYS \
    "SELECT disk_uid, slot, generation, state, retiring, created_unix_s, sealed FROM keys "
#define WHERE_STATE " WHERE disk_uid = ? AND slot = ? AND state = ?"

/* The arguments of any operation on a slot. */
struct operation {
    const char *disk_uid;
    struct key_record record;
    struct span key;
    int (*change)(struct operation *operation, struct error *err);
};

static keystore_listener *_Atomic change_listener;
static keystore_escrow *_Atomic escrow_hook;

static struct key_record record_from_row(const struct store_row *row)
{
    return (struct key_record){.slot = (int32_t)store_int(row, 1),
                               .generation = (uint64_t)store_int(row, 2),
                               .state = (enum key_state)store_int(row, 3),
                               .retiring = store_int(row, 4),
                               .created_unix_s = store_int(row, 5)};
}

static int open_row(void *context, const struct store_row *row, struct error *err)
{
    struct key_record record = record_from_row(row);
    AUTO_BUFFER struct buffer binding = {0};
    const struct secret *sealing_key = NULL;

    if (master_sealing_key(&sealing_key, err) < 0)
        return -1;
    seal_bind_key(store_text(row, 0), record.slot, record.generation, &binding);
    if (unseal(sealing_key, buffer_span(&binding), store_blob(row, 6), context, err) < 0)
        return fail_within(err, "the stored key of %s, slot %d, generation %" PRIu64,
                           store_text(row, 0), record.slot, record.generation);
    return 0;
}

int keystore_load(const char *disk_uid, int32_t slot, enum key_state state, struct secret **ret_key,
                  struct error *err)
{
    *ret_key = NULL;
    return store_query(open_row, ret_key, err,
                       SELECT_KEYS WHERE_STATE " ORDER BY generation DESC LIMIT 1", "tii", disk_uid,
                       (int64_t)slot, (int64_t)state);
}

static int append_record(void *context, const struct store_row *row, struct error *err)
{
    struct key_record record = record_from_row(row);

    buffer_append(context, &record, sizeof record);
    return 0;
}

int keystore_list(const char *disk_uid, struct key_record **ret_records, size_t *ret_count,
                  struct error *err)
{
    AUTO_BUFFER struct buffer records = {.is_public = true};

    if (store_query(append_record, &records, err,
                    SELECT_KEYS "WHERE disk_uid = ? AND state < 3 ORDER BY slot, state", "t",
                    disk_uid) < 0)
        return -1;
    *ret_count = records.size_bytes / sizeof **ret_records;
    *ret_records = xcalloc(*ret_count + 1, sizeof **ret_records);
    if (records.size_bytes)
        memcpy(*ret_records, records.bytes, records.size_bytes);
    return 0;
}

struct tour {
    keystore_visitor *visit;
    void *context;
};

static int visit_row(void *context, const struct store_row *row, struct error *err)
{
    const struct tour *tour = context;
    struct key_record record = record_from_row(row);
    AUTO_SECRET struct secret *key = NULL;
    const struct secret *sealing_key = NULL;

    if (master_sealing_key(&sealing_key, err) < 0)
        return -1;
    if (open_row(&key, row, err) == 0)
        return tour->visit(tour->context, store_text(row, 0), &record, secret_span(key), err);
    log_warning("%s", err->detail);
    return 0;
}

int keystore_visit(const char *disk_uid, keystore_visitor *visit, void *context, struct error *err)
{
    struct tour tour = {visit, context};

    if (!disk_uid)
        return store_query(visit_row, &tour, err, SELECT_KEYS "ORDER BY 1, 2, 3", "");
    return store_query(visit_row, &tour, err, SELECT_KEYS "WHERE disk_uid = ? ORDER BY 2, 3", "t",
                       disk_uid);
}

int keystore_visit_slot(const char *disk_uid, int32_t slot, keystore_visitor *visit, void *context,
                        struct error *err)
{
    return store_query(visit_row, &(struct tour){visit, context}, err,
                       SELECT_KEYS "WHERE disk_uid = ? AND slot = ? ORDER BY 3", "ti", disk_uid,
                       (int64_t)slot);
}

int keystore_last_generation(const char *disk_uid, int32_t slot, uint64_t *ret_generation,
                             struct error *err)
{
    int64_t last = 0;

    if (store_query_int(&last, err,
                        "SELECT last FROM key_generations WHERE disk_uid = ? AND slot = ?", "ti",
                        disk_uid, (int64_t)slot) < 0)
        return -1;
    *ret_generation = (uint64_t)last;
    return 0;
}

int keystore_was_destroyed(const char *disk_uid, int32_t slot, uint64_t generation,
                           bool *ret_destroyed, struct error *err)
{
    int64_t destroyed = 0;

    if (store_query_int(&destroyed, err,
                        "SELECT 1 FROM key_generations WHERE disk_uid = ?1 AND slot = ?2 AND "
                        "last >= ?3 AND NOT EXISTS (SELECT 1 FROM keys "
                        "WHERE disk_uid = ?1 AND slot = ?2 AND generation = ?3)",
                        "tii", disk_uid, (int64_t)slot, (int64_t)generation) < 0)
        return -1;
    *ret_destroyed = destroyed;
    return 0;
}

static int append_uid(void *uids, const struct store_row *row, struct error *err)
{
    json_array_append_new(uids, json_string_nocheck(store_text(row, 0)));
    return 0;
}

int keystore_list_disks(json_t **ret_uids, struct error *err)
{
    AUTO_JSON json_t *uids = json_array();

    if (store_query(append_uid, uids, err,
                    "SELECT DISTINCT disk_uid FROM key_generations "
                    "ORDER BY disk_uid NOT IN (SELECT disk_uid FROM keys)",
                    "") < 0)
        return -1;
    *ret_uids = TAKE(uids);
    return 0;
}

static void announce(json_t *disk_uid)
{
    keystore_listener *listener = change_listener;

    if (listener && disk_uid)
        listener(json_string_value(disk_uid));
}

static int change_and_announce(void *context, struct error *err)
{
    struct operation *operation = context;

    store_after_commit(announce, json_string_nocheck(operation->disk_uid));
    return operation->change(operation, err);
}

static int perform(const char *step, struct operation operation, struct error *err)
{
    return store_transact(step, change_and_announce, &operation, err);
}

static int set_aside(struct operation *operation, struct error *err)
{
    return store_exec(err, "UPDATE keys SET state = 3, retiring = 0" WHERE_STATE, "tii",
                      operation->disk_uid, (int64_t)operation->record.slot,
                      (int64_t)operation->record.state);
}

int keystore_set_aside(const char *disk_uid, int32_t slot, enum key_state state, struct error *err)
{
    return perform("keys.set_aside",
                   (struct operation){disk_uid, {slot, state}, .change = set_aside}, err);
}

static int insert(struct operation *operation, struct error *err)
{
    const struct key_record *record = &operation->record;
    AUTO_BUFFER struct buffer binding = {0};
    AUTO_BUFFER struct buffer sealed = {0};
    const struct secret *sealing_key = NULL;

    if (master_sealing_key(&sealing_key, err) < 0 || set_aside(operation, err) < 0)
        return -1;
    seal_bind_key(operation->disk_uid, record->slot, record->generation, &binding);
    seal(sealing_key, buffer_span(&binding), operation->key, &sealed);
    if (store_exec(err, "INSERT INTO keys VALUES (?, ?, ?, ?, ?, ?, ?)", "tiiiiib",
                   operation->disk_uid, (int64_t)record->slot, (int64_t)record->generation,
                   (int64_t)record->state, (int64_t)record->retiring, record->created_unix_s,
                   buffer_span(&sealed)) < 0)
        return -1;
    return store_exec(err,
                      "INSERT INTO key_generations VALUES (?, ?, ?) "
                      "ON CONFLICT DO UPDATE SET last = max(last, excluded.last)",
                      "tii", operation->disk_uid, (int64_t)record->slot,
                      (int64_t)record->generation);
}

int keystore_insert(const char *disk_uid, const struct key_record *record, struct span key,
                    struct error *err)
{
    return perform("keys.insert", (struct operation){disk_uid, *record, key, insert}, err);
}

static int add_next(struct operation *operation, struct error *err)
{
    struct key_record *record = &operation->record;

    if (keystore_last_generation(operation->disk_uid, record->slot, &record->generation, err) < 0)
        return -1;
    record->generation++;
    record->created_unix_s = clock_unix_s();
    return insert(operation, err);
}

int keystore_stage(const char *disk_uid, int32_t slot, struct span key, struct error *err)
{
    return perform("keys.stage", (struct operation){disk_uid, {slot, KEY_PENDING}, key, add_next},
                   err);
}

static int put(struct operation *operation, struct error *err)
{
    AUTO_SECRET struct secret *current = NULL;
    int32_t slot = operation->record.slot;

    /* A record that no longer opens is replaced like any other. */
    if (keystore_load(operation->disk_uid, slot, KEY_CURRENT, &current, err) < 0 &&
        err->code != ERR_CORRUPT)
        return -1;
    if (current && span_equal(secret_span(current), operation->key))
        return keystore_set_retiring(operation->disk_uid, slot, false, err);
    return add_next(operation, err);
}

int keystore_put(const char *disk_uid, int32_t slot, struct span key, struct error *err)
{
    return perform("keys.put", (struct operation){disk_uid, {slot, KEY_CURRENT}, key, put}, err);
}

static int destroy(struct operation *operation, struct error *err)
{
    return store_exec(err, "DELETE FROM keys" WHERE_STATE, "tii", operation->disk_uid,
                      (int64_t)operation->record.slot, (int64_t)operation->record.state);
}

int keystore_destroy(const char *disk_uid, int32_t slot, enum key_state state, struct error *err)
{
    return perform("keys.destroy", (struct operation){disk_uid, {slot, state}, .change = destroy},
                   err);
}

static int commit(struct operation *operation, struct error *err)
{
    int64_t slot = operation->record.slot;
    int64_t pending = 0;

    if (store_query_int(&pending, err, "SELECT 1 FROM keys" WHERE_STATE, "tii", operation->disk_uid,
                        slot, (int64_t)KEY_PENDING) < 0)
        return -1;
    if (!pending)
        return fail(err, ERR_NOT_FOUND, "slot %d of %s has no pending key", (int)slot,
                    operation->disk_uid);
    if (destroy(operation, err) < 0)
        return -1;
    return store_exec(err, "UPDATE keys SET state = 1" WHERE_STATE, "tii", operation->disk_uid,
                      slot, (int64_t)KEY_PENDING);
}

int keystore_commit(const char *disk_uid, int32_t slot, struct error *err)
{
    return perform("keys.commit",
                   (struct operation){disk_uid, {slot, KEY_CURRENT}, .change = commit}, err);
}

static int set_retiring(struct operation *operation, struct error *err)
{
    return store_exec(err, "UPDATE keys SET retiring = ?" WHERE_STATE, "itii",
                      (int64_t)operation->record.retiring, operation->disk_uid,
                      (int64_t)operation->record.slot, (int64_t)KEY_CURRENT);
}

int keystore_set_retiring(const char *disk_uid, int32_t slot, bool retiring, struct error *err)
{
    struct key_record record = {.slot = slot, .retiring = retiring};

    return perform("keys.set_retiring",
                   (struct operation){disk_uid, record, .change = set_retiring}, err);
}

static int retry_spare(struct operation *operation, struct error *err)
{
    if (set_aside(operation, err) < 0)
        return -1;
    return store_exec(err, "UPDATE keys SET state = 2" WHERE_STATE " AND generation = ?", "tiii",
                      operation->disk_uid, (int64_t)operation->record.slot, (int64_t)KEY_SPARE,
                      (int64_t)operation->record.generation);
}

int keystore_retry_spare(const char *disk_uid, int32_t slot, uint64_t generation, struct error *err)
{
    struct key_record record = {slot, KEY_PENDING, .generation = generation};

    return perform("keys.retry_spare", (struct operation){disk_uid, record, .change = retry_spare},
                   err);
}

static int destroy_disk(struct operation *operation, struct error *err)
{
    return store_exec(err, "DELETE FROM keys WHERE disk_uid = ?", "t", operation->disk_uid);
}

int keystore_destroy_disk(const char *disk_uid, struct error *err)
{
    return perform("keys.destroy_disk", (struct operation){disk_uid, .change = destroy_disk}, err);
}

void keystore_listen(keystore_listener *listener)
{
    change_listener = listener;
}

void keystore_set_escrow(keystore_escrow *await)
{
    escrow_hook = await;
}

int keystore_await_escrow(const char *disk_uid, struct error *err)
{
    keystore_escrow *await = escrow_hook;

    return await ? await(disk_uid, err) : 0;
}
