#include "api/jobs.h"

#include <sodium.h>
#include <sys/queue.h>

#include "api/events.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"

#define MAX_ACTIVE_JOBS 4096
#define MAX_ENDED_JOBS 1000
#define REPORT_INTERVAL_MS 250

struct job {
    TAILQ_ENTRY(job) link;
    STAILQ_ENTRY(job) ended_link;
    char id[17];
    const struct route *route;
    char disk_id[DISK_ID_MAX_BYTES + 1]; /* empty for a job of the whole host */
    char caller[128];
    struct work *work; /* NULL once it has ended */
    const char *state;
    uint64_t done_bytes;
    uint64_t total_bytes;
    bool cancel_requested;
    int64_t created_unix_s;
    int64_t ended_unix_s;
    unsigned status;
    json_t *answer;
};

static struct {
    pthread_mutex_t mutex;
    TAILQ_HEAD(, job) all;    /* newest first */
    STAILQ_HEAD(, job) ended; /* in the order in which they ended */
    size_t active_count;
    size_t ended_count;
    uint64_t next_report_ms;
} jobs = {PTHREAD_MUTEX_INITIALIZER, TAILQ_HEAD_INITIALIZER(jobs.all),
          STAILQ_HEAD_INITIALIZER(jobs.ended)};

static const char *job_disk(const struct job *job)
{
    return job->disk_id[0] ? job->disk_id : NULL;
}

/* Anyone who can see a disk can see what is being done to it. */
static enum role role_to_see(const struct job *job)
{
    return job_disk(job) ? ROLE_VIEWER : job->route->role;
}

static bool may(const struct caller *caller, enum role role, const struct job *job)
{
    struct error ignored;

    return caller_authorise(caller, role, job_disk(job), &ignored) == 0;
}

/* Returns whether anything has changed. */
static bool refresh(struct job *job)
{
    if (!job->work)
        return false;
    const struct progress *progress = &job->work->request.call.progress;
    const char *state = job->work->started ? "running" : "queued";
    uint64_t done_bytes = progress->done_bytes;
    bool changed = done_bytes != job->done_bytes || strcmp(state, job->state) != 0;

    job->state = state;
    job->done_bytes = done_bytes;
    job->total_bytes = progress->total_bytes;
    return changed;
}

static json_t *job_document(const struct job *job)
{
    return json_pack("{ss ss ss? ss ss sI sI sb ss ss?}", "id", job->id, "action",
                     job->route->action, "disk", job_disk(job), "caller", job->caller, "state",
                     job->state, "done_bytes", (json_int_t)job->done_bytes, "total_bytes",
                     (json_int_t)job->total_bytes, "cancel_requested", job->cancel_requested,
                     "created_at", time_format(job->created_unix_s).text, "ended_at",
                     job->work ? NULL : time_format(job->ended_unix_s).text);
}

static void publish(const struct job *job)
{
    AUTO_JSON json_t *document = job_document(job);

    events_publish("job", role_to_see(job), job_disk(job), document);
}

static void update(struct job *job)
{
    if (refresh(job))
        publish(job);
}

/* Not the first to begin: a long job's result would be gone before its caller could read it. */
static void forget_first_ended(void)
{
    struct job *job = STAILQ_FIRST(&jobs.ended);

    STAILQ_REMOVE_HEAD(&jobs.ended, ended_link);
    TAILQ_REMOVE(&jobs.all, job, link);
    jobs.ended_count--;
    json_decref(job->answer);
    free(job);
}

static void record_end(struct job *job, unsigned status, json_t *answer)
{
    HOLD(&jobs.mutex);
    const char *code = json_string_value(json_object_get(answer, "code"));
    bool cancelled = code && !strcmp(code, error_name(ERR_CANCELLED));

    if (jobs.ended_count >= MAX_ENDED_JOBS)
        forget_first_ended();
    refresh(job);
    job->work = NULL;
    job->state = status < 400 ? "succeeded" : cancelled ? "cancelled" : "failed";
    job->ended_unix_s = clock_unix_s();
    job->status = status;
    job->answer = answer;
    jobs.active_count--;
    STAILQ_INSERT_TAIL(&jobs.ended, job, ended_link);
    jobs.ended_count++;
    publish(job);
}

static void on_done(struct work *work)
{
    const struct response *response = &work->request.response;

    record_end(work->owner, response->status,
               json_loadb((char *)response->body.bytes, response->body.size_bytes, 0, NULL));
    work_free(work);
}

bool jobs_can_run(const struct request *request)
{
    return route_is_change(request->route) && !request->call.dry_run &&
           request->route->lane != LANE_ACCESS &&
           !(request->route->flags & (ROUTE_RAW_BODY | ROUTE_SHOWS_TOKEN));
}

int jobs_start(struct work *work, struct request *answer, struct error *err)
{
    AUTO_FREE struct job *job = xcalloc(1, sizeof *job);
    uint8_t random[sizeof job->id / 2];
    /* Held until the job is listed, which keeps a quick lane from ending it first. */
    HOLD(&jobs.mutex);

    if (jobs.active_count >= MAX_ACTIVE_JOBS)
        return fail(err, ERR_BUSY, "%d jobs are under way; try again later", MAX_ACTIVE_JOBS);
    *job = (struct job){.route = work->request.route,
                        .work = work,
                        .state = "queued",
                        .created_unix_s = clock_unix_s()};
    randombytes_buf(random, sizeof random);
    sodium_bin2hex(job->id, sizeof job->id, random, sizeof random);
    FORMAT(job->disk_id, "%s", work->disk_id ? work->disk_id : "");
    FORMAT(job->caller, "%s", work->request.caller.name);
    work->done = on_done;
    work->owner = job;
    if (work_submit(work, err) < 0)
        return -1;
    publish(job);
    reply_json(answer, 202, job_document(job));
    reply_header(answer, "Location", "/v1/jobs/%s", job->id);
    reply_header(answer, "Preference-Applied", "respond-async");
    jobs.active_count++;
    struct job *listed = TAKE(job);

    TAILQ_INSERT_HEAD(&jobs.all, listed, link);
    return 0;
}

void jobs_report_progress(void)
{
    HOLD(&jobs.mutex);

    if (!jobs.active_count || clock_monotonic_ms() < jobs.next_report_ms)
        return;
    jobs.next_report_ms = clock_monotonic_ms() + REPORT_INTERVAL_MS;
    for (struct job *job = TAILQ_FIRST(&jobs.all); job; job = TAILQ_NEXT(job, link))
        update(job);
}

void jobs_close(void)
{
    HOLD(&jobs.mutex);

    while (jobs.ended_count)
        forget_first_ended();
}

json_t *jobs_list(const struct caller *caller)
{
    HOLD(&jobs.mutex);
    json_t *list = json_array();

    for (struct job *job = TAILQ_FIRST(&jobs.all); job; job = TAILQ_NEXT(job, link)) {
        update(job);
        if (may(caller, role_to_see(job), job))
            json_array_append_new(list, job_document(job));
    }
    return list;
}

static int find(const struct caller *caller, const char *id, struct job **ret_job,
                struct error *err)
{
    for (struct job *job = TAILQ_FIRST(&jobs.all); job; job = TAILQ_NEXT(job, link)) {
        if (!strcmp(job->id, id) && may(caller, role_to_see(job), job)) {
            *ret_job = job;
            return 0;
        }
    }
    return fail_status(err, ERR_NOT_FOUND, 0,
                       "there is no job \"%.64s\"; jobs are forgotten at a restart, and the audit "
                       "log has their outcome",
                       id);
}

int jobs_describe(const struct caller *caller, const char *id, json_t **ret_document,
                  struct error *err)
{
    HOLD(&jobs.mutex);
    struct job *job = NULL;

    if (find(caller, id, &job, err) < 0)
        return -1;
    update(job);
    *ret_document = job_document(job);
    if (job->work || !may(caller, job->route->role, job))
        return 0;
    json_object_set_new(*ret_document, "status", json_integer(job->status));
    if (job->answer)
        json_object_set_new(*ret_document, job->status < 400 ? "result" : "error",
                            json_deep_copy(job->answer));
    return 0;
}

struct cancellation {
    const struct caller *caller;
    const char *id;
    char disk_id[DISK_ID_MAX_BYTES + 1];
    char summary[128];
};

static int check_cancellation(struct cancellation *cancellation, struct error *err)
{
    HOLD(&jobs.mutex);
    struct job *job = NULL;

    if (find(cancellation->caller, cancellation->id, &job, err) < 0)
        return -1;
    if (!may(cancellation->caller, job->route->role, job))
        return caller_authorise(cancellation->caller, job->route->role, job_disk(job), err);
    if (!job->work)
        return fail_status(err, ERR_CONFLICT, 0, "job %s has already ended: it is \"%s\"", job->id,
                           job->state);
    FORMAT(cancellation->disk_id, "%s", job->disk_id);
    FORMAT(cancellation->summary, "cancel job %s (%s)", job->id, job->route->action);
    return 0;
}

static int request_stop(void *context, struct error *err)
{
    const struct cancellation *cancellation = context;
    HOLD(&jobs.mutex);
    struct job *job = NULL;

    if (find(cancellation->caller, cancellation->id, &job, err) < 0)
        return -1;
    job->cancel_requested = true;
    if (job->work)
        job->work->request.call.progress.cancelled = true;
    publish(job);
    return 0;
}

int jobs_cancel(struct call *call, const char *id, struct error *err)
{
    struct cancellation cancellation = {call->caller, id};

    if (check_cancellation(&cancellation, err) < 0)
        return -1;
    struct change change = {.action = "job.cancel",
                            .disk_id = cancellation.disk_id[0] ? cancellation.disk_id : NULL,
                            .summary = cancellation.summary,
                            .act = request_stop,
                            .context = &cancellation};

    return call_perform(call, &change, err);
}
