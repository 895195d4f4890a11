/*
 * A command is a row of a table, from which parsing, help, completion and the request all follow.
 *
 *   invocation_parse, inputs_read   once: the command line, then keys and files
 *   command_run                     for each daemon, on any thread: gives the outcome as JSON
 *   outcome_show                    prints an outcome
 */
#pragma once

#include "client/output.h"

struct invocation;
struct session;

enum value_kind {
    VALUE_TRUE,  /* takes no value, and sets its field to true */
    VALUE_FALSE, /* likewise to false */
    VALUE_TEXT,
    VALUE_CHOICE, /* one of the words that '|' separates in the placeholder */
    VALUE_PATH,
    VALUE_SIZE,
    VALUE_NUMBER,
    VALUE_DURATION, /* becomes seconds */
    VALUE_LIST,     /* comma-separated or repeated; becomes an array */
    VALUE_RANGES,   /* OFFSET:LENGTH, repeated; becomes an array */
    VALUE_KEY_FILE, /* this and the next two say where a key comes from */
    VALUE_KEY_LINE,
    VALUE_KEY_PROMPT,
};

enum {
    REQUIRED = 1 << 0,
    LOCAL = 1 << 1,   /* goes to the invocation's settings, not to the daemon */
    NEW_KEY = 1 << 2, /* a prompt asks twice */
};

/* A list of these ends with {0}. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): ordered for the tables to read well. */
struct parameter {
    const char *name; /* "--label", or "DISK" for an argument */
    enum value_kind kind;
    const char *field;
    const char *placeholder; /* for an option's value */
    const char *help;
    unsigned flags;
};

enum {
    COMMAND_JOB = 1 << 0,      /* may take long, so it runs as a job */
    COMMAND_DESTROYS = 1 << 1, /* always needs confirmation; for others the daemon says so */
    COMMAND_PUBLIC = 1 << 2,   /* needs no credential, so none is sent */
    COMMAND_RAW_BODY = 1 << 3, /* sends the invocation's body, and its fields in the query */
    COMMAND_ONE_HOST = 1 << 4, /* refuses --fleet */
};

/* A table of these ends with {0}. */
struct command {
    const char *name; /* "band lock", or one word */
    const char *summary;
    const char *method;
    const char *path; /* {x} stands for the setting x */
    const struct parameter *parameters;
    const char *examples; /* lines */
    const char *notes;
    unsigned flags;
    /* Reads files and checks what the table cannot, before any daemon is asked. Optional. */
    int (*prepare)(struct invocation *invocation, struct error *err);
    /* By default, run_request. A document may come with a failure. */
    int (*run)(struct session *session, json_t **ret_document, struct error *err);
    /* By default, say_record. Remarks that a pipe should not get go to `messages`. */
    void (*show)(const struct invocation *invocation, const json_t *document,
                 const struct output *out, const struct output *messages);
    const char *other_method; /* one that `run` may use on the same path instead. Optional. */
};

/* What the user asked for. Nothing changes it once it runs, so threads can share it. */
struct invocation {
    const struct command *command; /* NULL if the words name none */
    const char *noun;              /* the first word; NULL if there is none */
    size_t argument_count;
    json_t *fields;      /* for the daemon */
    json_t *settings;    /* for bandctl */
    json_t *key_sources; /* field: {"kind", "flags", "path"} */
    struct buffer body;  /* for COMMAND_RAW_BODY */
};

extern const struct parameter global_parameters[];

/* In the order of the help; NULL after the last. */
const struct command *command_at(size_t index);
/* By its name or an alias; NULL if there is none. */
const struct command *command_find(const char *name);
bool command_has_noun(const struct command *command, const char *noun);
bool command_is_change(const struct command *command);
/* An option of the command, which may be NULL, or a global one. NULL if there is none. */
const struct parameter *command_option(const struct command *command, const char *name);
/* The argument that the word at this position belongs to; NULL if there is none. */
const struct parameter *command_argument(const struct command *command, size_t position);

static inline bool parameter_is_option(const struct parameter *parameter)
{
    return parameter->name[0] == '-';
}
