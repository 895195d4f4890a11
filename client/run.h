/* Running a command on one daemon. Safe on several threads at once, if their consoles never ask. */
#pragma once

#include "client/session.h"
#include "client/status.h"

struct outcome {
    enum exit_status status;
    json_t *document; /* the result; a failed check has both this and a problem */
    json_t *problem;  /* with "code" and "detail"; NULL for EXIT_DONE */
};

/* Prints nothing except through the console. */
struct outcome command_run(const struct invocation *invocation, const struct endpoint *endpoint,
                           const struct console *console);
/* The same, on a connection that is there already. */
struct outcome session_run(struct session *session);
/* The daemon's problem, which it takes from the session, or else the error. */
struct outcome outcome_of_failure(struct session *session, const struct error *err);
/* For a failure on this side of the connection. */
struct outcome outcome_of_error(const struct error *err);
void outcome_clear(struct outcome *outcome);
#define AUTO_OUTCOME CLEANUP(outcome_clear)

/* Sends the command's own request, asks for what the daemon finds missing, and follows its job. */
int run_request(struct session *session, json_t **ret_document, struct error *err);
/* After a refusal in *err: succeeds if it was for want of a key, which the user has now typed. */
int run_ask_for_missing_key(struct session *session, json_t *fields, struct error *err);
