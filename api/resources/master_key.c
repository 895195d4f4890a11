/* /v1/master-key: where it comes from, and rotating it. */
#include "api/fields.h"
#include "api/routes.h"
#include "daemon/keys/rotation.h"

static int get_master_key(struct request *request, struct error *err)
{
    json_t *status = NULL;

    if (rotation_status(request->config, &status, err) < 0)
        return -1;
    reply_json(request, 200, status);
    return 0;
}

static int run_rotation(void *context, struct error *err)
{
    return rotation_run(context, err);
}

static int rotate(struct request *request, struct error *err)
{
    CLEANUP(rotation_clear) struct rotation rotation = {0};
    AUTO_SECRET struct secret *new_key = NULL;
    bool cancel = false;

    if (field_key(request->fields, "new_key", &new_key, err) < 0 ||
        field_bool(request->fields, "cancel", &cancel, err) < 0 ||
        rotation_plan(request->config, new_key, cancel, &rotation, err) < 0)
        return -1;
    struct change change = {.action = request->route->action,
                            .summary = rotation_summary(&rotation),
                            .act = run_rotation,
                            .context = &rotation};
    if (call_perform(&request->call, &change, err) < 0)
        return -1;
    return request->call.dry_run ? 0 : get_master_key(request, err);
}

/* The host's queue keeps rotations from overlapping. */
const struct route master_key_routes[] = {
    {"GET", "/v1/master-key", "master_key.get", ROLE_ADMIN, LANE_HOST, get_master_key},
    {"POST", "/v1/master-key/rotate", "master_key.rotate", ROLE_ADMIN, LANE_HOST, rotate,
     "new_key new_key_base64 cancel"},
    {0},
};
