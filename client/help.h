/* Help and completion, both from the command tables. */
#pragma once

#include "client/command.h"

/* For the invocation's command, else for its noun, else for everything. */
void help_show(const struct invocation *invocation, const struct output *out);
void help_say_usage(const struct command *command, const struct output *out);

/*
 * Prints what could stand for the last word, one a line, and asks the daemon for names of disks
 * and bands. Returns true, and prints nothing, where a file name belongs.
 */
bool complete(size_t count, char *const *words, const struct output *out);
