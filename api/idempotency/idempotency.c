#include "api/idempotency/idempotency.h"

#include <sodium.h>
#include <sys/queue.h>

#include "api/idempotency/answer.h"
#include "api/idempotency/fingerprint.h"
#include "api/idempotency/stretch.h"
#include "daemon/keys/master.h"

/* A key that some thread is working on. A begun entry without one was interrupted. */
struct claim {
    LIST_ENTRY(claim) link;
    uint8_t id[DIGEST_BYTES];
    bool held;
};

/* Requests hold callers' keys, which could be guessed against a digest that had no secret. */
static struct secret *digest_key;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, claim) claims;

static int settle_disk(const char *disk_id, struct error *err);

void idempotency_open(void)
{
    digest_key = master_host_key("idempotency");
    registry_before_rotation(settle_disk);
}

void idempotency_close(void)
{
    secret_free(TAKE(digest_key));
}

static bool claim_take(struct claim *claim, const uint8_t *id)
{
    HOLD(&mutex);

    for (const struct claim *other = LIST_FIRST(&claims); other; other = LIST_NEXT(other, link))
        if (!memcmp(other->id, id, DIGEST_BYTES))
            return false;
    memcpy(claim->id, id, DIGEST_BYTES);
    LIST_INSERT_HEAD(&claims, claim, link);
    claim->held = true;
    return true;
}

static void claim_release(struct claim *claim)
{
    HOLD(&mutex);

    if (claim->held)
        LIST_REMOVE(claim, link);
}

static int absorb(const char *bytes, size_t size_bytes, void *state)
{
    return crypto_generichash_update(state, (const uint8_t *)bytes, size_bytes);
}

/* Of the texts, each with its NUL, then the fields in order of name, then the body. */
static void digest(const char *const *texts, size_t text_count, const struct request *request,
                   uint8_t *out)
{
    crypto_generichash_state state;

    crypto_generichash_init(&state, digest_key->bytes, digest_key->size_bytes, DIGEST_BYTES);
    for (size_t i = 0; i < text_count; i++)
        absorb(texts[i] ? texts[i] : "", texts[i] ? strlen(texts[i]) + 1 : 1, &state);
    if (request) {
        json_dump_callback(request->fields, absorb, &state, JSON_COMPACT | JSON_SORT_KEYS);
        absorb((const char *)request->body.bytes, request->body.size_bytes, &state);
    }
    crypto_generichash_final(&state, out, DIGEST_BYTES);
    sodium_memzero(&state, sizeof state);
}

/* The disk that the change is to, or that it creates; NULL if it is to the host. */
static const char *subject_of(const struct work *work)
{
    const char *id = json_string_value(json_object_get(work->request.fields, "id"));
    struct error ignored;

    if (strcmp(work->request.route->pattern, "/v1/disks") != 0)
        return work->disk_id;
    return id && disk_id_check(id, &ignored) == 0 ? id : NULL;
}

static enum verdict judge(struct entry *entry, const char *disk_id)
{
    AUTO_JSON json_t *now = disk_id ? fingerprint_take(disk_id) : NULL;

    return now ? fingerprint_compare(entry->fingerprint, now, &entry->band) : VERDICT_UNKNOWN;
}

/* For a begun entry that the caller has claimed. It stays begun if nothing can be learnt. */
static int settle(struct entry *entry, const char *disk_id, struct error *err)
{
    enum verdict verdict = judge(entry, disk_id);

    if (verdict == VERDICT_UNKNOWN)
        return 0;
    entry->state = verdict == VERDICT_CHANGED ? ENTRY_TOOK_EFFECT : ENTRY_ABSENT;
    return ledger_update(entry, err);
}

static int settle_unclaimed(const uint8_t *id, const char *disk_id, struct error *err)
{
    CLEANUP(claim_release) struct claim claim = {0};
    CLEANUP(entry_clear) struct entry entry = {0};

    if (!claim_take(&claim, id))
        return 0;
    /* Read again: it may have been answered since it was listed. */
    memcpy(entry.id, id, DIGEST_BYTES);
    if (ledger_load(&entry, err) < 0)
        return -1;
    return entry.state == ENTRY_BEGUN ? settle(&entry, disk_id, err) : 0;
}

static int settle_disk(const char *disk_id, struct error *err)
{
    AUTO_BUFFER struct buffer ids = {0};

    if (disk_id && ledger_list_begun(disk_id, &ids, err) < 0)
        return -1;
    for (size_t at = 0; at < ids.size_bytes; at += DIGEST_BYTES)
        if (settle_unclaimed(ids.bytes + at, disk_id, err) < 0)
            return -1;
    return 0;
}

int idempotency_settle(const struct work *work, struct error *err)
{
    return settle_disk(subject_of(work), err);
}

/* PUT names a state to reach, perhaps in several steps, so a second run only finishes. */
static bool is_repeatable(const struct route *route)
{
    return route->flags & ROUTE_REPEATABLE || !strcmp(route->method, "PUT");
}

/* Decides what a retry will find. Returns false to leave the entry begun. */
static bool conclude(struct request *request, struct entry *entry, const char *disk_id,
                     const struct error *failure)
{
    enum verdict verdict = judge(entry, disk_id);
    bool only_read = request->route->flags & ROUTE_RAW_BODY && !request->call.audited;
    /* A raw IOCTL that fails is still answered with 200. */
    bool failed = failure || json_object_get(request->response.headers, "Bandd-Error");

    entry->state = ENTRY_ABSENT;
    if (!failed && !only_read)
        answer_keep(request, entry);
    if (!failed || !request->call.audited || !disk_id || is_repeatable(request->route))
        return true;
    if (verdict == VERDICT_CHANGED) {
        if (failure)
            reply_problem(request, failure);
        answer_keep(request, entry);
    }
    return verdict != VERDICT_UNKNOWN;
}

static int run_first(struct work *work, struct entry *entry, struct error *err)
{
    struct request *request = &work->request;
    const char *disk_id = subject_of(work);
    struct error save_err;

    if (work->disk_id && !request->disk)
        return fail(err, ERR_NOT_FOUND, "there is no disk \"%.80s\"; GET /v1/disks lists them",
                    work->disk_id);
    sodium_bin2hex(request->change_id, sizeof request->change_id, entry->request,
                   sizeof request->change_id / 2);
    entry->band = -1;
    entry->fingerprint = disk_id ? fingerprint_take(disk_id) : NULL;
    if (ledger_begin(entry, request->caller.name, disk_id, err) < 0)
        return -1;
    int result = request->route->handle(request, err);

    /* An entry that stays begun is settled later, as after a crash. */
    if (conclude(request, entry, disk_id, result < 0 ? err : NULL) &&
        ledger_update(entry, &save_err) < 0)
        log_warning("the answer for an Idempotency-Key was not saved: %s", save_err.detail);
    return result;
}

static int replay(struct work *work, struct entry *entry, struct error *err)
{
    struct request *request = &work->request;

    if (entry->state == ENTRY_BEGUN)
        return fail_status(err, ERR_CONFLICT, 0,
                           "the first attempt with this Idempotency-Key was interrupted, and its "
                           "outcome cannot be told now; look at the audit log, then use a new key");
    if (entry->state == ENTRY_TOOK_EFFECT && answer_rebuild(work, entry, subject_of(work), err) < 0)
        return -1;
    if (entry->state == ENTRY_ANSWERED) {
        request->response = entry->answer;
        entry->answer = (struct response){0};
    }
    reply_header(request, "Idempotency-Replayed", "true");
    return 0;
}

int idempotency_run(struct work *work, struct error *err)
{
    struct request *request = &work->request;
    const char *const scope[] = {request->caller.name, work->idempotency_key};
    const char *const target[] = {request->caller.name,   work->idempotency_key,
                                  request->route->method, request->route->pattern,
                                  work->disk_id,          request->parameter};
    CLEANUP(claim_release) struct claim claim = {0};
    CLEANUP(entry_clear) struct entry entry = {0};
    uint8_t request_digest[DIGEST_BYTES];

    digest(scope, COUNT_OF(scope), NULL, entry.id);
    digest(target, COUNT_OF(target), request, request_digest);
    if (!claim_take(&claim, entry.id))
        return fail(err, ERR_BUSY,
                    "a request with this Idempotency-Key is running; try again later");
    if (stretch_digest(request, entry.id, request_digest, err) < 0 || ledger_load(&entry, err) < 0)
        return -1;
    if (entry.state != ENTRY_ABSENT && memcmp(entry.request, request_digest, DIGEST_BYTES) != 0)
        return fail_status(err, ERR_CONFLICT, 0,
                           "the Idempotency-Key \"%.80s\" was used for a different request; use a "
                           "new key for each change",
                           work->idempotency_key);
    if (entry.state == ENTRY_ANSWERED ||
        (entry.state != ENTRY_ABSENT && !is_repeatable(request->route)))
        return replay(work, &entry, err);
    entry_clear(&entry);
    memcpy(entry.request, request_digest, DIGEST_BYTES);
    return run_first(work, &entry, err);
}
