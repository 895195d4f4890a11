/* /healthz and /v1/whoami: whether the daemon answers, and whom it takes the caller for. */
#include "api/routes.h"

static int get_health(struct request *request, struct error *err)
{
    reply_json(request, 200, json_pack("{ss}", "status", "ok"));
    return 0;
}

static int get_caller(struct request *request, struct error *err)
{
    const struct caller *caller = &request->caller;

    reply_json(request, 200,
               json_pack("{ss ss so? ss ss}", "name", caller->name, "role", role_name(caller->role),
                         "disks", json_deep_copy(caller->disks), "address", caller->address,
                         "version", BANDD_VERSION));
    return 0;
}

const struct route health_routes[] = {
    {"GET", "/healthz", "health.get", ROLE_NONE, LANE_INLINE, get_health},
    {"GET", "/v1/whoami", "whoami.get", ROLE_VIEWER, LANE_INLINE, get_caller, NULL, ROUTE_FILTERED},
    {0},
};
