#include "api/http/exchange.h"

#include <inttypes.h>

#include "api/events.h"
#include "api/http/admit.h"
#include "api/http/headers.h"
#include "api/http/router.h"
#include "api/jobs.h"
#include "daemon/base/clock.h"
#include "daemon/base/units.h"

/* A refused body up to this size is read and dropped, which keeps the connection usable. */
#define SMALL_BODY_BYTES (8 * KIB)

struct exchange {
    struct work *work;
    struct MHD_Connection *connection;
    struct peer *peer;
    uint64_t started_us;
    bool answered; /* the response is ready, and any more of the body is dropped */
    bool pending;
    uint64_t received_bytes;
};

static atomic_bool quiescing;
static atomic_size_t pending_count;

void exchanges_quiesce(void)
{
    quiescing = true;
}

size_t exchanges_pending(void)
{
    return pending_count;
}

static void refuse(struct exchange *exchange, const struct error *problem)
{
    work_refuse(exchange->work, problem);
    work_drop_input(exchange->work);
    exchange->answered = true;
}

static struct MHD_Response *make_response(struct exchange *exchange)
{
    struct response *response = &exchange->work->request.response;

    if (response->stream)
        return event_stream_respond(TAKE(response->stream), exchange->connection);
    /* The body stays with the work, which is freed only once it has been sent. */
    return MHD_create_response_from_buffer(response->body.size_bytes, response->body.bytes,
                                           MHD_RESPMEM_PERSISTENT);
}

static enum MHD_Result send_response(struct exchange *exchange)
{
    struct request *request = &exchange->work->request;
    struct response *response = &request->response;
    const char *name = NULL;
    const json_t *value = NULL;

    peer_expect(exchange->peer, response->body.size_bytes);
    if (response->stream)
        exchange->peer->deadline_ms = 0;
    struct MHD_Response *reply = make_response(exchange);

    if (!reply)
        return MHD_NO;
    cors_add_headers(exchange->connection, request);
    if (response->content_type)
        MHD_add_response_header(reply, "Content-Type", response->content_type);
    MHD_add_response_header(reply, "Cache-Control", "no-store");
    MHD_add_response_header(reply, "X-Content-Type-Options", "nosniff");
    if (exchange->peer->surplus || quiescing)
        MHD_add_response_header(reply, "Connection", "close");
    json_object_foreach (response->headers, name, value)
        MHD_add_response_header(reply, name, json_string_value(value));
    enum MHD_Result result = MHD_queue_response(exchange->connection, response->status, reply);

    MHD_destroy_response(reply);
    router_count(request->route, response->status, clock_monotonic_us() - exchange->started_us);
    return result;
}

/* Makes room for a body of this size in all. */
static int reserve_body(struct work *work, uint64_t size_bytes, struct error *err)
{
    struct request *request = &work->request;
    bool is_change = route_is_change(request->route);
    uint64_t limit_bytes = is_change ? request->config->limits.body_bytes : KIB;
    uint64_t capacity_bytes = request->body.capacity_bytes;

    if (size_bytes > limit_bytes)
        return fail(err, ERR_TOO_LARGE, "the body is larger than the limit of %s; %s",
                    size_format(limit_bytes).text,
                    is_change ? "split the request, or raise body_size under [limits]"
                              : "a GET needs no body");
    if (size_bytes <= capacity_bytes)
        return 0;
    size_bytes = min_u64(max_u64(size_bytes, 2 * capacity_bytes), limit_bytes);
    if (work_charge(work, size_bytes - capacity_bytes, err) < 0)
        return -1;
    return buffer_reserve(&request->body, size_bytes, err);
}

static int check_room(const struct exchange *exchange, struct error *err)
{
    if (quiescing)
        return fail(err, ERR_BUSY, "the daemon is shutting down");
    if (exchange->peer->surplus)
        return fail(err, ERR_BUSY,
                    "all %" PRIu64 " connections are in use; try again later, or raise "
                    "connections under [limits]",
                    exchange->work->request.config->limits.connections);
    return 0;
}

static int check_headers(struct exchange *exchange, const char *method, const char *path,
                         uint64_t body_bytes, struct error *err)
{
    struct work *work = exchange->work;

    if (check_room(exchange, err) < 0)
        return -1;
    if (!strcmp(method, "OPTIONS") && header_value(exchange->connection, "Origin")) {
        exchange->answered = true;
        return cors_preflight(exchange->connection, &work->request, err);
    }
    if (admit_headers(work, exchange->connection, method, path, err) < 0)
        return -1;
    return reserve_body(work, body_bytes, err);
}

static enum MHD_Result begin(struct exchange *exchange, const char *method, const char *path)
{
    const char *length = header_value(exchange->connection, "Content-Length");
    uint64_t body_bytes = length ? strtoull(length, NULL, 10) : 0;
    struct caller *caller = &exchange->work->request.caller;
    struct error err;

    memcpy(caller->address, exchange->peer->address, sizeof caller->address);
    peer_expect(exchange->peer, 0);
    if (check_headers(exchange, method, path, body_bytes, &err) < 0)
        refuse(exchange, &err);
    if (!exchange->answered || (body_bytes <= SMALL_BODY_BYTES &&
                                !header_value(exchange->connection, "Transfer-Encoding")))
        return MHD_YES;
    exchange->peer->unread_body = true;
    return send_response(exchange);
}

static enum MHD_Result receive(struct exchange *exchange, const char *upload, size_t size_bytes)
{
    struct request *request = &exchange->work->request;
    struct error err;

    exchange->received_bytes += size_bytes;
    peer_credit(exchange->peer, size_bytes);
    if (!exchange->answered && reserve_body(exchange->work, exchange->received_bytes, &err) < 0)
        refuse(exchange, &err);
    if (!exchange->answered)
        buffer_append(&request->body, upload, size_bytes);
    /* This is the library's read buffer, which it does not wipe when a connection ends. */
    explicit_bzero((char *)upload, size_bytes);
    /* The library cannot answer in the middle of a chunked body, so an endless one is cut off. */
    return exchange->received_bytes > 4 * request->config->limits.body_bytes + 16 * MIB ? MHD_NO
                                                                                        : MHD_YES;
}

static void resume(struct work *work)
{
    MHD_resume_connection(((struct exchange *)work->owner)->connection);
}

static void wait_for_lane(struct exchange *exchange)
{
    struct work *work = exchange->work;
    struct error err;

    exchange->peer->deadline_ms = 0;
    work->done = resume;
    work->owner = exchange;
    /* First, because the lane may finish at once. */
    MHD_suspend_connection(exchange->connection);
    if (work_submit(work, &err) < 0) {
        refuse(exchange, &err);
        resume(work);
    }
}

/* The job takes over the work, and the exchange goes on with one that holds only the 202. */
static int start_job(struct exchange *exchange, struct error *err)
{
    struct work *accepted = work_new(exchange->work->request.config);

    accepted->request.route = exchange->work->request.route;
    if (jobs_start(exchange->work, &accepted->request, err) < 0) {
        work_free(accepted);
        return -1;
    }
    exchange->work = accepted;
    return 0;
}

/* Returns 1 if the connection now waits for a lane, and 0 if the response is ready. */
static int start_work(struct exchange *exchange, struct error *err)
{
    struct work *work = exchange->work;

    if (check_room(exchange, err) < 0 || admit_fields(work, exchange->connection, err) < 0)
        return -1;
    if (work_is_inline(work)) {
        work_run(work);
        return 0;
    }
    if (jobs_can_run(&work->request) && header_prefers_async(exchange->connection))
        return start_job(exchange, err);
    wait_for_lane(exchange);
    return 1;
}

static enum MHD_Result dispatch(struct exchange *exchange)
{
    struct error err;

    /* Counted before check_room, so that a shutdown either refuses this or waits for it. */
    exchange->pending = true;
    pending_count++;
    exchange->answered = true;
    int result = start_work(exchange, &err);

    if (result < 0)
        refuse(exchange, &err);
    return result > 0 ? MHD_YES : send_response(exchange);
}

enum MHD_Result exchange_step(void *config, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_bytes, void **context)
{
    struct exchange *exchange = *context;
    size_t size_bytes = *upload_bytes;

    if (!exchange) {
        *context = exchange = xcalloc(1, sizeof *exchange);
        *exchange = (struct exchange){work_new(config), connection, peer_of(connection),
                                      clock_monotonic_us()};
        return begin(exchange, method, path);
    }
    *upload_bytes = 0;
    if (size_bytes)
        return receive(exchange, upload, size_bytes);
    return exchange->answered ? send_response(exchange) : dispatch(exchange);
}

void exchange_end(void *unused, struct MHD_Connection *connection, void **context,
                  enum MHD_RequestTerminationCode reason)
{
    AUTO_FREE struct exchange *exchange = TAKE(*context);

    if (!exchange)
        return;
    peer_expect(exchange->peer, 0);
    work_free(exchange->work);
    pending_count -= exchange->pending;
}
