#include "api/http/router.h"

#include <microhttpd.h>

#include "api/routes.h"
#include "daemon/base/text.h"

static struct route_stats *entries;
static size_t route_count;

static void add_table(const struct route *table)
{
    for (; table->method; table++) {
        entries = xreallocarray(entries, route_count + 2, sizeof *entries);
        memset(entries + route_count, 0, 2 * sizeof *entries);
        entries[route_count++].route = table;
    }
}

void router_open(void)
{
#define ADD_TABLE(name) add_table(name);
    ROUTE_TABLES(ADD_TABLE)
#undef ADD_TABLE
}

void router_close(void)
{
    free(TAKE(entries));
    route_count = 0;
}

int percent_decode(const char *text, size_t length, char **ret_text, struct error *err)
{
    AUTO_FREE char *decoded = memcpy(xcalloc(length + 1, 1), text, length);

    if (!text_is_printable((struct span){(uint8_t *)decoded, MHD_http_unescape(decoded)}))
        return fail(err, ERR_INVALID_REQUEST,
                    "the URL holds a control character, or bytes that are not UTF-8");
    *ret_text = TAKE(decoded);
    return 0;
}

struct captures {
    struct span disk;
    struct span other;
    int count;
};

/* One slash at the end of the path is ignored. */
static bool matches(const char *pattern, const char *path, struct captures *ret_captures)
{
    *ret_captures = (struct captures){0};
    while (*pattern) {
        if (*pattern != '{') {
            if (*pattern++ != *path++)
                return false;
            continue;
        }
        struct span segment = {(const uint8_t *)path, strcspn(path, "/")};

        if (!segment.size_bytes)
            return false;
        *(strncmp(pattern, "{d}", 3) ? &ret_captures->other : &ret_captures->disk) = segment;
        ret_captures->count++;
        path += segment.size_bytes;
        pattern = strchr(pattern, '}') + 1;
    }
    return !path[*path == '/'];
}

static int decode_capture(struct span capture, char **ret_text, struct error *err)
{
    if (!capture.bytes)
        return 0;
    return percent_decode((const char *)capture.bytes, capture.size_bytes, ret_text, err);
}

static int refuse(const char *method, const char *path, struct route_match *match,
                  struct error *err)
{
    struct captures captures;

    for (size_t i = 0; i < route_count; i++) {
        const struct route *route = entries[i].route;
        size_t used = strlen(match->allow);

        if (matches(route->pattern, path, &captures) && !strstr(match->allow, route->method))
            text_format(match->allow + used, sizeof match->allow - used, "%s%s", used ? ", " : "",
                        route->method);
    }
    if (match->allow[0])
        return fail(err, ERR_METHOD_NOT_ALLOWED, "%.200s does not take %.16s; use %s", path, method,
                    match->allow);
    return fail_status(err, ERR_NOT_FOUND, 0, "there is no route %.200s; /openapi.yaml lists them",
                       path);
}

int router_match(const char *method, const char *path, struct route_match *ret_match,
                 struct error *err)
{
    struct captures best = {0};
    struct captures captures;

    *ret_match = (struct route_match){0};
    for (size_t i = 0; i < route_count; i++) {
        const struct route *route = entries[i].route;

        if (!strcmp(route->method, method) && matches(route->pattern, path, &captures) &&
            (!ret_match->route || captures.count < best.count)) {
            ret_match->route = route;
            best = captures;
        }
    }
    if (!ret_match->route)
        return refuse(method, path, ret_match, err);
    if (decode_capture(best.disk, &ret_match->disk_id, err) < 0)
        return -1;
    return decode_capture(best.other, &ret_match->parameter, err);
}

void route_match_clear(struct route_match *match)
{
    free(TAKE(match->disk_id));
    free(TAKE(match->parameter));
}

const struct route_stats *router_stats(size_t *ret_count)
{
    *ret_count = route_count + 1;
    return entries;
}

void router_count(const struct route *route, unsigned status, uint64_t elapsed_us)
{
    struct route_stats *stats = entries;

    while (stats->route && stats->route != route)
        stats++;
    stats->answers[min_u64(status / 100 - 1, COUNT_OF(stats->answers) - 1)]++;
    histogram_add(&stats->latency, elapsed_us);
}
