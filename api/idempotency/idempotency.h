/* Idempotency-Key: a change acts once, however often it is sent. */
#pragma once

#include "api/http/work.h"

int idempotency_open(struct error *err);
void idempotency_close(void);
/* On the work's lane, in place of its handler: runs that, or repeats its earlier answer. */
int idempotency_run(struct work *work, struct error *err);
