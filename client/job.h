/* Following a job to its end. */
#pragma once

#include "client/session.h"

/*
 * Shows progress, and gives the job's result or fails with its problem. With `owns_job`, Ctrl-C
 * cancels the job and a second one leaves it; otherwise Ctrl-C only stops the waiting.
 */
int job_follow(struct session *session, const char *id, bool owns_job, json_t **ret_result,
               struct error *err);
