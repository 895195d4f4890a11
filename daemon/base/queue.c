#include "daemon/base/queue.h"

#include <inttypes.h>

#include "daemon/base/clock.h"
#include "daemon/base/text.h"

/* Long enough to serve a burst of requests, short enough that idle disks hold no threads. */
#define LINGER_MS 500

struct queue {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    char name[80];
    size_t max_depth;
    uint64_t stall_ms;
    struct task *head;
    struct task **tail;
    size_t depth;
    uint64_t heartbeat_ms;
    bool running;
    bool has_thread;
    bool closed;
    bool freed; /* the thread frees the queue as it leaves */
};

static _Thread_local struct queue *current_queue;
static _Thread_local bool yielding;

struct queue *queue_new(const char *name, size_t max_depth, uint64_t stall_ms)
{
    struct queue *queue = xcalloc(1, sizeof *queue);

    pthread_mutex_init(&queue->mutex, NULL);
    pthread_cond_init(&queue->changed, NULL);
    FORMAT(queue->name, "%s", name);
    queue->max_depth = max_depth;
    queue->stall_ms = stall_ms;
    queue->tail = &queue->head;
    return queue;
}

static void destroy(struct queue *queue)
{
    pthread_cond_destroy(&queue->changed);
    pthread_mutex_destroy(&queue->mutex);
    free(queue);
}

static struct task *unlink_task(struct queue *queue, struct task **link)
{
    struct task *task = *link;

    *link = task->next;
    if (!*link)
        queue->tail = link;
    queue->depth--;
    return task;
}

/* Returns NULL when the thread should leave, and then says whether it must free the queue. */
static struct task *next_task(struct queue *queue, bool *ret_freed)
{
    HOLD(&queue->mutex);
    struct timespec deadline = clock_deadline(LINGER_MS);

    queue->running = false;
    pthread_cond_broadcast(&queue->changed);
    while (!queue->head && !queue->closed)
        if (pthread_cond_clockwait(&queue->changed, &queue->mutex, CLOCK_MONOTONIC, &deadline))
            break;
    if (!queue->head) {
        queue->has_thread = false;
        *ret_freed = queue->freed;
        return NULL;
    }
    queue->running = true;
    queue->heartbeat_ms = clock_monotonic_ms();
    return unlink_task(queue, &queue->head);
}

static void *serve(void *argument)
{
    struct queue *queue = argument;
    bool freed = false;

    /* For top and perf, where it would bear the name of the thread that started it. */
    pthread_setname_np(pthread_self(), "queue");
    current_queue = queue;
    for (struct task *task = NULL; (task = next_task(queue, &freed));)
        task->run(task);
    if (freed)
        destroy(queue);
    return NULL;
}

static uint64_t silent_ms(const struct queue *queue)
{
    return queue->running ? clock_monotonic_ms() - queue->heartbeat_ms : 0;
}

static int check_alive(const struct queue *queue, struct error *err)
{
    if (queue->closed)
        return fail(err, ERR_BUSY, "%s is shutting down", queue->name);
    if (silent_ms(queue) > queue->stall_ms)
        return fail(err, ERR_BUSY, "%s has not answered for %" PRIu64 " s; try again later",
                    queue->name, silent_ms(queue) / 1000);
    return 0;
}

int queue_push(struct queue *queue, struct task *task, struct error *err)
{
    HOLD(&queue->mutex);

    if (check_alive(queue, err) < 0)
        return -1;
    if (queue->depth >= queue->max_depth)
        return fail(err, ERR_BUSY, "%s already has %zu requests waiting; try again later",
                    queue->name, queue->depth);
    if (!queue->has_thread) {
        pthread_t thread;

        if (pthread_create(&thread, NULL, serve, queue) != 0)
            return fail(err, ERR_BUSY, "no thread is free for %s; try again later", queue->name);
        pthread_detach(thread);
        queue->has_thread = true;
    }
    task->next = NULL;
    *queue->tail = task;
    queue->tail = &task->next;
    queue->depth++;
    pthread_cond_broadcast(&queue->changed);
    return 0;
}

uint64_t queue_silent_ms(struct queue *queue)
{
    HOLD(&queue->mutex);
    return silent_ms(queue);
}

size_t queue_task_count(struct queue *queue)
{
    HOLD(&queue->mutex);
    return queue->depth + queue->running;
}

static struct task *take_if_dead(struct queue *queue, struct error *why)
{
    HOLD(&queue->mutex);
    return queue->head && check_alive(queue, why) < 0 ? unlink_task(queue, &queue->head) : NULL;
}

void queue_expire(struct queue *queue)
{
    struct error why;

    for (struct task *task = NULL; (task = take_if_dead(queue, &why));)
        task->abandon(task, &why);
}

void queue_close(struct queue *queue)
{
    {
        HOLD(&queue->mutex);
        queue->closed = true;
        pthread_cond_broadcast(&queue->changed);
    }
    queue_expire(queue);
}

bool queue_wait_idle(struct queue *queue, uint64_t timeout_ms)
{
    HOLD(&queue->mutex);
    struct timespec deadline = clock_deadline(timeout_ms);

    while (queue->head || queue->running)
        if (pthread_cond_clockwait(&queue->changed, &queue->mutex, CLOCK_MONOTONIC, &deadline))
            return false;
    return true;
}

static bool hand_to_thread(struct queue *queue)
{
    HOLD(&queue->mutex);
    queue->closed = true;
    queue->freed = true;
    pthread_cond_broadcast(&queue->changed);
    return queue->has_thread;
}

void queue_free(struct queue *queue)
{
    if (queue && !hand_to_thread(queue))
        destroy(queue);
}

static struct task *take_reader(struct queue *queue, bool *ret_open)
{
    HOLD(&queue->mutex);

    queue->heartbeat_ms = clock_monotonic_ms();
    *ret_open = !queue->closed;
    for (struct task **link = &queue->head; *link && !yielding; link = &(*link)->next)
        if ((*link)->read_only)
            return unlink_task(queue, link);
    return NULL;
}

bool queue_yield(void)
{
    /* Bounded, so that a stream of readers cannot starve the long task. */
    const int max_readers = 16;
    bool open = true;

    for (int i = 0; current_queue && i < max_readers; i++) {
        struct task *task = take_reader(current_queue, &open);

        if (!task)
            break;
        yielding = true;
        task->run(task);
        yielding = false;
    }
    return open;
}

void queue_heartbeat(void)
{
    if (current_queue) {
        HOLD(&current_queue->mutex);
        current_queue->heartbeat_ms = clock_monotonic_ms();
    }
}

bool queue_is_yielding(void)
{
    return yielding;
}
