/* How far long work has come, and the wish to stop it. Shared between threads. */
#pragma once

#include <stdatomic.h>

#include "daemon/base/error.h"

struct progress {
    _Atomic uint64_t done_bytes;
    _Atomic uint64_t total_bytes;
    atomic_bool cancelled;
};

/*
 * Long work calls this after each bounded step. It shows that the disk is alive, lets requests
 * that only read take their turn, and fails with ERR_CANCELLED if the work should stop.
 */
int progress_step(struct progress *progress, uint64_t step_bytes, struct error *err);
