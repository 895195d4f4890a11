#include "api/request.h"

#include <microhttpd.h>
#include <string.h>

#include "daemon/base/text.h"

bool route_is_change(const struct route *route)
{
    return strcmp(route->method, "GET") != 0;
}

struct buffer *reply_bytes(struct request *request, unsigned status, const char *content_type)
{
    struct response *response = &request->response;

    buffer_clear(&response->body);
    response->body.is_public = !request->route || !(request->route->flags & ROUTE_SHOWS_TOKEN);
    response->status = status;
    response->content_type = content_type;
    return &response->body;
}

static void reply_document(struct request *request, unsigned status, const char *content_type,
                           json_t *document)
{
    struct buffer *body = reply_bytes(request, status, content_type);

    if (json_array_size(request->call.warnings))
        json_object_set(document, "warnings", request->call.warnings);
    if (!buffer_append_json(body, document, 0)) {
        log_error("an answer could not be encoded");
        body = reply_bytes(request, 500, "application/problem+json");
        buffer_printf(body, "{\"status\":500,\"code\":\"internal_error\",\"detail\":\"the request "
                            "was carried out, but its answer could not be encoded\"}");
    }
    buffer_append(body, "\n", 1);
    json_decref(document);
}

void reply_json(struct request *request, unsigned status, json_t *document)
{
    reply_document(request, status, "application/json", document);
}

void reply_empty(struct request *request)
{
    reply_bytes(request, 204, NULL);
}

void reply_header(struct request *request, const char *name, const char *format, ...)
{
    char value[1024];

    FORMAT_ARGUMENTS(value, format);
    text_copy_printable(value, sizeof value, value);
    if (!request->response.headers)
        request->response.headers = json_object();
    json_object_set_new(request->response.headers, name, json_string(value));
}

void reply_problem(struct request *request, const struct error *problem)
{
    unsigned status = error_http_status(problem->code);
    char ntstatus[16];

    FORMAT(ntstatus, "0x%08X", problem->ntstatus);
    reply_document(request, status, "application/problem+json",
                   json_pack("{ss ss si ss ss ss*}", "type", "about:blank", "title",
                             MHD_get_reason_phrase_for(status), "status", (int)status, "code",
                             error_name(problem->code), "detail", problem->detail, "ntstatus",
                             problem->ntstatus ? ntstatus : NULL));
    if (status == 429 || status == 503 || problem->retry_after_s)
        reply_header(request, "Retry-After", "%u", (unsigned)max_u64(problem->retry_after_s, 1));
    if (status == 401)
        reply_header(request, "WWW-Authenticate", "Bearer realm=\"bandd\"");
}

void response_clear(struct response *response)
{
    buffer_clear(&response->body);
    json_decref(response->headers);
    *response = (struct response){0};
}
