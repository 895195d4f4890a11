#include "api/idempotency/ledger.h"

#include "daemon/base/clock.h"
#include "daemon/store/store.h"

#define RETENTION_S (INT64_C(7) * 86400)
/* For each caller, so that a busy one cannot push out the others'. */
#define MAX_ENTRIES INT64_C(10000)

static struct span id_of(const struct entry *entry)
{
    return (struct span){entry->id, sizeof entry->id};
}

void entry_clear(struct entry *entry)
{
    json_decref(TAKE(entry->fingerprint));
    response_clear(&entry->answer);
}

static json_t *json_column(const struct store_row *row, int column)
{
    const char *text = store_text(row, column);

    return text ? json_loads(text, 0, NULL) : NULL;
}

static int read_entry(void *context, const struct store_row *row, struct error *err)
{
    struct entry *entry = context;
    struct span id = store_blob(row, 0);
    struct span request = store_blob(row, 1);
    struct span body = store_blob(row, 7);

    if (id.size_bytes != DIGEST_BYTES || request.size_bytes != DIGEST_BYTES)
        return fail(err, ERR_CORRUPT, "the record of an Idempotency-Key is damaged");
    memcpy(entry->id, id.bytes, DIGEST_BYTES);
    memcpy(entry->request, request.bytes, DIGEST_BYTES);
    entry->state = (enum entry_state)store_int(row, 2);
    entry->band = store_int(row, 3);
    entry->fingerprint = json_column(row, 4);
    entry->answer.status = (unsigned)store_int(row, 5);
    entry->answer.headers = json_column(row, 6);
    buffer_append(&entry->answer.body, body.bytes, body.size_bytes);
    return 0;
}

int ledger_load(struct entry *entry, struct error *err)
{
    return store_query(read_entry, entry, err,
                       "SELECT id, request, state, band, fingerprint, status, headers, body "
                       "FROM idempotency WHERE id = ? AND created_unix_s >= ?",
                       "bi", id_of(entry), clock_unix_s() - RETENTION_S);
}

static int append_id(void *ids, const struct store_row *row, struct error *err)
{
    struct span id = store_blob(row, 0);

    if (id.size_bytes == DIGEST_BYTES)
        buffer_append(ids, id.bytes, id.size_bytes);
    return 0;
}

int ledger_list_begun(const char *disk_id, struct buffer *ids, struct error *err)
{
    return store_query(append_id, ids, err,
                       "SELECT id FROM idempotency WHERE state = 1 AND disk = ?", "t", disk_id);
}

struct beginning {
    const struct entry *entry;
    const char *caller;
    const char *disk_id;
};

static int insert(void *context, struct error *err)
{
    const struct beginning *new = context;
    const struct entry *entry = new->entry;
    AUTO_FREE char *fingerprint = json_dumps(entry->fingerprint, JSON_COMPACT);
    int64_t now_s = clock_unix_s();

    if (store_exec(err, "DELETE FROM idempotency WHERE created_unix_s < ?", "i",
                   now_s - RETENTION_S) < 0 ||
        store_exec(err,
                   "DELETE FROM idempotency WHERE caller = ? AND serial <= (SELECT serial FROM "
                   "idempotency WHERE caller = ? ORDER BY serial DESC LIMIT 1 OFFSET ?)",
                   "tti", new->caller, new->caller, MAX_ENTRIES - 1) < 0)
        return -1;
    return store_exec(err,
                      "INSERT OR REPLACE INTO idempotency (id, request, caller, created_unix_s, "
                      "state, disk, fingerprint) VALUES (?, ?, ?, ?, 1, ?, ?)",
                      "bbtitt", id_of(entry), (struct span){entry->request, DIGEST_BYTES},
                      new->caller, now_s, new->disk_id, fingerprint);
}

int ledger_begin(const struct entry *entry, const char *caller, const char *disk_id,
                 struct error *err)
{
    return store_transact("idempotency.begin", insert, &(struct beginning){entry, caller, disk_id},
                          err);
}

static int update(void *context, struct error *err)
{
    const struct entry *entry = context;
    AUTO_FREE char *headers = json_dumps(entry->answer.headers, JSON_COMPACT);

    if (entry->state == ENTRY_ABSENT)
        return store_exec(err, "DELETE FROM idempotency WHERE id = ?", "b", id_of(entry));
    return store_exec(err,
                      "UPDATE idempotency SET state = ?, band = ?, fingerprint = NULL, status = ?, "
                      "headers = ?, body = ? WHERE id = ?",
                      "iiitbb", (int64_t)entry->state, entry->band, (int64_t)entry->answer.status,
                      headers, buffer_span(&entry->answer.body), id_of(entry));
}

int ledger_update(const struct entry *entry, struct error *err)
{
    return store_transact("idempotency.end", update, (void *)entry, err);
}
