#include "daemon/fleet/member.h"

#include <inttypes.h>
#include <sodium.h>

#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/config/address.h"
#include "daemon/disks/registry.h"
#include "daemon/fleet/escrow.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/kv.h"
#include "daemon/fleet/record.h"
#include "daemon/fleet/worker.h"

/* A burst of changes costs one write in this time. */
#define WRITE_GAP_MS 250
#define BACKOFF_MAX_MS 5000

static struct {
    struct worker worker;
    bool dirty;
    struct member_status status;
} shared = {WORKER_INITIALIZER, .status = {"joining"}};

/* The thread's own. */
static struct {
    const struct config *config;
    fingerprint_source *fingerprint;
    char *url;
    char *alive_key;
    json_t *claim;          /* the value of alive_key; it differs for each run of the daemon */
    int64_t claim_revision; /* 0 until the name is this daemon's */
    bool has_joined;
    int64_t lease;
    uint64_t renew_ms;
    json_t *published; /* [host, disks] as etcd has them; NULL if unknown */
} self;

static uint64_t renewal_gap_ms(void)
{
    return self.config->fleet.lease_ttl_s * 1000 / 3;
}

static int call_lease(const char *method, int64_t lease, json_t **ret_answer, struct error *err)
{
    return etcd_call(shared.worker.etcd, method,
                     json_pack("{so}", "ID", json_sprintf("%" PRId64, lease)), ret_answer, err);
}

static int renew_lease(struct error *err)
{
    AUTO_JSON json_t *answer = NULL;

    if (call_lease("lease/keepalive", self.lease, &answer, err) < 0)
        return -1;
    if (etcd_number(answer, "TTL") <= 0)
        self.lease = self.claim_revision = 0;
    self.renew_ms = clock_monotonic_ms() + renewal_gap_ms();
    return 0;
}

static int grant_lease(struct error *err)
{
    AUTO_JSON json_t *answer = NULL;
    json_t *request = json_pack("{sI}", "TTL", (json_int_t)self.config->fleet.lease_ttl_s);

    if (etcd_call(shared.worker.etcd, "lease/grant", request, &answer, err) < 0)
        return -1;
    self.lease = etcd_number(answer, "ID");
    self.renew_ms = clock_monotonic_ms() + renewal_gap_ms();
    return self.lease ? 0 : fail(err, ERR_FLEET_UNAVAILABLE, "etcd granted no lease");
}

/*
 * A holder with this host's id is an earlier run that crashed, unless the state directory was
 * cloned. So a daemon displaces it only when it starts, and two clones do not fight.
 */
static int check_holder(const json_t *entry, struct error *err)
{
    AUTO_JSON json_t *holder = kv_value(entry);
    const char *url = json_string_value(json_object_get(holder, "url"));
    bool is_kin = json_equal(json_object_get(holder, "id"), json_object_get(self.claim, "id"));
    char shown[128];

    if (!entry || json_equal(holder, self.claim) || (is_kin && !self.has_joined))
        return 0;
    text_copy_printable(shown, sizeof shown, url ? url : "an unknown address");
    return fail(
        err, ERR_ALREADY_EXISTS,
        "the name %s belongs to a live daemon at %s; give each host its own name in [fleet]",
        identity_get()->name, shown);
}

static int claim_name(struct error *err)
{
    AUTO_JSON json_t *entry = NULL;
    AUTO_JSON json_t *answer = NULL;
    struct error ignored;

    if (kv_read(shared.worker.etcd, self.alive_key, &entry, err) < 0 ||
        check_holder(entry, err) < 0 || (!self.lease && grant_lease(err) < 0) ||
        kv_transact(shared.worker.etcd,
                    json_pack("[o]", kv_if_revision(self.alive_key, kv_revision(entry))),
                    json_pack("[o]", kv_put(self.alive_key, self.claim, self.lease)), &answer,
                    err) < 0)
        return -1;
    self.claim_revision = etcd_number(json_object_get(answer, "header"), "revision");
    json_decref(TAKE(self.published));

    /* A clone learns from this that it was displaced. */
    int64_t displaced = etcd_number(entry, "lease");
    if (displaced && displaced != self.lease)
        call_lease("lease/revoke", displaced, NULL, &ignored);
    /* An etcd that has lost the lease may have lost more. */
    if (self.has_joined && escrow_check_all(&ignored) < 0)
        log_warning("cannot check the escrowed keys: %s", ignored.detail);
    self.has_joined = true;
    return 0;
}

static int write_record(const json_t *record, struct error *err)
{
    AUTO_FREE char *host_key = identity_key("hosts", identity_get()->name);
    AUTO_FREE char *disks_key = identity_key("disks", identity_get()->name);
    AUTO_JSON json_t *host = json_copy(json_array_get(record, 0));

    json_object_set_new(host, "updated", json_string(time_format(clock_unix_s()).text));
    return kv_transact(shared.worker.etcd,
                       json_pack("[o]", kv_if_revision(self.alive_key, self.claim_revision)),
                       json_pack("[oo]", kv_put(host_key, host, 0),
                                 kv_put(disks_key, json_array_get(record, 1), 0)),
                       NULL, err);
}

/* Also runs at each renewal: nothing announces a new certificate or a drive that hangs. */
static int publish(struct error *err)
{
    AUTO_FREE char *fingerprint = self.fingerprint();
    AUTO_JSON json_t *record =
        json_pack("[oo]", record_describe_host(self.url, fingerprint), record_describe_disks());

    if (json_equal(record, self.published))
        return 0;
    json_decref(TAKE(self.published));
    if (write_record(record, err) < 0) {
        if (err->code == ERR_CONFLICT)
            self.claim_revision = 0;
        return -1;
    }
    self.published = TAKE(record);
    HOLD(&shared.worker.mutex);
    shared.status.writes++;
    return 0;
}

static int take_turn(struct error *err)
{
    if (self.lease && clock_monotonic_ms() >= self.renew_ms && renew_lease(err) < 0)
        return -1;
    if (!self.claim_revision && claim_name(err) < 0)
        return -1;
    return publish(err);
}

static void set_status(const struct error *problem)
{
    HOLD(&shared.worker.mutex);
    const char *state = !problem                              ? "joined"
                        : problem->code == ERR_ALREADY_EXISTS ? "name_conflict"
                                                              : "unreachable";

    if (strcmp(state, shared.status.state) != 0 && !shared.worker.stopping) {
        if (problem)
            log_warning("not in touch with the fleet: %s", problem->detail);
        else
            log_info("joined the fleet as %s", identity_get()->name);
    }
    shared.status.state = state;
    shared.status.problem = problem ? *problem : (struct error){0};
}

/* Rests until earliest_ms, and then until a change or latest_ms. Returns false to stop. */
static bool rest(uint64_t earliest_ms, uint64_t latest_ms)
{
    struct worker *worker = &shared.worker;
    HOLD(&worker->mutex);

    while (!worker->stopping && worker_wait_until(worker, shared.dirty ? earliest_ms : latest_ms))
        continue;
    shared.dirty = false;
    return !worker->stopping;
}

static void *run(void *unused)
{
    uint64_t earliest_ms = 0;
    uint64_t latest_ms = 0;
    unsigned failures = 0;
    struct error err;

    while (rest(earliest_ms, latest_ms)) {
        failures = take_turn(&err) < 0 ? failures + 1 : 0;
        set_status(failures ? &err : NULL);
        uint64_t now_ms = clock_monotonic_ms();
        uint64_t backoff_ms =
            worker_backoff_ms(failures, min_u64(renewal_gap_ms(), BACKOFF_MAX_MS));

        latest_ms = failures ? now_ms + backoff_ms : self.renew_ms;
        earliest_ms = failures ? latest_ms : min_u64(now_ms + WRITE_GAP_MS, latest_ms);
    }
    if (self.claim_revision && !failures && publish(&err) == 0)
        call_lease("lease/revoke", self.lease, NULL, &err);
    return NULL;
}

static void disk_changed(const char *disk_id)
{
    HOLD(&shared.worker.mutex);

    shared.dirty = true;
    pthread_cond_broadcast(&shared.worker.changed);
}

/* No other host can use a wildcard address, so the name stands in for it. */
static char *choose_url(const struct config *config, const char *listen_url)
{
    struct error ignored;
    struct url url;

    if (config->fleet.advertise_url)
        return xstrdup(config->fleet.advertise_url);
    if (url_parse(listen_url, &url, &ignored) == 0 &&
        (!strcmp(url.host, "0.0.0.0") || !strcmp(url.host, "::")))
        return xasprintf("https://%s:%d", identity_get()->name, url.port);
    return xstrdup(listen_url);
}

int member_start(const struct config *config, const char *listen_url,
                 fingerprint_source *fingerprint, struct error *err)
{
    uint8_t random[FLEET_ID_BYTES];

    if (!identity_get())
        return 0;
    randombytes_buf(random, sizeof random);
    AUTO_FREE char *run_id = hex_encode((struct span){random, sizeof random});
    self.config = config;
    self.fingerprint = fingerprint;
    self.url = choose_url(config, listen_url);
    self.alive_key = identity_key("alive", identity_get()->name);
    self.claim = json_pack("{si ss ss ss}", "format", FLEET_FORMAT, "id", identity_get()->id, "run",
                           run_id, "url", self.url);
    registry_listen(disk_changed);
    return worker_start(&shared.worker, config, run, err);
}

void member_stop(void)
{
    worker_stop(&shared.worker);
    free(TAKE(self.url));
    free(TAKE(self.alive_key));
    json_decref(TAKE(self.claim));
    json_decref(TAKE(self.published));
}

struct member_status member_status(void)
{
    HOLD(&shared.worker.mutex);
    return shared.status;
}
