/* Outcomes, for people or as JSON. */
#pragma once

#include "client/run.h"

/* The result goes to `out`; warnings, remarks and the problem go to `messages`. */
void outcome_show(const struct invocation *invocation, const struct outcome *outcome,
                  const struct output *out, const struct output *messages);
/* The "steps" of a plan, with the data that each loses. */
void say_steps(const struct output *out, const json_t *plan);
void say_warnings(const struct output *messages, const json_t *document);
