/* Changes that go on after their request was answered with 202. They are kept in memory. */
#pragma once

#include "api/http/work.h"

/* Not a read, a dry run, or a route whose answer is bytes or a secret. */
bool jobs_can_run(const struct request *request);
/* On success the job owns the work, and `answer` has the 202. */
int jobs_start(struct work *work, struct request *answer, struct error *err);
/* Call often: publishes an event for each job that has moved on. */
void jobs_report_progress(void);
void jobs_close(void);

/* The jobs that the caller may see, newest first, without their results. */
json_t *jobs_list(const struct caller *caller);
int jobs_describe(const struct caller *caller, const char *id, json_t **ret_document,
                  struct error *err);
/* Needs the role that starting the job took. A job that has ended is ERR_CONFLICT. */
int jobs_cancel(struct call *call, const char *id, struct error *err);
