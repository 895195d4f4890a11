/* A background thread with its own connection to etcd. */
#pragma once

#include "daemon/fleet/etcd.h"

struct worker {
    pthread_mutex_t mutex; /* also for its owner's state */
    pthread_cond_t changed;
    struct etcd *etcd;
    pthread_t thread;
    bool stopping;
    atomic_bool cancelled;
};
#define WORKER_INITIALIZER                                  \
    {                                                       \
        PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER \
    }

int worker_start(struct worker *worker, const struct config *config, void *(*run)(void *),
                 struct error *err);
/* Sets `stopping`, gives the thread a moment for its last words, and then cancels its calls. */
void worker_stop(struct worker *worker);

/* With the mutex held: waits for `changed`. Returns false once the monotonic time has come. */
bool worker_wait_until(struct worker *worker, uint64_t deadline_ms);
/* The pause after that many failures in a row: random, so that hosts do not return in step. */
uint64_t worker_backoff_ms(unsigned failures, uint64_t max_ms);
