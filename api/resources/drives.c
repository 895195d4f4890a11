/* /v1/drives: every drive of the host, managed or not. */
#include "api/routes.h"

static int list_drives(struct request *request, struct error *err)
{
    json_t *drives = NULL;

    if (registry_list_drives(&drives, err) < 0)
        return -1;
    reply_json(request, 200, json_pack("{so}", "drives", drives));
    return 0;
}

const struct route drive_routes[] = {
    {"GET", "/v1/drives", "drive.list", ROLE_VIEWER, LANE_HOST, list_drives},
    {0},
};
