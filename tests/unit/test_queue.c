#include "tests/unit/runner.h"

#include <semaphore.h>
#include <string.h>

#include "daemon/base/queue.h"

struct job {
    struct task task;
    char name;
    bool waits;
    bool yields;
};

static char history[16];
static sem_t started;
static sem_t go_on;

static void note(char name)
{
    history[strlen(history)] = name;
}

static void run(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct job, task);

    if (job->waits) {
        sem_post(&started);
        sem_wait(&go_on);
    }
    if (job->yields && !queue_yield())
        note('!');
    note(job->name);
}

static void abandon(struct task *task, const struct error *why)
{
    ck_assert_int_eq(why->code, ERR_BUSY);
    note('-');
}

static struct job first = {{run, abandon}, 'a', .waits = true};
static struct job writer = {{run, abandon}, 'w'};
static struct job reader = {{run, abandon, .read_only = true}, 'r'};

/* A queue that is running `first`, with `writer` and `reader` waiting. */
static struct queue *busy_queue(uint64_t stall_ms)
{
    struct queue *queue = queue_new("the queue", 2, stall_ms);
    struct error err;

    sem_init(&started, 0, 0);
    sem_init(&go_on, 0, 0);
    assert_ok(queue_push(queue, &first.task, &err));
    sem_wait(&started);
    assert_ok(queue_push(queue, &writer.task, &err));
    assert_ok(queue_push(queue, &reader.task, &err));
    return queue;
}

static void finish(struct queue *queue, const char *expected)
{
    sem_post(&go_on);
    ck_assert(queue_wait_idle(queue, 60000));
    ck_assert_str_eq(history, expected);
    queue_free(queue);
}

START_TEST(tasks_run_in_order_and_a_full_queue_refuses)
{
    struct queue *queue = busy_queue(60000);
    struct job extra = {{run, abandon}, 'x'};
    struct error err;

    assert_fails(queue_push(queue, &extra.task, &err), ERR_BUSY);
    finish(queue, "awr");
}
END_TEST

START_TEST(only_readers_run_between_the_steps_of_a_task)
{
    first.yields = true;
    finish(busy_queue(60000), "raw");
}
END_TEST

START_TEST(a_stalled_queue_abandons_its_waiting_tasks)
{
    struct queue *queue = busy_queue(1000);

    while (queue_silent_ms(queue) <= 1000)
        usleep(20000);
    queue_expire(queue);
    finish(queue, "--a");
}
END_TEST

START_TEST(closing_tells_the_running_task_to_stop)
{
    first.yields = true;
    struct queue *queue = busy_queue(60000);

    queue_close(queue);
    finish(queue, "--!a");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, tasks_run_in_order_and_a_full_queue_refuses);
    tcase_add_test(tests, only_readers_run_between_the_steps_of_a_task);
    tcase_add_test(tests, a_stalled_queue_abandons_its_waiting_tasks);
    tcase_add_test(tests, closing_tells_the_running_task_to_stop);
}
