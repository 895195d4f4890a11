#include "daemon/fleet/worker.h"

#include <sodium.h>

#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"

#define FAREWELL_MS 2000
#define FIRST_BACKOFF_MS UINT64_C(100)

int worker_start(struct worker *worker, const struct config *config, void *(*run)(void *),
                 struct error *err)
{
    if (etcd_new(config, &worker->cancelled, &worker->etcd, err) < 0)
        return -1;
    int status = pthread_create(&worker->thread, NULL, run, NULL);
    if (!status)
        return 0;
    etcd_free(TAKE(worker->etcd));
    return fail_errno(err, status, "cannot start a thread");
}

static void ask_to_stop(struct worker *worker)
{
    HOLD(&worker->mutex);

    worker->stopping = true;
    pthread_cond_broadcast(&worker->changed);
}

void worker_stop(struct worker *worker)
{
    if (!worker->etcd)
        return;
    ask_to_stop(worker);

    /* The sanitizers do not know pthread_clockjoin_np. */
    struct timespec deadline = {.tv_sec = clock_unix_s() + 1 + FAREWELL_MS / 1000};
    if (pthread_timedjoin_np(worker->thread, NULL, &deadline) != 0) {
        worker->cancelled = true;
        pthread_join(worker->thread, NULL);
    }
    etcd_free(TAKE(worker->etcd));
}

bool worker_wait_until(struct worker *worker, uint64_t deadline_ms)
{
    uint64_t now_ms = clock_monotonic_ms();

    if (now_ms >= deadline_ms)
        return false;
    struct timespec deadline = clock_deadline(deadline_ms - now_ms);
    pthread_cond_clockwait(&worker->changed, &worker->mutex, CLOCK_MONOTONIC, &deadline);
    return true;
}

uint64_t worker_backoff_ms(unsigned failures, uint64_t max_ms)
{
    uint64_t half_ms = min_u64(FIRST_BACKOFF_MS << min_u64(failures, 16), max_ms) / 2;

    return half_ms + randombytes_uniform((uint32_t)half_ms + 1);
}
