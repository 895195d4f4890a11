/* /v1/disks/{d}/ioctl/{code}: a raw buffer in, a raw buffer and its status out. */
#include <inttypes.h>

#include "api/fields.h"
#include "api/routes.h"
#include "daemon/ioctl/codes.h"
#include "daemon/ioctl/dispatch.h"

static int submit_raw(struct request *request, struct error *err)
{
    struct ioctl ioctl = {.input = buffer_span(&request->body)};
    uint64_t capacity_bytes = 0;

    if (ioctl_code_parse(request->parameter, &ioctl.code, err) < 0 ||
        field_size(request->fields, "output_length", &capacity_bytes, err) < 0)
        return -1;
    if (capacity_bytes > IOCTL_MAX_OUTPUT_BYTES)
        return fail(err, ERR_TOO_LARGE,
                    "output_length is %" PRIu64 "; it may be at most %" PRIu64
                    ", so ask for a smaller range",
                    capacity_bytes, IOCTL_MAX_OUTPUT_BYTES);
    ioctl.output_capacity_bytes = capacity_bytes;

    bool failed = ioctl_dispatch(request->disk, &request->call, &ioctl, err) < 0;
    /* A dry run answers with a plan, which has no room for a status. */
    if (failed && (!err->ntstatus || request->call.dry_run)) {
        buffer_clear(&ioctl.output);
        return -1;
    }
    *reply_bytes(request, 200, "application/octet-stream") = ioctl.output;
    reply_header(request, "Bandd-Status", "0x%08X", failed ? err->ntstatus : STATUS_SUCCESS);
    reply_header(request, "Bandd-Information", "%" PRIu64, ioctl.information);
    if (failed)
        reply_header(request, "Bandd-Error", "%s", error_name(err->code));
    return 0;
}

const struct route ioctl_routes[] = {
    {"POST", "/v1/disks/{d}/ioctl/{code}", "disk.ioctl", ROLE_VIEWER, LANE_DISK, submit_raw,
     "output_length", ROUTE_RAW_BODY},
    {0},
};
