/* What the commands share: their flags, the daemon's settings, and reading JSON files. */
#pragma once

#include "daemon/config/config.h"

/* A table of these ends with a NULL name. */
struct command_option {
    const char *name;   /* without the dashes */
    const char **value; /* for a flag with a value */
    bool *given;        /* for one without */
    bool required;
};

struct command_syntax {
    const char *usage;
    const struct command_option *options;
    const char **operand; /* for a command that needs one */
};

/* Prints the usage for --help, and then sets *ret_done. */
int options_parse(int argc, char **argv, const struct command_syntax *syntax, bool *ret_done,
                  struct error *err);

/* The settings that the daemon would have with these flags. Either may be NULL. */
int options_load_config(const char *config_path, const char *state_dir, struct config *ret_config,
                        struct error *err);

/* "-" is standard input. */
int options_read_json(const char *path, json_t **ret_document, struct error *err);
