#include "api/idempotency/answer.h"

#include <inttypes.h>

#include "api/fields.h"
#include "api/http/router.h"

#define LOST_ANSWER                                                                              \
    "the first attempt took effect, but its answer was lost; this is the present state, and an " \
    "erasure counts as verified only if /v1/receipts has its receipt"

DEFINE_AUTO(struct work, work_free)

static void append_without_token(const struct buffer *body, struct buffer *out)
{
    AUTO_JSON json_t *document = json_loadb((char *)body->bytes, body->size_bytes, 0, NULL);

    if (json_object_del(document, "token") == 0)
        json_object_set_new(document, "warnings",
                            json_pack("[s]",
                                      "the token was shown only in the first answer; if that "
                                      "was lost, revoke it and create another"));
    AUTO_FREE char *text = json_dumps(document, JSON_COMPACT);

    buffer_printf(out, "%s\n", text ? text : "{}");
}

void answer_keep(const struct request *request, struct entry *entry)
{
    const struct response *response = &request->response;
    struct response *kept = &entry->answer;

    entry->state =
        response->body.size_bytes > MAX_ANSWER_BYTES ? ENTRY_TOOK_EFFECT : ENTRY_ANSWERED;
    if (entry->state != ENTRY_ANSWERED)
        return;
    kept->status = response->status;
    kept->headers = response->headers ? json_deep_copy(response->headers) : json_object();
    if (response->content_type)
        json_object_set_new(kept->headers, "Content-Type", json_string(response->content_type));
    if (request->route->flags & ROUTE_SHOWS_TOKEN)
        append_without_token(&response->body, &kept->body);
    else
        buffer_append(&kept->body, response->body.bytes, response->body.size_bytes);
}

/* Runs the handler of a GET, if it can run on this lane, and takes its answer. */
static int reply_as_get(struct work *work, const char *path, struct error *err)
{
    struct request *request = &work->request;
    CLEANUP(route_match_clear) struct route_match match = {0};
    AUTO(work_free) struct work *read = work_new(request->config);

    if (router_match("GET", path, &match, err) < 0 ||
        registry_find(match.disk_id, &read->request.disk, err) < 0)
        return -1;
    if (match.route->lane != LANE_INLINE &&
        (request->route->lane != LANE_DISK || read->request.disk != request->disk))
        return fail(err, ERR_CONFLICT, "see GET %s", path);
    read->request.route = match.route;
    read->request.caller = request->caller;
    scope_ref(request->caller.disks);
    read->request.parameter = TAKE(match.parameter);
    read->request.fields = json_object();
    call_warn(&read->request.call, LOST_ANSWER);
    if (match.route->handle(&read->request, err) < 0)
        return -1;
    request->response = read->request.response;
    read->request.response = (struct response){0};
    return 0;
}

static int reply_band_deleted(struct request *request, int64_t band_id, struct error *err)
{
    bool erased = true;

    if (field_bool(request->fields, "erase", &erased, err) < 0)
        return -1;
    call_warn(&request->call, LOST_ANSWER);
    reply_json(request, 200,
               json_pack("{sI sb sn}", "id", (json_int_t)band_id, "erased", erased, "receipt"));
    return 0;
}

int answer_rebuild(struct work *work, const struct entry *entry, const char *disk_id,
                   struct error *err)
{
    struct request *request = &work->request;
    const struct route *route = request->route;
    const char *last_segment = strrchr(route->pattern, '/');
    bool of_band = strstr(route->pattern, "/bands");

    if (!strcmp(route->method, "DELETE")) {
        if (of_band)
            return reply_band_deleted(request, entry->band, err);
        reply_empty(request);
        return 0;
    }
    if (!disk_id || route->flags & ROUTE_RAW_BODY || (of_band && entry->band < 0))
        return fail_status(err, ERR_CONFLICT, 0,
                           "the request with this Idempotency-Key took effect and was not run "
                           "again, but its answer was not kept");
    AUTO_FREE char *path = of_band ? xasprintf("/v1/disks/%s/bands/%" PRId64, disk_id, entry->band)
                                   : xasprintf("/v1/disks/%s", disk_id);

    if (reply_as_get(work, path, err) < 0)
        return fail_within(err, "the request took effect, but what it changed cannot be shown");
    if (!strcmp(last_segment, "/bands") || !strcmp(last_segment, "/disks")) {
        request->response.status = 201;
        reply_header(request, "Location", "%s", path);
    }
    return 0;
}
