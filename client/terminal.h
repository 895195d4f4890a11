/* The person at the keyboard: questions, Ctrl-C and the progress bar. */
#pragma once

#include <stdatomic.h>

#include "client/output.h"

/* From now on Ctrl-C only adds to the returned count. Commands see it through their console. */
const atomic_uint *terminal_count_interrupts(void);
/*
 * Asks on the controlling terminal, and appends the answer without its newline. Fails with
 * ERR_CANCELLED on Ctrl-C. For one thread at a time.
 */
int terminal_ask(const char *question, bool hidden, struct buffer *answer, struct error *err);

/* Redraws the current line. A total of 0 is one that is not known. */
void progress_draw(const struct output *out, const char *title, uint64_t done_bytes,
                   uint64_t total_bytes, uint64_t elapsed_ms);
void progress_erase(const struct output *out);
