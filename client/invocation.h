/* From the command line to an invocation. */
#pragma once

#include "client/command.h"

/* The words must outlast it. After a failure it holds what was understood until then. */
int invocation_parse(size_t count, char *const *words, struct invocation *ret_invocation,
                     struct error *err);
/* Fails unless it names a command and has all that the command requires. */
int invocation_check(const struct invocation *invocation, struct error *err);
void invocation_clear(struct invocation *invocation);
#define AUTO_INVOCATION CLEANUP(invocation_clear)

/* These append names with a space after each: all first words, or the verbs of one noun. */
void list_command_words(const char *noun, struct buffer *names);
void list_options(const struct parameter *parameters, struct buffer *names);
void list_choices(const struct parameter *parameter, struct buffer *names);
