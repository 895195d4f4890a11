#include "api/http/headers.h"

#include <strings.h>

const char *header_value(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

/* Without regard to letter case, in a list that commas separate. */
static bool list_has(const char *list, const char *item)
{
    for (size_t length = 0; list && *(list += strspn(list, ", \t")); list += length) {
        length = strcspn(list, ", \t");
        if (!strncasecmp(list, item, length) && !item[length])
            return true;
    }
    return false;
}

static enum MHD_Result find_async(void *found, enum MHD_ValueKind kind, const char *name,
                                  const char *value)
{
    if (!strcasecmp(name, "Prefer") && list_has(value, "respond-async"))
        *(bool *)found = true;
    return MHD_YES;
}

bool header_prefers_async(struct MHD_Connection *connection)
{
    bool found = false;

    MHD_get_connection_values(connection, MHD_HEADER_KIND, find_async, &found);
    return found;
}

static bool is_allowed(const char *origin, const struct config *config)
{
    return origin &&
           (list_has(config->cors_origins, origin) || list_has(config->cors_origins, "*"));
}

bool cors_origin_is_trusted(struct MHD_Connection *connection, const struct config *config)
{
    const char *origin = header_value(connection, "Origin");
    const char *host = header_value(connection, "Host");

    return !origin || list_has(config->cors_origins, origin) ||
           (host && !strncasecmp(origin, "https://", 8) && !strcasecmp(origin + 8, host));
}

int cors_preflight(struct MHD_Connection *connection, struct request *request, struct error *err)
{
    const char *origin = header_value(connection, "Origin");

    if (!is_allowed(origin, request->config))
        return fail(err, ERR_FORBIDDEN,
                    "pages from %.200s may not call this API; add that origin "
                    "to cors_origins under [daemon]",
                    origin);
    reply_empty(request);
    reply_header(request, "Access-Control-Allow-Methods", "GET, POST, PUT, PATCH, DELETE");
    reply_header(request, "Access-Control-Allow-Headers",
                 "Authorization, Content-Type, Idempotency-Key, Prefer, Last-Event-ID");
    reply_header(request, "Access-Control-Max-Age", "600");
    return 0;
}

void cors_add_headers(struct MHD_Connection *connection, struct request *request)
{
    if (!request->config->cors_origins)
        return;
    const char *origin = header_value(connection, "Origin");

    reply_header(request, "Vary", "Origin");
    if (!is_allowed(origin, request->config))
        return;
    reply_header(request, "Access-Control-Allow-Origin", "%s", origin);
    reply_header(request, "Access-Control-Expose-Headers",
                 "Bandd-Status, Bandd-Information, Bandd-Error, Idempotency-Replayed, "
                 "Location, Preference-Applied, Retry-After");
}
