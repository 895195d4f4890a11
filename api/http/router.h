/* Finds the route for a method and path, and counts what each route has served. */
#pragma once

#include "api/request.h"
#include "daemon/base/histogram.h"

struct route_match {
    const struct route *route;
    char *disk_id;   /* {d}, decoded; NULL if the pattern has none */
    char *parameter; /* likewise the other placeholder */
    char allow[64];  /* with ERR_METHOD_NOT_ALLOWED: the methods that the path has */
};

void router_open(void);
void router_close(void);
/* `path` is still percent-encoded. A literal segment wins over a placeholder. */
int router_match(const char *method, const char *path, struct route_match *ret_match,
                 struct error *err);
void route_match_clear(struct route_match *match);
/* Decodes %XX. The result is printable text, which the caller frees. */
int percent_decode(const char *text, size_t length, char **ret_text, struct error *err);

struct route_stats {
    const struct route *route;   /* NULL for requests that matched none */
    _Atomic uint64_t answers[5]; /* by class of status: 1xx to 5xx */
    struct histogram latency;
};

/* One entry for each route, then the one without a route. Valid while the server runs. */
const struct route_stats *router_stats(size_t *ret_count);
void router_count(const struct route *route, unsigned status, uint64_t elapsed_us);
