/* /v1/jobs */
#include "api/jobs.h"
#include "api/routes.h"

static int list_jobs(struct request *request, struct error *err)
{
    reply_json(request, 200, json_pack("{so}", "jobs", jobs_list(&request->caller)));
    return 0;
}

static int get_job(struct request *request, struct error *err)
{
    json_t *document = NULL;

    if (jobs_describe(&request->caller, request->parameter, &document, err) < 0)
        return -1;
    reply_json(request, 200, document);
    return 0;
}

static int cancel_job(struct request *request, struct error *err)
{
    return jobs_cancel(&request->call, request->parameter, err) < 0 ? -1 : get_job(request, err);
}

const struct route job_routes[] = {
    {"GET", "/v1/jobs", "job.list", ROLE_VIEWER, LANE_INLINE, list_jobs, NULL, ROUTE_FILTERED},
    {"GET", "/v1/jobs/{id}", "job.get", ROLE_VIEWER, LANE_INLINE, get_job, NULL, ROUTE_FILTERED},
    {"DELETE", "/v1/jobs/{id}", "job.cancel", ROLE_OPERATOR, LANE_ACCESS, cancel_job, NULL,
     ROUTE_FILTERED | ROUTE_REPEATABLE},
    {0},
};
