#include "daemon/audit/verify.h"

#include <inttypes.h>
#include <string.h>

#include "daemon/audit/chain.h"
#include "daemon/base/queue.h"
#include "daemon/base/secret.h"
#include "daemon/base/text.h"

#define BATCH_ENTRIES 500
#define MAX_PROBLEMS 100

struct findings {
    json_t *problems;
    int64_t entry_count;
    int64_t last_id;
    char last[96];
};

/* The progress along one chain. */
struct walk {
    struct findings *findings;
    enum chain chain;
    struct anchor anchor;
    int64_t row_position; /* of the last row read, genuine or not */
    int64_t row_id;
    int64_t due_position;
    bool linked; /* `hash` is that of the genuine entry just before due_position */
    uint8_t hash[AUDIT_HASH_BYTES];
    int batch_count;
};

static const char *const chain_names[CHAIN_COUNT] = {"changes", "refusals", "anonymous refusals"};

/* An id of 0 is no entry in particular. */
PRINTF_LIKE(4)
static void report(struct findings *findings, int64_t id, const char *kind, const char *format, ...)
{
    char detail[256];

    FORMAT_ARGUMENTS(detail, format);
    if (json_array_size(findings->problems) < MAX_PROBLEMS)
        json_array_append_new(findings->problems, json_pack("{s:o, s:s, s:s}", "id",
                                                            id ? json_integer(id) : json_null(),
                                                            "kind", kind, "detail", detail));
}

static bool is_hash(struct span span, const uint8_t hash[AUDIT_HASH_BYTES])
{
    return span_equal(span, (struct span){hash, AUDIT_HASH_BYTES});
}

static void check_place(struct walk *walk, const struct entry *entry)
{
    bool starts_unanchored = !walk->due_position;

    if (entry->position > walk->due_position && !starts_unanchored)
        report(walk->findings, entry->id, "missing",
               "%" PRId64 " of the %s are missing before entry %" PRId64,
               entry->position - walk->due_position, chain_names[walk->chain], entry->id);
    else if (entry->position < walk->due_position ||
             (walk->linked && !is_hash(entry->previous, walk->hash)))
        report(walk->findings, entry->id, "misplaced",
               "entry %" PRId64 " does not follow the one before it", entry->id);
    if (entry->position >= walk->due_position) {
        walk->due_position = entry->position + 1;
        walk->linked = true;
        memcpy(walk->hash, entry->hash.bytes, AUDIT_HASH_BYTES);
    }
}

static int check_row(void *context, const struct store_row *row, struct error *err)
{
    struct walk *walk = context;
    struct findings *findings = walk->findings;
    struct entry entry = entry_from_row(row);
    uint8_t hash[AUDIT_HASH_BYTES];

    walk->batch_count++;
    walk->row_position = entry.position;
    walk->row_id = entry.id;
    findings->entry_count++;
    entry_hash(&entry, hash);
    if (!is_hash(entry.hash, hash)) {
        report(findings, entry.id, "edited", "entry %" PRId64 " was edited or added", entry.id);
        walk->due_position += entry.position == walk->due_position;
        walk->linked = false;
        return 0;
    }
    check_place(walk, &entry);
    if (span_equal(entry.texts[ENTRY_ACTION], span_of_string(AUDIT_DAMAGE_ACTION)))
        report(findings, entry.id, "anchor",
               "the daemon had to rebuild the anchor of the %s at entry %" PRId64
               "; entries before it may be missing",
               chain_names[walk->chain], entry.id);
    if (entry.id > findings->last_id) {
        AUTO_FREE char *text = hex_encode(entry.hash);

        findings->last_id = entry.id;
        FORMAT(findings->last, "%" PRId64 ":%s", entry.id, text);
    }
    return 0;
}

static void check_end(const struct walk *walk)
{
    const struct anchor *anchor = &walk->anchor;
    const char *name = chain_names[walk->chain];

    if (!anchor->intact)
        report(walk->findings, 0, "anchor", "the anchor of the %s was edited or removed", name);
    else if (walk->due_position <= anchor->last_position)
        report(walk->findings, anchor->last_id, "missing",
               "the last %" PRId64 " of the %s are missing, up to entry %" PRId64,
               anchor->last_position - walk->due_position + 1, name, anchor->last_id);
    else if (walk->linked && memcmp(walk->hash, anchor->last_hash, AUDIT_HASH_BYTES) != 0)
        report(walk->findings, walk->row_id, "anchor", "the %s do not end where their anchor says",
               name);
}

static int check_batch(void *context, struct error *err)
{
    struct walk *walk = context;

    if (anchor_read(walk->chain, &walk->anchor, err) < 0)
        return -1;
    /* At the start, and when entries have aged out since the last batch. */
    if (walk->anchor.intact && walk->due_position < walk->anchor.first_position) {
        walk->due_position = walk->anchor.first_position;
        walk->linked = false;
    }
    walk->batch_count = 0;
    if (store_query(check_row, walk, err,
                    "SELECT * FROM audit WHERE chain = ? AND (position, id) > (?, ?) "
                    "ORDER BY position, id LIMIT ?",
                    "iiii", (int64_t)walk->chain, walk->row_position, walk->row_id,
                    (int64_t)BATCH_ENTRIES) < 0)
        return -1;
    if (walk->batch_count < BATCH_ENTRIES)
        check_end(walk);
    return 0;
}

static int check_chain(struct findings *findings, enum chain chain, struct error *err)
{
    struct walk walk = {findings, chain, .row_id = INT64_MAX};

    do {
        if (store_read(check_batch, &walk, err) < 0)
            return -1;
        if (!queue_yield())
            return fail(err, ERR_CANCELLED, "the daemon is stopping");
    } while (walk.batch_count == BATCH_ENTRIES);
    return 0;
}

static int report_stray(void *context, const struct store_row *row, struct error *err)
{
    report(context, store_int(row, 0), "edited", "entry %" PRId64 " belongs to no chain",
           store_int(row, 0));
    return 0;
}

static int check_expected(struct findings *findings, const char *expected, struct error *err)
{
    size_t digits = strspn(expected, "0123456789");
    const char *hash = expected + digits + (expected[digits] == ':');
    int64_t id = strtoll(expected, NULL, 10);
    int64_t matches = -1;

    if (!digits || expected[digits] != ':' || strlen(hash) != 2 * AUDIT_HASH_BYTES)
        return fail(err, ERR_INVALID_REQUEST,
                    "\"%s\" is not ID:HASH; copy it from the log or from an earlier check",
                    expected);
    if (store_query_int(&matches, err, "SELECT hex(hash) = upper(?) FROM audit WHERE id = ?", "ti",
                        hash, id) < 0)
        return -1;
    if (matches < 0)
        report(findings, id, "expected",
               "entry %" PRId64 " is gone: the log was rolled back, or the entry has aged out", id);
    if (matches == 0)
        report(findings, id, "expected",
               "entry %" PRId64 " has another hash: the log was rolled back or replaced", id);
    return 0;
}

int audit_verify(const char *expected, json_t **ret_report, struct error *err)
{
    AUTO_JSON json_t *problems = json_array();
    struct findings findings = {problems};

    if (expected && check_expected(&findings, expected, err) < 0)
        return -1;
    for (enum chain chain = 0; chain < CHAIN_COUNT; chain++)
        if (check_chain(&findings, chain, err) < 0)
            return -1;
    if (store_query(report_stray, &findings, err,
                    "SELECT id FROM audit WHERE chain < 0 OR chain >= ? OR position < 1", "i",
                    (int64_t)CHAIN_COUNT) < 0)
        return -1;
    *ret_report = json_pack("{s:b, s:I, s:s?, s:O}", "intact", !json_array_size(problems),
                            "entries", (json_int_t)findings.entry_count, "last",
                            findings.last_id ? findings.last : NULL, "problems", problems);
    return 0;
}
