/* A request on its way through its lane. It can outlive its connection, as a job. */
#pragma once

#include "api/request.h"

struct work {
    struct request request;
    char *disk_id;         /* {d}, even if there is no such disk */
    char *idempotency_key; /* NULL if none was sent */
    uint64_t charged_bytes;
    uint64_t answer_bytes; /* counted among the unsent answers */
    atomic_bool started;
    struct task task;
    /* Called once, on any thread, when the response is ready. */
    void (*done)(struct work *work);
    void *owner;
};

void lanes_open(const struct config *config);
/* Refuses what waits on a lane that has hung. */
void lanes_expire(void);
/* Refuses what waits on the lanes other than the disks', and waits for what runs there. */
bool lanes_drain(uint64_t timeout_ms);
void lanes_close(void);

struct work *work_new(const struct config *config);
void work_free(struct work *work);
/* Counts memory against the limit that all requests share, until work_drop_input. */
int work_charge(struct work *work, uint64_t size_bytes, struct error *err);
/* Wipes the body and fields. */
void work_drop_input(struct work *work);

bool work_is_inline(const struct work *work);
/* Runs the handler on this thread, and leaves a response whatever happens. */
void work_run(struct work *work);
/* Queues the work on its lane. On failure `done` is not called. */
int work_submit(struct work *work, struct error *err);
/* Answers with the problem, and records it if it is a refusal that belongs in the audit log. */
void work_refuse(struct work *work, const struct error *problem);
