#include "api/http/work.h"

#include "api/idempotency/idempotency.h"
#include "daemon/audit/audit.h"
#include "daemon/base/units.h"

/* Work on the host has no heartbeat, and rotating the master key of many disks takes a while. */
#define HOST_STALL_MS 300000
/* A connection holds one answer at a time, so the limit on connections bounds those up to this. */
#define SMALL_ANSWER_BYTES (64 * KIB)

static struct queue *queues[LANE_ACCESS + 1];
static _Atomic uint64_t charged_bytes;
static _Atomic uint64_t unsent_bytes;

void lanes_open(const struct config *config)
{
    size_t depth = config->limits.queue_depth;

    queues[LANE_HOST] = queue_new("the host's queue", depth, HOST_STALL_MS);
    queues[LANE_SLOW] =
        queue_new("the queue for backups, audit checks and the fleet", depth, HOST_STALL_MS);
    queues[LANE_ACCESS] = queue_new("the queue for tokens and jobs", depth, HOST_STALL_MS);
}

void lanes_expire(void)
{
    for (size_t lane = LANE_HOST; lane < COUNT_OF(queues); lane++)
        queue_expire(queues[lane]);
}

bool lanes_drain(uint64_t timeout_ms)
{
    bool idle = true;

    for (size_t lane = LANE_HOST; lane < COUNT_OF(queues); lane++)
        queue_close(queues[lane]);
    for (size_t lane = LANE_HOST; lane < COUNT_OF(queues); lane++)
        idle = queue_wait_idle(queues[lane], timeout_ms) && idle;
    return idle;
}

void lanes_close(void)
{
    for (size_t lane = LANE_HOST; lane < COUNT_OF(queues); lane++)
        queue_free(TAKE(queues[lane]));
}

struct work *work_new(const struct config *config)
{
    struct work *work = xcalloc(1, sizeof *work);

    work->request.config = config;
    work->request.call.caller = &work->request.caller;
    strcpy(work->request.caller.name, "anonymous");
    return work;
}

void work_drop_input(struct work *work)
{
    json_decref(TAKE(work->request.fields));
    buffer_clear(&work->request.body);
    if (work->charged_bytes)
        charged_bytes -= work->charged_bytes;
    work->charged_bytes = 0;
}

void work_free(struct work *work)
{
    if (!work)
        return;
    work_drop_input(work);
    response_clear(&work->request.response);
    if (work->answer_bytes)
        unsent_bytes -= work->answer_bytes;
    call_clear(&work->request.call);
    scope_unref(work->request.caller.disks);
    if (work->request.disk)
        disk_unref(work->request.disk);
    free(work->request.parameter);
    free(work->disk_id);
    free(work->idempotency_key);
    free(work);
}

int work_charge(struct work *work, uint64_t size_bytes, struct error *err)
{
    uint64_t limit_bytes = work->request.config->limits.request_memory_bytes;

    if (work->charged_bytes + size_bytes > limit_bytes)
        return fail(err, ERR_TOO_LARGE,
                    "the body needs about %s of memory, and the limit is %s; split the request, or "
                    "raise request_memory under [limits]",
                    size_format(work->charged_bytes + size_bytes).text,
                    size_format(limit_bytes).text);
    /* Small bodies always pass, so that large ones cannot keep a band from being locked. */
    if (atomic_fetch_add(&charged_bytes, size_bytes) + size_bytes > limit_bytes &&
        work->charged_bytes + size_bytes > 16 * KIB) {
        charged_bytes -= size_bytes;
        return fail(err, ERR_BUSY, "other requests hold the %s of request_memory; try again later",
                    size_format(limit_bytes).text);
    }
    work->charged_bytes += size_bytes;
    return 0;
}

void work_refuse(struct work *work, const struct error *problem)
{
    struct request *request = &work->request;
    const struct route *route = request->route;
    const char *action = route ? route->action : "request";
    unsigned status = error_http_status(problem->code);
    bool denied = status == 401 || status == 403 || status == 429;
    bool refused_change = route && route_is_change(route) && !request->call.dry_run;

    if ((denied || refused_change) && !request->call.audited)
        audit_refusal(&(struct audit_event){&request->caller, action, work->disk_id}, problem);
    if (status == 500)
        log_error("%s for %s: %s", action, request->caller.name, problem->detail);
    reply_problem(request, problem);
}

static void reply_plan(struct request *request)
{
    json_t *steps = request->call.steps ? json_incref(request->call.steps) : json_array();
    bool loses_data = false;

    for (size_t i = 0; i < json_array_size(steps); i++)
        loses_data |= json_is_true(json_object_get(json_array_get(steps, i), "loses_data"));
    response_clear(&request->response);
    reply_json(request, 200,
               json_pack("{sb sb so}", "dry_run", true, "loses_data", loses_data, "steps", steps));
}

static int handle(struct work *work, struct error *err)
{
    struct request *request = &work->request;

    if (request->call.progress.cancelled)
        return fail(err, ERR_CANCELLED, "cancelled before it began; nothing was changed");
    if (route_is_change(request->route) && !request->call.dry_run && !work_is_inline(work) &&
        idempotency_settle(work, err) < 0)
        return -1;
    if (work->idempotency_key)
        return idempotency_run(work, err);
    return request->route->handle(request, err);
}

/* An answer stays in memory until its client has read it, which a client need not do. */
static int charge_answer(struct work *work, struct error *err)
{
    struct request *request = &work->request;
    uint64_t limit_bytes = request->config->limits.request_memory_bytes;
    uint64_t size_bytes = request->response.body.size_bytes;

    /* Strangers must not use up the budget, and what has been done must be reported. */
    if (size_bytes <= SMALL_ANSWER_BYTES || request->caller.role == ROLE_NONE ||
        request->call.audited)
        return 0;
    uint64_t others_bytes = atomic_fetch_add(&unsent_bytes, size_bytes);

    if (others_bytes && others_bytes + size_bytes > limit_bytes) {
        unsent_bytes -= size_bytes;
        response_clear(&request->response);
        return fail(err, ERR_BUSY,
                    "answers that other clients have yet to read leave no room for this one in "
                    "the %s of request_memory; try again later, or ask for less",
                    size_format(limit_bytes).text);
    }
    work->answer_bytes = size_bytes;
    return 0;
}

void work_run(struct work *work)
{
    struct request *request = &work->request;
    struct error err = {ERR_INTERNAL, .detail = "the request failed without a reason"};

    work->started = true;
    int result = handle(work, &err);

    if (result == 0 && request->call.dry_run)
        reply_plan(request);
    if (result < 0 || !request->response.status || charge_answer(work, &err) < 0)
        work_refuse(work, &err);
    work_drop_input(work);
}

static void run_task(struct task *task)
{
    struct work *work = CONTAINER_OF(task, struct work, task);

    work_run(work);
    work->done(work);
}

static void abandon_task(struct task *task, const struct error *why)
{
    struct work *work = CONTAINER_OF(task, struct work, task);

    work_refuse(work, why);
    work->done(work);
}

bool work_is_inline(const struct work *work)
{
    return work->request.route->lane == LANE_INLINE && !work->idempotency_key;
}

int work_submit(struct work *work, struct error *err)
{
    const struct request *request = &work->request;
    enum lane lane = request->route->lane;

    work->task = (struct task){run_task, abandon_task, !route_is_change(request->route)};
    if (lane == LANE_DISK && request->disk)
        return disk_submit(request->disk, &work->task, err);
    /* The others are here for their Idempotency-Key, which needs the store. */
    return queue_push(queues[lane < LANE_HOST ? LANE_HOST : lane], &work->task, err);
}
