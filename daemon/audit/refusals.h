/* The thread that writes what audit_refusal collects. */
#pragma once

#include "daemon/base/error.h"

int refusals_start(struct error *err);
/* Writes what is still waiting. */
void refusals_stop(void);
