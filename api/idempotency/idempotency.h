/* Idempotency-Key: a change acts once, however often it is sent. */
#pragma once

#include "api/http/work.h"

void idempotency_open(void);
void idempotency_close(void);
/*
 * Before every change, with a key or not: finds out what became of keyed changes to its disk that
 * were interrupted, while the disk still shows only their effect.
 */
int idempotency_settle(const struct work *work, struct error *err);
/* On the work's lane, in place of its handler: runs that, or repeats its earlier answer. */
int idempotency_run(struct work *work, struct error *err);
