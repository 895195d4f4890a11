/*
 * Reader-writer locks on byte ranges, granted in order of arrival so that nobody starves. They keep
 * a sector whole while part of it is rewritten, and a change of bands drains I/O by taking them
 * all.
 */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/cleanup.h"

struct gate {
    pthread_mutex_t mutex;
    pthread_cond_t somebody_left;
    struct gate_pass *first; /* held and waiting passes, oldest first */
};

/* Lives on its holder's stack. */
struct gate_pass {
    struct gate *gate; /* NULL until entered */
    struct range range;
    bool exclusive;
    struct gate_pass *next;
};

void gate_init(struct gate *gate);
void gate_destroy(struct gate *gate);

/* Waits for every earlier pass that overlaps, unless both are shared. One pass to a thread. */
void gate_enter(struct gate *gate, struct gate_pass *pass, struct range range, bool exclusive);
void gate_leave(struct gate_pass *pass);
#define AUTO_PASS CLEANUP(gate_leave)
