/* Runs tasks one at a time, in order, on a thread that exists only while there is work. */
#pragma once

#include "daemon/base/mem.h"

struct queue;

/* Embed this in the task's data. Exactly one of the two callbacks is called, once. */
struct task {
    void (*run)(struct task *task);
    /* The task will never run: its queue has stalled or closed. Called on any thread. */
    void (*abandon)(struct task *task, const struct error *why);
    bool read_only; /* may run between the steps of a long task */
    struct task *next;
};

#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* A queue is stalled when its running task has shown no sign of life for stall_ms. */
struct queue *queue_new(const char *name, size_t max_depth, uint64_t stall_ms);
/* Fails with ERR_BUSY, and calls neither callback, if the queue is full, stalled or closed. */
int queue_push(struct queue *queue, struct task *task, struct error *err);
/* How long the running task has been silent; 0 if none runs. */
uint64_t queue_silent_ms(struct queue *queue);
/* Running or waiting. */
size_t queue_task_count(struct queue *queue);
/* Call now and then: abandons the waiting tasks of a stalled queue. */
void queue_expire(struct queue *queue);
/* Abandons the waiting tasks, refuses new ones, and asks the running one to stop. */
void queue_close(struct queue *queue);
/* Returns false if tasks remain after the time. */
bool queue_wait_idle(struct queue *queue, uint64_t timeout_ms);
/* For a queue without waiting tasks; the running task may free its own queue. */
void queue_free(struct queue *queue);

/*
 * For the running task: shows a sign of life and runs the read-only tasks that wait. Returns false
 * once the queue is closed. Does nothing on other threads.
 */
bool queue_yield(void);
/* Only the sign of life. */
void queue_heartbeat(void);
/* Is this task running between the steps of another? */
bool queue_is_yielding(void);
