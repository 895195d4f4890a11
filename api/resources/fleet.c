/* The fleet's hosts, Prometheus service discovery, and escrowed keys. */
#include "daemon/fleet/fleet.h"

#include <ctype.h>

#include "api/fields.h"
#include "api/routes.h"
#include "daemon/base/text.h"
#include "daemon/config/address.h"
#include "daemon/fleet/copies.h"
#include "daemon/fleet/directory.h"
#include "daemon/fleet/escrow.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/labels.h"
#include "daemon/fleet/member.h"

#define DEFAULT_PAGE_HOSTS 100
#define MAX_PAGE_HOSTS 1000
#define MAX_TARGETS 100000
#define DISK_UID_MAX_BYTES 319

static int read_selector(const struct request *request, json_t **ret_selector, struct error *err)
{
    const char *label = NULL;

    if (field_text(request->fields, "label", &label, err) < 0)
        return -1;
    return labels_parse(label, ret_selector, err);
}

static int list_hosts(struct request *request, struct error *err)
{
    struct directory_query query = {.with_disks = true};
    uint64_t limit = DEFAULT_PAGE_HOSTS;
    AUTO_JSON json_t *selector = NULL;
    struct etcd *etcd = NULL;

    if (field_number(request->fields, "limit", 1, MAX_PAGE_HOSTS, &limit, err) < 0 ||
        field_bool(request->fields, "disks", &query.with_disks, err) < 0 ||
        field_text(request->fields, "after", &query.after, err) < 0)
        return -1;
    if (query.after && *query.after && identity_check_name(query.after, err) < 0)
        return fail_within(err, "after");
    if (fleet_connection(&etcd, err) < 0 || read_selector(request, &selector, err) < 0)
        return -1;
    query.selector = selector;
    query.limit = limit;
    return directory_write_page(etcd, &query, reply_bytes(request, 200, "application/json"), err);
}

static int run_forget(void *name, struct error *err)
{
    struct etcd *etcd = NULL;

    return fleet_connection(&etcd, err) < 0 ? -1 : directory_forget(etcd, name, err);
}

static int perform_removal(struct request *request, const char *summary,
                           int (*act)(void *context, struct error *err), void *context,
                           struct error *err)
{
    struct change change = {request->route->action, .summary = summary, .act = act,
                            .context = context};

    if (call_perform(&request->call, &change, err) < 0)
        return -1;
    if (!request->call.dry_run)
        reply_empty(request);
    return 0;
}

static int forget_host(struct request *request, struct error *err)
{
    struct etcd *etcd = NULL;

    if (fleet_connection(&etcd, err) < 0 || directory_check_lost(etcd, request->parameter, err) < 0)
        return -1;
    AUTO_FREE char *summary = xasprintf("forget the lost host %s", request->parameter);
    return perform_removal(request, summary, run_forget, request->parameter, err);
}

static int get_membership(struct request *request, struct error *err)
{
    struct member_status member = member_status();
    struct escrow_status escrow = escrow_status();
    const struct identity *identity = identity_get();
    struct etcd *etcd = NULL;

    if (fleet_connection(&etcd, err) < 0)
        return -1;
    reply_json(request, 200,
               json_pack("{ss ss so ss so s{ss sI sf so}}", "name", identity->name, "id",
                         identity->id, "labels", json_deep_copy(identity->labels), "state",
                         member.state, "error", json_text_or_null(member.problem.detail), "escrow",
                         "mode", escrow.mode, "pending_disks", (json_int_t)escrow.pending_disks,
                         "lag_seconds", (double)escrow.lag_ms / 1000, "error",
                         json_text_or_null(escrow.problem.detail)));
    return 0;
}

/* No __scheme__: an entry in etcd must not be able to turn a scrape's TLS off. */
static json_t *target_group(const json_t *host)
{
    json_t *labels = json_pack("{sO sO sO}", "instance", json_object_get(host, "name"),
                               "__meta_bandd_state", json_object_get(host, "state"),
                               "__meta_bandd_version", json_object_get(host, "version"));
    const char *key = NULL;
    json_t *value = NULL;
    struct error ignored;
    struct url url = {0};

    json_object_foreach (json_object_get(host, "labels"), key, value) {
        AUTO_FREE char *name = xasprintf("__meta_bandd_label_%s", key);

        for (char *at = name; *at; at++)
            *at = isalnum((unsigned char)*at) ? *at : '_';
        json_object_set(labels, name, value);
    }
    url_parse(json_string_value(json_object_get(host, "url")), &url, &ignored);
    int port = url.port >= 0 ? url.port : url.tls ? 443 : 80;
    return json_pack("{s[o] so}", "targets",
                     json_sprintf(strchr(url.host, ':') ? "[%s]:%d" : "%s:%d", url.host, port),
                     "labels", labels);
}

/* Lost hosts stay targets, so that they show as down. */
static int list_targets(struct request *request, struct error *err)
{
    AUTO_JSON json_t *selector = NULL;
    AUTO_JSON json_t *page = NULL;
    struct etcd *etcd = NULL;

    if (fleet_connection(&etcd, err) < 0 || read_selector(request, &selector, err) < 0 ||
        directory_list(etcd, &(struct directory_query){selector, .limit = MAX_TARGETS}, &page,
                       err) < 0)
        return -1;
    if (!json_is_null(json_object_get(page, "next")))
        return fail(err, ERR_TOO_LARGE, "over %d hosts match; select fewer with label",
                    MAX_TARGETS);

    const json_t *hosts = json_object_get(page, "hosts");
    json_t *groups = json_array();
    for (size_t i = 0; i < json_array_size(hosts); i++)
        json_array_append_new(groups, target_group(json_array_get(hosts, i)));
    reply_json(request, 200, groups);
    return 0;
}

static int check_uid(const char *uid, struct error *err)
{
    if (strlen(uid) > DISK_UID_MAX_BYTES || !text_is_printable(span_of_string(uid)))
        return fail(err, ERR_INVALID_REQUEST, "that is not a disk's uid; use its identity.key_uid");
    return 0;
}

struct fetch {
    struct etcd *etcd;
    const char *disk_uid;
    json_t *copies;
};

static void fetch_clear(struct fetch *fetch)
{
    json_decref(fetch->copies);
}

static int run_fetch(void *context, struct error *err)
{
    struct fetch *fetch = context;

    if (copies_list(fetch->etcd, fetch->disk_uid, &fetch->copies, err) < 0)
        return -1;
    if (!json_array_size(fetch->copies))
        return fail(err, ERR_NOT_FOUND,
                    "no keys of %s are in escrow; check that this is the disk's identity.key_uid, "
                    "or restore a backup",
                    fetch->disk_uid);
    return 0;
}

/* Audited, like a backup. */
static int get_escrow(struct request *request, struct error *err)
{
    CLEANUP(fetch_clear) struct fetch fetch = {.disk_uid = request->parameter};

    if (fleet_connection(&fetch.etcd, err) < 0 || check_uid(fetch.disk_uid, err) < 0)
        return -1;
    AUTO_FREE char *summary = xasprintf("read the escrowed keys of %s", fetch.disk_uid);
    struct change change = {request->route->action, .summary = summary, .act = run_fetch,
                            .context = &fetch};
    if (call_perform(&request->call, &change, err) < 0)
        return -1;
    reply_json(request, 200,
               json_pack("{ss sO}", "disk_uid", fetch.disk_uid, "copies", fetch.copies));
    return 0;
}

static int run_retire(void *retirement, struct error *err)
{
    struct etcd *etcd = NULL;

    return fleet_connection(&etcd, err) < 0 ? -1 : copies_retire(etcd, retirement, err);
}

static int retire_copy(struct request *request, struct error *err)
{
    struct retirement retirement = {request->parameter};
    const json_t *fields = request->fields;
    struct etcd *etcd = NULL;
    const char *confirm = NULL;
    uint64_t revision = 0;

    if (fleet_connection(&etcd, err) < 0 || check_uid(retirement.disk_uid, err) < 0 ||
        field_require(fields, "id", err) < 0 || field_require(fields, "revision", err) < 0 ||
        field_text(fields, "id", &retirement.id, err) < 0 ||
        field_number(fields, "revision", 1, INT64_MAX, &revision, err) < 0 ||
        field_text(fields, "confirm", &confirm, err) < 0)
        return -1;
    if (confirm && strcmp(confirm, retirement.disk_uid) != 0)
        return fail(err, ERR_CONFIRMATION_REQUIRED, "confirm must be the disk's uid, \"%s\"",
                    retirement.disk_uid);
    retirement.revision = (int64_t)revision;
    retirement.is_confirmed = confirm != NULL;
    if (copies_check_retirement(etcd, &retirement, err) < 0)
        return -1;
    AUTO_FREE char *summary =
        xasprintf("retire the escrowed copy %s of %s", retirement.id, retirement.disk_uid);
    return perform_removal(request, summary, run_retire, &retirement, err);
}

const struct route fleet_routes[] = {
    {"GET", "/v1/fleet", "fleet.list", ROLE_VIEWER, LANE_SLOW, list_hosts,
     "label limit after disks"},
    {"DELETE", "/v1/fleet/{name}", "fleet.forget", ROLE_ADMIN, LANE_SLOW, forget_host},
    {"GET", "/v1/membership", "fleet.membership", ROLE_VIEWER, LANE_INLINE, get_membership, NULL,
     ROUTE_FILTERED},
    {"GET", "/v1/discovery/prometheus", "fleet.discover", ROLE_VIEWER, LANE_SLOW, list_targets,
     "label"},
    {"GET", "/v1/escrow/{uid}", "escrow.read", ROLE_ADMIN, LANE_SLOW, get_escrow},
    {"DELETE", "/v1/escrow/{uid}", "escrow.retire", ROLE_ADMIN, LANE_SLOW, retire_copy,
     "id revision confirm"},
    {0},
};
