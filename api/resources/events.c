/* /v1/events */
#include "api/events.h"
#include "api/fields.h"
#include "api/routes.h"

static int stream_events(struct request *request, struct error *err)
{
    uint64_t last_id = 0;

    if (field_number(request->fields, "last_event_id", 0, INT64_MAX, &last_id, err) < 0 ||
        event_stream_new(request, last_id, &request->response.stream, err) < 0)
        return -1;
    reply_bytes(request, 200, "text/event-stream");
    return 0;
}

const struct route event_routes[] = {
    {"GET", "/v1/events", "event.stream", ROLE_VIEWER, LANE_INLINE, stream_events, "last_event_id",
     ROUTE_FILTERED},
    {0},
};
