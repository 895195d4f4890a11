#include "client/rollout.h"

#include "client/document.h"
#include "client/show.h"
#include "daemon/base/bytes.h"
#include "daemon/fleet/labels.h"

#define DEFAULT_PARALLEL 16
#define MAX_PARALLEL 256
#define PAGE_HOSTS 1000

struct rollout {
    const struct invocation *invocation;
    const struct endpoint *member;
    const struct console *console;
    json_t *selector;
    const json_t *hosts;

    pthread_mutex_t mutex; /* for the rest, and for the output */
    json_t *results;       /* in the order of the hosts */
    size_t started_count;
    size_t failed_count;
};

static const char *selector_text(const struct invocation *invocation)
{
    const char *text = text_at(invocation->settings, "fleet");

    return strcmp(text, "all") ? text : NULL;
}

int rollout_check(const struct invocation *invocation, struct error *err)
{
    const json_t *settings = invocation->settings;
    bool has_parallel = json_object_get(settings, "parallel");
    bool has_threshold = json_object_get(settings, "max_failures");
    uint64_t parallel = number_at(settings, "parallel");
    AUTO_JSON json_t *selector = NULL;

    if (!text_at(settings, "fleet"))
        return has_parallel || has_threshold
                   ? fail(err, ERR_INVALID_REQUEST, "--parallel and --max-failures need --fleet")
                   : 0;
    if (labels_parse(selector_text(invocation), &selector, err) < 0)
        return fail_within(err, "--fleet");
    if (has_parallel && (parallel < 1 || parallel > MAX_PARALLEL))
        return fail(err, ERR_INVALID_REQUEST, "--parallel must be from 1 to %d", MAX_PARALLEL);
    if (has_threshold && !number_at(settings, "max_failures"))
        return fail(err, ERR_INVALID_REQUEST, "--max-failures must be at least 1");
    if (invocation->command->flags & COMMAND_ONE_HOST)
        return fail(err, ERR_INVALID_REQUEST, "%s is for one daemon; leave out --fleet",
                    invocation->command->name);
    if (text_at(settings, "output"))
        return fail(err, ERR_INVALID_REQUEST, "--output is for one daemon; use --json and >");
    return 0;
}

int rollout_list_hosts(struct session *session, const char *selector, bool with_disks,
                       json_t **ret_list, struct error *err)
{
    AUTO_JSON json_t *list = json_pack("{s[] s[]}", "hosts", "warnings");
    AUTO_JSON json_t *query =
        json_pack("{ss* si sb}", "label", selector, "limit", PAGE_HOSTS, "disks", with_disks);

    for (;;) {
        AUTO_JSON json_t *page = NULL;

        if (session_get(session, "/v1/fleet", query, &page, err) < 0)
            return -1;
        json_array_extend(json_object_get(list, "hosts"), json_object_get(page, "hosts"));
        json_array_extend(json_object_get(list, "warnings"), json_object_get(page, "warnings"));
        if (!text_at(page, "next"))
            break;
        if (strcmp(text_at(page, "next"), text_or(query, "after", "")) <= 0)
            return fail(err, ERR_UNREACHABLE, "the daemon's list of hosts goes round in a circle");
        json_object_set(query, "after", json_object_get(page, "next"));
    }
    *ret_list = TAKE(list);
    return 0;
}

/* Whoever can write to etcd can change a host's labels there, so the host has the last word. */
static int check_host(struct session *session, const char *name, json_t *selector,
                      struct error *err)
{
    AUTO_JSON json_t *membership = NULL;

    if (session_get(session, "/v1/membership", NULL, &membership, err) < 0)
        return -1;
    if (strcmp(text_or(membership, "name", ""), name) != 0 ||
        !labels_match(selector, json_object_get(membership, "labels")))
        return fail(err, ERR_CONFLICT,
                    "the host's own name or labels are not those in etcd, so it was left alone");
    return 0;
}

static struct outcome run_on_host(const struct rollout *rollout, const json_t *host)
{
    const char *name = text_or(host, "name", "");
    AUTO_ENDPOINT struct endpoint endpoint = {0};
    struct error err;

    if (endpoint_for_host(rollout->member, name, text_or(host, "url", ""), &endpoint, &err) < 0)
        return outcome_of_error(&err);
    AUTO(connection_free) struct connection *connection = connection_new(&endpoint);
    struct console console = {.interrupts = rollout->console->interrupts};
    struct session session = {rollout->invocation, &console, connection};

    if (check_host(&session, name, rollout->selector, &err) < 0)
        return outcome_of_failure(&session, &err);
    return session_run(&session);
}

static bool is_interrupted(const struct rollout *rollout)
{
    return rollout->console->interrupts && *rollout->console->interrupts;
}

static bool take_host(struct rollout *rollout, size_t *ret_index)
{
    HOLD(&rollout->mutex);
    uint64_t threshold = number_at(rollout->invocation->settings, "max_failures");

    if (rollout->started_count == json_array_size(rollout->hosts) || is_interrupted(rollout) ||
        (threshold && rollout->failed_count >= threshold))
        return false;
    *ret_index = rollout->started_count++;
    return true;
}

static void record(struct rollout *rollout, size_t index, const struct outcome *outcome)
{
    HOLD(&rollout->mutex);
    json_t *result = json_array_get(rollout->results, index);
    const char *state = outcome->problem ? "failed" : "done";
    const struct output *out = rollout->console->stream;

    rollout->failed_count += outcome->problem != NULL;
    json_object_update_new(result, json_pack("{ss si sO* sO*}", "state", state, "exit_status",
                                             outcome->status, "result", outcome->document,
                                             "problem", outcome->problem));
    if (flag_at(rollout->invocation->settings, "json"))
        return;
    put_styled(out, outcome->problem ? STYLE_RED : STYLE_BOLD, "== %s: %s", text_at(result, "name"),
               state);
    end_line(out);
    outcome_show(rollout->invocation, outcome, out, out);
    fflush(out->stream);
}

static void *work(void *context)
{
    struct rollout *rollout = context;

    for (size_t index = 0; take_host(rollout, &index);) {
        AUTO_OUTCOME struct outcome outcome =
            run_on_host(rollout, json_array_get(rollout->hosts, index));

        record(rollout, index, &outcome);
    }
    return NULL;
}

/* This thread is one of the workers, so a shortage of threads only slows the rollout. */
static void run_workers(struct rollout *rollout)
{
    uint64_t asked = number_at(rollout->invocation->settings, "parallel");
    uint64_t wanted = min_u64(asked ? asked : DEFAULT_PARALLEL, json_array_size(rollout->hosts));
    pthread_t threads[MAX_PARALLEL];
    size_t count = 0;

    for (size_t i = 0; i < json_array_size(rollout->hosts); i++)
        json_array_append_new(rollout->results,
                              json_pack("{ss ss}", "name",
                                        text_or(json_array_get(rollout->hosts, i), "name", ""),
                                        "state", "skipped"));
    while (count + 1 < wanted && pthread_create(&threads[count], NULL, work, rollout) == 0)
        count++;
    work(rollout);
    while (count)
        pthread_join(threads[--count], NULL);
}

static struct outcome conclude(const struct rollout *rollout, json_t *warnings)
{
    const struct output *out = rollout->console->stream;
    size_t failed = rollout->failed_count;
    size_t done = rollout->started_count - failed;
    size_t skipped = json_array_size(rollout->hosts) - rollout->started_count;
    AUTO_JSON json_t *summary =
        json_pack("{sO sI sI sI sO}", "hosts", rollout->results, "done", (json_int_t)done, "failed",
                  (json_int_t)failed, "skipped", (json_int_t)skipped, "warnings", warnings);
    struct outcome outcome = {EXIT_DONE};

    if (flag_at(rollout->invocation->settings, "json")) {
        outcome.document = TAKE(summary);
    } else {
        for (size_t i = rollout->started_count; i < json_array_size(rollout->results); i++)
            say(out, "== %s: skipped", text_at(json_array_get(rollout->results, i), "name"));
        say(out, "%zu done, %zu failed, %zu skipped", done, failed, skipped);
        say_warnings(rollout->console->messages, summary);
    }
    /* A record that cannot be read may be that of a host which was meant. */
    if (failed || skipped || json_array_size(warnings)) {
        outcome.status = is_interrupted(rollout) ? EXIT_CANCELLED : EXIT_PARTIAL;
        outcome.problem = json_pack("{ss ss}", "code", "partial_failure", "detail",
                                    failed || skipped ? "the command was not done on every host"
                                                      : "a host may have been missed");
    }
    return outcome;
}

static int find_hosts(struct session *session, const struct endpoint *member, json_t **ret_list,
                      struct error *err)
{
    if (!member->certificate_path || !member->has_chosen_ca)
        return fail(err, ERR_INVALID_REQUEST,
                    "--fleet sends no token to the hosts; give --cert, --cert-key and the fleet's "
                    "authority as --ca-file");
    if (rollout_list_hosts(session, selector_text(session->invocation), false, ret_list, err) < 0)
        return -1;
    if (!json_array_size(json_object_get(*ret_list, "hosts")))
        return fail(err, ERR_NOT_FOUND, "no host matches %s; see `bandctl fleet list`",
                    text_at(session->invocation->settings, "fleet"));
    return 0;
}

struct outcome rollout_run(const struct invocation *invocation, const struct endpoint *member,
                           const struct console *console)
{
    AUTO(connection_free) struct connection *connection = connection_new(member);
    struct session session = {invocation, console, connection};
    AUTO_JSON json_t *selector = NULL;
    AUTO_JSON json_t *list = NULL;
    AUTO_JSON json_t *results = json_array();
    struct error err;

    if (labels_parse(selector_text(invocation), &selector, &err) < 0 ||
        find_hosts(&session, member, &list, &err) < 0)
        return outcome_of_failure(&session, &err);
    struct rollout rollout = {invocation,
                              member,
                              console,
                              selector,
                              json_object_get(list, "hosts"),
                              PTHREAD_MUTEX_INITIALIZER,
                              results};

    run_workers(&rollout);
    return conclude(&rollout, json_object_get(list, "warnings"));
}
