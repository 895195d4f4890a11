/* The daemon's health, its jobs and its events. */
#include "client/commands/commands.h"
#include "client/job.h"

static void format_progress(const struct output *out, const json_t *job, struct buffer *cell)
{
    if (number_at(job, "total_bytes"))
        buffer_printf(cell, "%s of %s", amount(out, number_at(job, "done_bytes")).text,
                      amount(out, number_at(job, "total_bytes")).text);
}

static SHOW(show_jobs)
{
    say_list(json_object_get(document, "jobs"),
             COLUMNS({"ID", "id"}, {"ACTION", "action"}, {"DISK", "disk"}, {"STATE", "state"},
                     {"PROGRESS", "", format_progress}, {"CREATED", "created_at"}),
             "No jobs since the daemon started.", out, messages);
}

static int run_wait(struct session *session, json_t **ret_document, struct error *err)
{
    return job_follow(session, text_at(session->invocation->settings, "id"), false, ret_document,
                      err);
}

static SHOW(show_job_result)
{
    say(out, "The job succeeded.");
    say_record(out, document);
}

static SHOW(show_cancellation)
{
    say(out, "Asked job %s to stop; `bandctl job wait` tells how it ends.",
        text_or(document, "id", "?"));
}

/* clang-format off */
#define JOB_ARGUMENT {"JOB", VALUE_TEXT, "id", NULL, "the job's id", REQUIRED | LOCAL}

const struct command host_commands[] = {
    {"job list", "list running and recent jobs", "GET", "/v1/jobs",
     .examples = "bandctl job list", .show = show_jobs},
    {"job show", "show a job, and its result", "GET", "/v1/jobs/{id}", PARAMETERS(JOB_ARGUMENT),
     "bandctl job show 5f0c2a9e41d7b368"},
    {"job wait", "follow a job to its end", "GET", "/v1/jobs/{id}", PARAMETERS(JOB_ARGUMENT),
     "bandctl job wait \"$(bandctl trim d0 0:1GiB --no-wait)\"",
     "The exit status is the job's. Ctrl-C leaves the job running.",
     .run = run_wait, .show = show_job_result},
    {"job cancel", "ask a job to stop", "DELETE", "/v1/jobs/{id}", PARAMETERS(JOB_ARGUMENT),
     "bandctl job cancel 5f0c2a9e41d7b368", "What it has done by then stays done.",
     .show = show_cancellation},
    {"events", "print changes as they happen", "GET", "/v1/events",
     PARAMETERS({"--after", VALUE_NUMBER, "last_event_id", "ID", "begin after this event"},
                {"--count", VALUE_NUMBER, "count", "N", "stop after so many", LOCAL}),
     "bandctl events\nbandctl events --json | jq -c 'select(.event == \"audit\")'",
     "It runs until Ctrl-C, and reconnects by itself. With --json each event is one line.",
     .flags = COMMAND_ONE_HOST, .run = run_events},
    {"health", "check that the daemon answers", "GET", "/healthz",
     .examples = "bandctl health", .flags = COMMAND_PUBLIC},
    {0},
};
/* clang-format on */
