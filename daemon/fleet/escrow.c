#include "daemon/fleet/escrow.h"

#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"
#include "daemon/fleet/copies.h"
#include "daemon/fleet/worker.h"
#include "daemon/keys/keystore.h"
#include "daemon/keys/records.h"

/* A waiter holds up its disk's queue: long enough to pass over a dead member, but only once. */
#define PATIENCE_MS 8000
#define OUTAGE_PATIENCE_MS 500
#define BACKOFF_MAX_MS 5000
#define IDLE_MS 3600000

/*
 * Nothing here is durable. The keystore remembers every disk that it has had keys of, and each
 * start compares them all, so neither a crash nor an outage can lose an update or a retirement.
 */
static struct {
    struct worker worker;
    const char *_Atomic mode;
    struct recovery_public_key key;
    json_t *pending; /* disk uid: since when, in ms; NULL unless running */
    json_t *urgent;  /* those of them that somebody waits for */
    char *working;   /* the uid being written, which is not in `pending` unless it changed again */
    uint64_t working_since_ms;
    uint64_t failure_count;
    struct error problem;
} escrow = {WORKER_INITIALIZER, "off"};

/* With the mutex held. */
static void add_pending(const char *disk_uid, uint64_t since_ms)
{
    const json_t *known = json_object_get(escrow.pending, disk_uid);

    if (!known || (uint64_t)json_integer_value(known) > since_ms)
        json_object_set_new_nocheck(escrow.pending, disk_uid, json_integer((json_int_t)since_ms));
    pthread_cond_broadcast(&escrow.worker.changed);
}

static void keys_changed(const char *disk_uid)
{
    HOLD(&escrow.worker.mutex);

    add_pending(disk_uid, clock_monotonic_ms());
}

int escrow_check_all(struct error *err)
{
    AUTO_JSON json_t *uids = NULL;

    if (!strcmp(escrow.mode, "off"))
        return 0;
    if (keystore_list_disks(&uids, err) < 0)
        return -1;
    for (size_t i = 0; i < json_array_size(uids); i++)
        keys_changed(json_string_value(json_array_get(uids, i)));
    return 0;
}

static bool is_current(const char *disk_uid)
{
    return !json_object_get(escrow.pending, disk_uid) &&
           !(escrow.working && !strcmp(escrow.working, disk_uid));
}

int escrow_await(const char *disk_uid, struct error *err)
{
    HOLD(&escrow.worker.mutex);
    uint64_t now_ms = clock_monotonic_ms();
    uint64_t deadline_ms = now_ms + (escrow.problem.code ? OUTAGE_PATIENCE_MS : PATIENCE_MS);
    uint64_t failure_count = escrow.failure_count;

    if (!strcmp(escrow.mode, "off"))
        return 0;
    add_pending(disk_uid, now_ms);
    json_object_set_new_nocheck(escrow.urgent, disk_uid, json_true());
    while (!is_current(disk_uid))
        if (escrow.failure_count != failure_count ||
            !worker_wait_until(&escrow.worker, deadline_ms))
            return fail(err, ERR_FLEET_UNAVAILABLE,
                        "the key cannot be escrowed, so nothing was changed; try again when etcd "
                        "is back (%s)",
                        escrow.problem.code ? escrow.problem.detail : "it does not answer");
    return 0;
}

/* Moves the next uid to `working`. Returns false to stop, which waits for what can be written. */
static bool take_next(uint64_t not_before_ms)
{
    struct worker *worker = &escrow.worker;
    HOLD(&worker->mutex);

    while (!worker->stopping && !json_object_size(escrow.urgent)) {
        if (!json_object_size(escrow.pending))
            worker_wait_until(worker, clock_monotonic_ms() + IDLE_MS);
        else if (!worker_wait_until(worker, not_before_ms))
            break;
    }
    if (worker->stopping && (escrow.problem.code || !json_object_size(escrow.pending)))
        return false;
    json_t *source = json_object_size(escrow.urgent) ? escrow.urgent : escrow.pending;
    escrow.working = xstrdup(json_object_iter_key(json_object_iter(source)));
    escrow.working_since_ms =
        (uint64_t)json_integer_value(json_object_get(escrow.pending, escrow.working));
    json_object_del(escrow.pending, escrow.working);
    json_object_del(escrow.urgent, escrow.working);
    return true;
}

static void finish(const struct error *problem)
{
    HOLD(&escrow.worker.mutex);

    if (problem && !escrow.problem.code)
        log_warning("keys are not being escrowed: %s", problem->detail);
    if (!problem && escrow.problem.code)
        log_info("keys are being escrowed again");
    if (problem) {
        add_pending(escrow.working, escrow.working_since_ms);
        escrow.failure_count++;
    }
    escrow.problem = problem ? *problem : (struct error){0};
    free(TAKE(escrow.working));
    pthread_cond_broadcast(&escrow.worker.changed);
}

static int update(const char *disk_uid, struct error *err)
{
    if (copies_update_own(escrow.worker.etcd, &escrow.key, disk_uid, err) == 0)
        return 0;
    /* A member that died may have passed the write on before it was repeated at the next. */
    return err->code == ERR_CONFLICT
               ? copies_update_own(escrow.worker.etcd, &escrow.key, disk_uid, err)
               : -1;
}

static void *run(void *unused)
{
    uint64_t not_before_ms = 0;
    unsigned failures = 0;
    struct error err;

    while (take_next(not_before_ms)) {
        failures = update(escrow.working, &err) < 0 ? failures + 1 : 0;
        finish(failures ? &err : NULL);
        not_before_ms =
            failures ? clock_monotonic_ms() + worker_backoff_ms(failures, BACKOFF_MAX_MS) : 0;
    }
    return NULL;
}

int escrow_start(const struct config *config, struct error *err)
{
    if (!config->fleet.escrow || !strcmp(config->fleet.escrow, "off"))
        return 0;
    if (records_public_key(config, &escrow.key, err) < 0)
        return -1;
    escrow.mode = config->fleet.escrow;
    escrow.pending = json_object();
    escrow.urgent = json_object();
    keystore_listen(keys_changed);
    if (!strcmp(escrow.mode, "required"))
        keystore_set_escrow(escrow_await);
    return escrow_check_all(err) < 0 ? -1 : worker_start(&escrow.worker, config, run, err);
}

void escrow_stop(void)
{
    keystore_listen(NULL);
    worker_stop(&escrow.worker);
    HOLD(&escrow.worker.mutex);
    if (json_object_size(escrow.pending))
        log_warning("the escrowed keys of %zu disks may be out of date until the next start",
                    json_object_size(escrow.pending));
    json_decref(TAKE(escrow.pending));
    json_decref(TAKE(escrow.urgent));
}

struct escrow_status escrow_status(void)
{
    HOLD(&escrow.worker.mutex);
    uint64_t now_ms = clock_monotonic_ms();
    uint64_t oldest_ms = escrow.working ? escrow.working_since_ms : now_ms;
    bool only_working = escrow.working && !json_object_get(escrow.pending, escrow.working);
    const char *uid = NULL;
    json_t *since = NULL;

    json_object_foreach (escrow.pending, uid, since)
        oldest_ms = min_u64(oldest_ms, (uint64_t)json_integer_value(since));
    return (struct escrow_status){escrow.mode, json_object_size(escrow.pending) + only_working,
                                  now_ms - oldest_ms, escrow.problem};
}
