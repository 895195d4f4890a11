#include "client/job.h"

#include "client/document.h"
#include "client/terminal.h"
#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"

#define FIRST_POLL_MS 5
#define SLOWEST_POLL_MS 250
/* Work that ends sooner shows no bar, which would only flicker. */
#define BAR_DELAY_MS 200

struct watch {
    struct session *session;
    char path[96];
    uint64_t start_ms;
    bool may_cancel;
    bool is_cancelling;
    bool has_drawn;
    json_t *job;
};

static void draw(struct watch *watch)
{
    uint64_t elapsed_ms = clock_monotonic_ms() - watch->start_ms;
    const struct console *console = watch->session->console;
    const json_t *job = watch->job;
    bool is_queued = !strcmp(text_or(job, "state", ""), "queued");

    if (!console->shows_progress || (elapsed_ms < BAR_DELAY_MS && !watch->is_cancelling))
        return;
    progress_draw(console->messages,
                  watch->is_cancelling ? "cancelling"
                  : is_queued          ? "queued"
                                       : text_or(job, "action", "working"),
                  number_at(job, "done_bytes"), number_at(job, "total_bytes"), elapsed_ms);
    watch->has_drawn = true;
}

static int cancel(struct watch *watch, struct error *err)
{
    struct api_request request = {"DELETE", watch->path, .is_incidental = true};
    AUTO_JSON json_t *answer = NULL;

    watch->session->ignored_interrupts++;
    watch->is_cancelling = true;
    draw(watch);
    /* A conflict means that it has just ended, and the next look tells how. */
    if (session_call(watch->session, &request, &answer, err) < 0 && err->code != ERR_CONFLICT)
        return -1;
    return 0;
}

static int wait_for_end(struct watch *watch, struct error *err)
{
    struct session *session = watch->session;

    for (uint64_t pause_ms = FIRST_POLL_MS;; pause_ms = min_u64(2 * pause_ms, SLOWEST_POLL_MS)) {
        bool may_cancel = watch->may_cancel && !watch->is_cancelling;
        json_t *job = NULL;

        if (session_get(session, watch->path, NULL, &job, err) < 0) {
            if (!may_cancel || !session_is_interrupted(session) || cancel(watch, err) < 0)
                return -1;
            continue;
        }
        json_decref(watch->job);
        watch->job = job;
        if (text_at(job, "ended_at"))
            return 0;
        draw(watch);
        session_pause(session, pause_ms);
    }
}

/* The job was accepted, so none of these may read as "refused, and nothing changed". */
static int lost_sight(struct watch *watch, const char *id, struct error *err)
{
    struct error cause = *err;

    if (!watch->may_cancel && !watch->job)
        return -1;
    json_decref(TAKE(watch->session->problem));
    if (cause.code == ERR_NOT_FOUND)
        return fail(err, ERR_IO,
                    "the daemon restarted during job %s; `bandctl audit list` shows how far it got",
                    id);
    return fail(err, cause.code, "%.300s; job %s may still be running: see `bandctl job show %s`",
                cause.detail, id, id);
}

static int take_result(struct watch *watch, json_t **ret_result, struct error *err)
{
    const json_t *job = watch->job;
    const char *state = text_or(job, "state", "");
    json_t *result = json_object_get(job, "result");

    if (json_object_get(job, "error"))
        return session_refuse(watch->session, json_object_get(job, "error"), err);
    if (strcmp(state, "succeeded") != 0)
        return fail(err, strcmp(state, "cancelled") ? ERR_INTERNAL : ERR_CANCELLED,
                    "the job ended as \"%s\"", state);
    if (watch->is_cancelling && watch->session->console->messages)
        say(watch->session->console->messages, "Too late to cancel: it was carried out.");
    *ret_result = json_is_object(result) ? json_incref(result) : json_object();
    return 0;
}

int job_follow(struct session *session, const char *id, bool owns_job, json_t **ret_result,
               struct error *err)
{
    struct watch watch = {session, .start_ms = clock_monotonic_ms(), .may_cancel = owns_job};

    if (!*id || id[strspn(id, "0123456789abcdef")] || strlen(id) > 64)
        return fail(err, ERR_NOT_FOUND, "\"%s\" is not a job's id; see `bandctl job list`", id);
    FORMAT(watch.path, "/v1/jobs/%s", id);
    int result = wait_for_end(&watch, err);

    if (watch.has_drawn)
        progress_erase(session->console->messages);
    result = result < 0 ? lost_sight(&watch, id, err) : take_result(&watch, ret_result, err);
    json_decref(watch.job);
    return result;
}
