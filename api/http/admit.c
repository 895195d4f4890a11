#include "api/http/admit.h"

#include <fnmatch.h>
#include <strings.h>

#include "api/fields.h"
#include "api/http/body.h"
#include "api/http/headers.h"
#include "api/http/router.h"
#include "daemon/auth/throttle.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/config/suggest.h"

#define MAX_IDEMPOTENCY_KEY_BYTES 255
#define BLANKS " \t\r"

static int check_token(struct request *request, const char *authorization, struct error *err)
{
    if (strncasecmp(authorization, "Bearer ", 7) != 0)
        return fail(err, ERR_UNAUTHORIZED, "the header must read \"Authorization: Bearer TOKEN\"");
    const char *start = authorization + 7 + strspn(authorization + 7, BLANKS);

    /* From "$(cat FILE)" of a file that an editor saved with a byte-order mark. */
    if (!strncmp(start, "\xEF\xBB\xBF", 3))
        start += 3;
    struct span secret = span_of_string(start);

    while (secret.size_bytes && strchr(BLANKS, start[secret.size_bytes - 1]))
        secret.size_bytes--;
    request->proof.is_token = true;
    return tokens_authenticate(secret, &request->caller, request->proof.token_hash, err);
}

/* A connection keeps its verdict only until the CA is reloaded or the certificate expires. */
static int verify_certificate(struct peer *peer, struct error *err)
{
    AUTO(credentials_unref) struct credentials *current = tls_credentials();

    if (peer->verified_by == current && clock_unix_s() <= peer->certificate.expires_unix_s)
        return 0;
    credentials_unref(TAKE(peer->verified_by));
    if (credentials_verify_peer(current, peer->session, &peer->certificate, err) < 0)
        return -1;
    peer->verified_by = TAKE(current);
    return 0;
}

static int check_certificate(struct request *request, struct MHD_Connection *connection,
                             struct error *err)
{
    const struct config *config = request->config;
    struct peer *peer = peer_of(connection);
    unsigned count = 0;

    if (!peer->session || !gnutls_certificate_get_peers(peer->session, &count))
        return fail(err, ERR_UNAUTHORIZED,
                    "send \"Authorization: Bearer TOKEN\"; the first token is in admin.token in "
                    "the state directory");
    if (verify_certificate(peer, err) < 0)
        return -1;
    /* A browser shows its certificate whichever site's page sends the request. */
    if (!cors_origin_is_trusted(connection, config))
        return fail(err, ERR_UNAUTHORIZED, "a page from another site must send a token");
    for (size_t i = 0; i < config->client_count; i++) {
        if (!strcmp(config->clients[i].common_name, peer->certificate.common_name)) {
            FORMAT(request->caller.name, "cert:%s", peer->certificate.common_name);
            request->caller.role = config->clients[i].role;
            request->caller.disks = scope_ref(config->clients[i].disks);
            request->proof.certificate_expires_unix_s = peer->certificate.expires_unix_s;
            return 0;
        }
    }
    return fail(err, ERR_UNAUTHORIZED,
                "the certificate is valid, but has no role; add [client %s] to the configuration",
                peer->certificate.common_name);
}

static int authenticate(struct request *request, struct MHD_Connection *connection,
                        struct error *err)
{
    const char *authorization = header_value(connection, "Authorization");

    if (!authorization)
        return check_certificate(request, connection, err);
    if (check_token(request, authorization, err) == 0)
        return 0;
    unsigned wait_s =
        throttle_count_failure(request->caller.address, request->config->limits.bad_tokens);

    if (wait_s) {
        error_set(err, ERR_TOO_MANY_ATTEMPTS, "too many bad tokens from %s; a good one still works",
                  request->caller.address);
        err->retry_after_s = wait_s;
    }
    return -1;
}

static int authorise(struct work *work, struct error *err)
{
    const struct route *route = work->request.route;
    struct caller caller = work->request.caller;

    if (route->flags & ROUTE_FILTERED && !work->disk_id)
        caller.disks = NULL;
    return caller_authorise(&caller, route->role, work->disk_id, err);
}

static int read_idempotency_key(struct work *work, struct MHD_Connection *connection,
                                struct error *err)
{
    const char *value = header_value(connection, "Idempotency-Key");

    /* A viewer can post raw IOCTLs, but changes nothing, so it must not cause a record. */
    if (!value || !route_is_change(work->request.route) ||
        work->request.caller.role < ROLE_OPERATOR)
        return 0;
    AUTO_FREE char *copy = xstrdup(value);
    const char *key = text_trim(copy);

    if (!*key || strlen(key) > MAX_IDEMPOTENCY_KEY_BYTES)
        return fail(err, ERR_INVALID_REQUEST, "an Idempotency-Key has 1 to %d bytes; use a UUID",
                    MAX_IDEMPOTENCY_KEY_BYTES);
    work->idempotency_key = xstrdup(key);
    return 0;
}

int admit_headers(struct work *work, struct MHD_Connection *connection, const char *method,
                  const char *path, struct error *err)
{
    struct request *request = &work->request;
    CLEANUP(route_match_clear) struct route_match match = {0};
    struct error route_err;
    int routed = router_match(strcmp(method, "HEAD") ? method : "GET", path, &match, &route_err);

    request->route = match.route;
    request->parameter = TAKE(match.parameter);
    work->disk_id = TAKE(match.disk_id);
    if (routed == 0 && match.route->role == ROLE_NONE)
        return 0;
    if (authenticate(request, connection, err) < 0)
        return -1;
    peer_of(connection)->authenticated = true;
    if (routed < 0) {
        if (match.allow[0])
            reply_header(request, "Allow", "%s", match.allow);
        *err = route_err;
        return -1;
    }
    if (authorise(work, err) < 0 || read_idempotency_key(work, connection, err) < 0)
        return -1;
    /* A retry may be for a disk that its first attempt deleted. */
    if (work->disk_id && registry_find(work->disk_id, &request->disk, err) < 0)
        return work->idempotency_key ? 0 : -1;
    return 0;
}

struct query {
    json_t *fields;
    struct error *err;
    int result;
};

static bool is_key_field(const char *name)
{
    return !fnmatch("@(key|psid|token|password|*_base64|!(store)_key)", name,
                    FNM_EXTMATCH | FNM_CASEFOLD);
}

static int add_query_field(json_t *fields, const char *raw_name, const char *raw_value,
                           struct error *err)
{
    AUTO_FREE char *name = NULL;
    AUTO_FREE char *text = NULL;

    if (percent_decode(raw_name, strlen(raw_name), &name, err) < 0)
        return -1;
    if (is_key_field(name))
        return fail(err, ERR_INVALID_REQUEST,
                    "%.64s must not be in a URL, which may be logged; send it in the JSON body",
                    name);
    if (percent_decode(raw_value, strlen(raw_value), &text, err) < 0)
        return -1;
    const json_t *earlier = json_object_get(fields, name);
    const char *earlier_text = json_is_boolean(earlier) ? json_is_true(earlier) ? "true" : "false"
                                                        : json_string_value(earlier);

    if (earlier && (!earlier_text || strcmp(earlier_text, text) != 0))
        return fail(err, ERR_INVALID_REQUEST, "the field \"%.64s\" is given twice; keep only one",
                    name);
    return earlier ? 0 : json_object_set_new(fields, name, json_string(text));
}

/* A name without a value, as in "?dry_run", is true. */
static enum MHD_Result visit_query(void *context, enum MHD_ValueKind kind, const char *name,
                                   const char *value)
{
    struct query *query = context;

    if (*name || value)
        query->result = add_query_field(query->fields, name, value ? value : "true", query->err);
    return query->result < 0 ? MHD_NO : MHD_YES;
}

static int take_dry_run(struct work *work, struct error *err)
{
    struct request *request = &work->request;

    if (field_bool(request->fields, "dry_run", &request->call.dry_run, err) < 0)
        return -1;
    json_object_del(request->fields, "dry_run");
    if (!request->call.dry_run)
        return 0;
    free(TAKE(work->idempotency_key));
    return work->disk_id && !request->disk ? registry_find(work->disk_id, &request->disk, err) : 0;
}

/* A body can be made to take a long time, even a chunked one that turns out to be empty. */
static int check_credentials_again(const struct request *request, struct MHD_Connection *connection,
                                   struct error *err)
{
    if (request->caller.role == ROLE_NONE ||
        (!request->body.size_bytes && !header_value(connection, "Transfer-Encoding")))
        return 0;
    if (!request->proof.is_token)
        return verify_certificate(peer_of(connection), err);
    if (!tokens_is_live(request->proof.token_hash))
        return fail(err, ERR_UNAUTHORIZED, "the token was revoked, or expired, during the upload");
    return 0;
}

int admit_fields(struct work *work, struct MHD_Connection *connection, struct error *err)
{
    struct request *request = &work->request;
    const struct route *route = request->route;

    if (check_credentials_again(request, connection, err) < 0)
        return -1;
    if (route->flags & ROUTE_RAW_BODY || route->role == ROLE_NONE)
        request->fields = json_object();
    else if (body_parse(work, err) < 0)
        return -1;
    /* Links to public pages pick up all sorts of queries. */
    if (route->role == ROLE_NONE)
        return 0;
    struct query query = {request->fields, err};

    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, visit_query, &query);
    if (query.result < 0 || (route_is_change(route) && take_dry_run(work, err) < 0))
        return -1;
    if (names_contain(route->fields, "last_event_id") && header_value(connection, "Last-Event-ID"))
        json_object_set_new(request->fields, "last_event_id",
                            json_string(header_value(connection, "Last-Event-ID")));
    if (!route_is_change(route))
        return fields_check(request->fields, route->fields, err);
    AUTO_FREE char *allowed =
        xasprintf("%s%sdry_run", route->fields ? route->fields : "", route->fields ? " " : "");

    return fields_check(request->fields, allowed, err);
}
