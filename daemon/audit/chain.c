#include "daemon/audit/chain.h"

#include <sodium.h>

#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/keys/master.h"

#define FIRST_TEXT_COLUMN 5
/* Each chain of refusals holds this part of max_entries. */
#define REFUSAL_SHARE 10
#define REFUSAL_MIN_ENTRIES 10

static struct secret *hash_key;
static uint64_t change_limit;
static store_announcer *announcer;

void chain_open(void)
{
    hash_key = master_host_key("audit");
}

void chain_close(void)
{
    secret_free(TAKE(hash_key));
}

static void hash_start(crypto_auth_hmacsha256_state *state, const char *label)
{
    crypto_auth_hmacsha256_init(state, hash_key->bytes, hash_key->size_bytes);
    crypto_auth_hmacsha256_update(state, (const uint8_t *)label, strlen(label));
}

static void hash_int(crypto_auth_hmacsha256_state *state, int64_t value)
{
    uint8_t bytes[8];

    put_le64(bytes, (uint64_t)value);
    crypto_auth_hmacsha256_update(state, bytes, sizeof bytes);
}

static void hash_span(crypto_auth_hmacsha256_state *state, struct span span)
{
    hash_int(state, span.bytes ? (int64_t)span.size_bytes : -1);
    if (span.bytes)
        crypto_auth_hmacsha256_update(state, span.bytes, span.size_bytes);
}

static void hash_finish(crypto_auth_hmacsha256_state *state, uint8_t *ret_hash)
{
    crypto_auth_hmacsha256_final(state, ret_hash);
    sodium_memzero(state, sizeof *state);
}

void entry_hash(const struct entry *entry, uint8_t ret_hash[AUDIT_HASH_BYTES])
{
    const int64_t numbers[] = {entry->id, entry->chain, entry->position, entry->time_unix_s,
                               entry->count};
    crypto_auth_hmacsha256_state state;

    hash_start(&state, "bandd audit entry 1");
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        hash_int(&state, numbers[i]);
    for (size_t i = 0; i < ENTRY_TEXT_COUNT; i++)
        hash_span(&state, entry->texts[i]);
    hash_span(&state, entry->previous);
    hash_finish(&state, ret_hash);
}

static void anchor_hash(const struct anchor *anchor, uint8_t ret_hash[AUDIT_HASH_BYTES])
{
    crypto_auth_hmacsha256_state state;

    hash_start(&state, "bandd audit anchor 1");
    hash_int(&state, anchor->chain);
    hash_int(&state, anchor->first_position);
    hash_int(&state, anchor->last_position);
    hash_int(&state, anchor->last_id);
    hash_span(&state, (struct span){anchor->last_hash, AUDIT_HASH_BYTES});
    hash_finish(&state, ret_hash);
}

struct entry entry_from_row(const struct store_row *row)
{
    struct entry entry = {store_int(row, 0), store_int(row, 1), store_int(row, 2),
                          store_int(row, 3), store_int(row, 4)};
    int column = FIRST_TEXT_COLUMN;

    /* With the stored length, so that text added after a NUL changes the hash. */
    for (size_t i = 0; i < ENTRY_TEXT_COUNT; i++, column++) {
        entry.texts[i].bytes = (const uint8_t *)store_text(row, column);
        entry.texts[i].size_bytes = store_blob(row, column).size_bytes;
    }
    entry.previous = store_blob(row, column);
    entry.hash = store_blob(row, column + 1);
    return entry;
}

json_t *entry_to_json(const struct entry *entry)
{
    static const char *const names[ENTRY_TEXT_COUNT] = {"caller", "role",    "address", "action",
                                                        "disk",   "outcome", "code",    "detail"};
    AUTO_FREE char *hash = hex_encode(entry->hash);
    json_t *document = json_pack("{s:I, s:s}", "id", (json_int_t)entry->id, "time",
                                 time_format(entry->time_unix_s).text);

    for (size_t i = 0; i < ENTRY_TEXT_COUNT; i++) {
        json_t *text = json_string((const char *)entry->texts[i].bytes);

        json_object_set_new(document, names[i], text ? text : json_null());
    }
    json_object_set_new(document, "count", json_integer(entry->count));
    json_object_set_new(document, "hash", json_string(hash));
    return document;
}

static int anchor_from_row(void *context, const struct store_row *row, struct error *err)
{
    struct anchor *anchor = context;
    struct span last_hash = store_blob(row, 3);
    uint8_t hash[AUDIT_HASH_BYTES];

    anchor->first_position = store_int(row, 0);
    anchor->last_position = store_int(row, 1);
    anchor->last_id = store_int(row, 2);
    if (last_hash.size_bytes != AUDIT_HASH_BYTES)
        return 0;
    memcpy(anchor->last_hash, last_hash.bytes, AUDIT_HASH_BYTES);
    anchor_hash(anchor, hash);
    anchor->intact = span_equal(store_blob(row, 4), (struct span){hash, sizeof hash});
    return 0;
}

int anchor_read(enum chain chain, struct anchor *ret_anchor, struct error *err)
{
    *ret_anchor = (struct anchor){.chain = chain, .first_position = 1};
    return store_query(anchor_from_row, ret_anchor, err,
                       "SELECT first_position, last_position, last_id, last_hash, hash "
                       "FROM audit_anchors WHERE chain = ?",
                       "i", (int64_t)chain);
}

static int64_t anchor_excess(const struct anchor *anchor)
{
    uint64_t limit = anchor->chain == CHAIN_CHANGES
                         ? change_limit
                         : max_u64(change_limit / REFUSAL_SHARE, REFUSAL_MIN_ENTRIES);

    return change_limit ? anchor->last_position - anchor->first_position + 1 - (int64_t)limit : 0;
}

/* Drops the entries beyond the limit first. */
static int anchor_save(struct anchor *anchor, struct error *err)
{
    uint8_t hash[AUDIT_HASH_BYTES];

    if (anchor_excess(anchor) > 0) {
        anchor->first_position += anchor_excess(anchor);
        if (store_exec(err, "DELETE FROM audit WHERE chain = ? AND position < ?", "ii",
                       anchor->chain, anchor->first_position) < 0)
            return -1;
    }
    anchor_hash(anchor, hash);
    return store_exec(err, "REPLACE INTO audit_anchors VALUES (?, ?, ?, ?, ?, ?)", "iiiibb",
                      anchor->chain, anchor->first_position, anchor->last_position, anchor->last_id,
                      (struct span){anchor->last_hash, AUDIT_HASH_BYTES},
                      (struct span){hash, sizeof hash});
}

static int append_to(struct anchor *anchor, struct entry entry, struct error *err)
{
    const struct span *texts = entry.texts;
    uint8_t hash[AUDIT_HASH_BYTES];

    /* The anchors count too, so that the id of a removed entry is not given out again. */
    if (store_query_int(&entry.id, err,
                        "SELECT 1 + max((SELECT coalesce(max(id), 0) FROM audit), "
                        "(SELECT coalesce(max(last_id), 0) FROM audit_anchors))",
                        "") < 0)
        return -1;
    entry.position = anchor->last_position + 1;
    entry.previous = (struct span){anchor->last_hash, AUDIT_HASH_BYTES};
    entry_hash(&entry, hash);
    entry.hash = (struct span){hash, sizeof hash};
    if (store_exec(err, "INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                   "iiiiittttttttbb", entry.id, entry.chain, entry.position, entry.time_unix_s,
                   entry.count, texts[0].bytes, texts[1].bytes, texts[2].bytes, texts[3].bytes,
                   texts[4].bytes, texts[5].bytes, texts[6].bytes, texts[7].bytes, entry.previous,
                   entry.hash) < 0)
        return -1;
    store_after_commit(announcer, entry_to_json(&entry));
    anchor->last_position = entry.position;
    anchor->last_id = entry.id;
    memcpy(anchor->last_hash, hash, sizeof hash);
    return anchor_save(anchor, err);
}

/* Work must go on after tampering, but a new anchor must not hide it, so an entry tells of it. */
static int anchor_rebuild(enum chain chain, struct anchor *anchor, struct error *err)
{
    struct entry damage = {.chain = chain, .time_unix_s = clock_unix_s(), .count = 1};

    *anchor = (struct anchor){.chain = chain, .first_position = 1};
    damage.texts[ENTRY_CALLER] = span_of_string("daemon");
    damage.texts[ENTRY_ROLE] = span_of_string("admin");
    damage.texts[ENTRY_ACTION] = span_of_string(AUDIT_DAMAGE_ACTION);
    damage.texts[ENTRY_OUTCOME] = span_of_string("failed");
    damage.texts[ENTRY_CODE] = span_of_string(error_name(ERR_CORRUPT));
    damage.texts[ENTRY_DETAIL] =
        span_of_string("the log's anchor was changed or removed; entries may be missing");
    if (store_query(
            anchor_from_row, anchor, err,
            "SELECT (SELECT min(position) FROM audit WHERE chain = ?1), position, id, hash, "
            "NULL FROM audit WHERE chain = ?1 ORDER BY position DESC LIMIT 1",
            "i", (int64_t)chain) < 0)
        return -1;
    return append_to(anchor, damage, err);
}

static int anchor_load(enum chain chain, struct anchor *ret_anchor, struct error *err)
{
    if (anchor_read(chain, ret_anchor, err) < 0)
        return -1;
    return ret_anchor->intact ? 0 : anchor_rebuild(chain, ret_anchor, err);
}

int chain_append(struct entry entry, struct error *err)
{
    struct anchor anchor;

    if (anchor_load((enum chain)entry.chain, &anchor, err) < 0)
        return -1;
    return append_to(&anchor, entry, err);
}

static int start(void *context, struct error *err)
{
    bool is_new = false;

    if (master_claim_first_use(&is_new, err) < 0)
        return -1;
    for (enum chain chain = 0; chain < CHAIN_COUNT; chain++) {
        struct anchor anchor = {.chain = chain, .first_position = 1};

        if (!is_new && anchor_load(chain, &anchor, err) < 0)
            return -1;
        /* An old log within its limit is not written to: a full disk must not stop the start. */
        if ((is_new || anchor_excess(&anchor) > 0) && anchor_save(&anchor, err) < 0)
            return -1;
    }
    return 0;
}

int chain_start(uint64_t max_entries, store_announcer *announce, struct error *err)
{
    change_limit = max_entries;
    announcer = announce;
    return store_transact("audit.start", start, NULL, err);
}
