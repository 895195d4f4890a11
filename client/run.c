#include "client/run.h"

#include "client/document.h"
#include "client/inputs.h"
#include "client/job.h"
#include "client/show.h"
#include "client/terminal.h"
#include "daemon/base/text.h"

static int send_and_follow(struct session *session, const struct api_request *request,
                           json_t **ret_document, struct error *err)
{
    AUTO_REPLY struct reply reply = {0};
    AUTO_JSON json_t *document = NULL;

    if (session_send(session, request, &reply, err) < 0 ||
        reply_document(&reply, &document, err) < 0)
        return -1;
    if (reply.status == 202 && !flag_at(session->invocation->settings, "no_wait"))
        return job_follow(session, text_or(document, "id", ""), true, ret_document, err);
    *ret_document = TAKE(document);
    return 0;
}

/* Of a dry run, which also finds a wrong name or role before the user has typed anything. */
static int show_consequences(struct session *session, struct api_request request, struct error *err)
{
    AUTO_JSON json_t *plan = NULL;

    request.dry_run = true;
    if (session_call(session, &request, &plan, err) < 0)
        return -1;
    say(session->console->messages, "This will:");
    say_steps(session->console->messages, plan);
    say_warnings(session->console->messages, plan);
    return 0;
}

static int ask_to_type(const char *word, json_t *fields, struct error *err)
{
    AUTO_FREE char *question = xasprintf("Type %s to go ahead", word);
    AUTO_BUFFER struct buffer answer = {0};

    if (terminal_ask(question, false, &answer, err) < 0)
        return -1;
    if (!answer.size_bytes || strcmp(text_trim((char *)answer.bytes), word) != 0)
        return fail(err, ERR_CONFIRMATION_REQUIRED, "that is not \"%s\"; nothing was changed",
                    word);
    return json_object_set_new(fields, "confirm", json_string(word));
}

static int ask_for_confirmation(struct session *session, const struct api_request *request,
                                json_t *fields, struct error *err)
{
    const char *disk = text_at(session->invocation->settings, "d");

    if (disk)
        return show_consequences(session, *request, err) < 0 ? -1 : ask_to_type(disk, fields, err);
    /* Where no disk is concerned, the refusal ends with the word that it wants. */
    const char *equals = strrchr(err->detail, '=');

    if (!equals)
        return -1;
    AUTO_FREE char *word = xstrdup(equals + 1);

    say(session->console->messages, "Warning: %.*s.", (int)strcspn(err->detail, ";"), err->detail);
    json_decref(TAKE(session->problem));
    return ask_to_type(word, fields, err);
}

/* A key that the daemon lacks, as opposed to one that it tried. */
static bool needs_callers_key(const struct session *session, const json_t *fields,
                              const struct error *err)
{
    const struct parameter *option = command_option(session->invocation->command, "--ask-key");

    return err->code == ERR_WRONG_KEY && option && !(option->flags & NEW_KEY) &&
           !text_at(fields, "key_base64") && !text_at(fields, "psid");
}

int run_ask_for_missing_key(struct session *session, json_t *fields, struct error *err)
{
    if (!session->console->can_ask || !needs_callers_key(session, fields, err))
        return -1;
    say(session->console->messages, "bandctl: %.*s", (int)strcspn(err->detail, ";"), err->detail);
    json_decref(TAKE(session->problem));
    return input_ask_key("key", false, fields, err);
}

static int attempt(struct session *session, const struct api_request *request, json_t *fields,
                   json_t **ret_document, struct error *err)
{
    bool may_ask = session->console->can_ask && !request->dry_run && !text_at(fields, "confirm");

    /* Where the refusal is certain, provoking it would only clutter the audit log. */
    *err = (struct error){ERR_CONFIRMATION_REQUIRED, .detail = "this needs --confirm"};
    if (!may_ask || !(session->invocation->command->flags & COMMAND_DESTROYS)) {
        if (send_and_follow(session, request, ret_document, err) == 0)
            return 0;
        if (!may_ask || err->code != ERR_CONFIRMATION_REQUIRED)
            return -1;
    }
    if (ask_for_confirmation(session, request, fields, err) < 0)
        return -1;
    return send_and_follow(session, request, ret_document, err);
}

int run_request(struct session *session, json_t **ret_document, struct error *err)
{
    AUTO_JSON json_t *fields = json_deep_copy(session->invocation->fields);
    struct api_request request = session_request(session);

    request.fields = fields;
    if (attempt(session, &request, fields, ret_document, err) == 0)
        return 0;
    if (run_ask_for_missing_key(session, fields, err) < 0)
        return -1;
    return attempt(session, &request, fields, ret_document, err);
}

static struct outcome outcome_of_problem(json_t *problem)
{
    return (struct outcome){exit_status_for(text_or(problem, "code", "")), .problem = problem};
}

struct outcome outcome_of_error(const struct error *err)
{
    const char *code = err->code == ERR_UNREACHABLE ? "unreachable" : error_name(err->code);

    return outcome_of_problem(json_pack("{ss ss}", "code", code, "detail", err->detail));
}

struct outcome outcome_of_failure(struct session *session, const struct error *err)
{
    return session->problem ? outcome_of_problem(TAKE(session->problem)) : outcome_of_error(err);
}

struct outcome session_run(struct session *session)
{
    const struct command *command = session->invocation->command;
    struct outcome outcome = {EXIT_DONE};
    json_t *document = NULL;
    struct error err;

    if ((command->run ? command->run : run_request)(session, &document, &err) < 0)
        outcome = outcome_of_failure(session, &err);
    json_decref(TAKE(session->problem));
    outcome.document = document;
    return outcome;
}

struct outcome command_run(const struct invocation *invocation, const struct endpoint *endpoint,
                           const struct console *console)
{
    AUTO(connection_free) struct connection *connection = connection_new(endpoint);

    return session_run(&(struct session){invocation, console, connection});
}

void outcome_clear(struct outcome *outcome)
{
    json_decref(TAKE(outcome->document));
    json_decref(TAKE(outcome->problem));
}
