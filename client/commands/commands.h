/* The command tables, and the parameters and views that several of them share. */
#pragma once

#include "client/document.h"
#include "client/run.h"
#include "client/table.h"

extern const struct command access_commands[], backup_commands[], band_commands[], data_commands[],
    disk_commands[], escrow_commands[], fleet_commands[], host_commands[], layout_commands[],
    raw_commands[];

/* clang-format off */
#define PARAMETERS(...) (const struct parameter[]){__VA_ARGS__, {0}}
#define COLUMNS(...) (const struct column[]){__VA_ARGS__, {0}}

#define DISK_ARGUMENT {"DISK", VALUE_TEXT, "d", NULL, "the disk's id", REQUIRED | LOCAL}
#define BAND_ARGUMENTS DISK_ARGUMENT, \
    {"BAND", VALUE_TEXT, "b", NULL, "the band's label or number; 0 is the global band", \
     REQUIRED | LOCAL}
#define CONFIRM_OPTION \
    {"--confirm", VALUE_TEXT, "confirm", "DISK", "agree to lose data, without being asked"}
#define NO_WAIT_OPTION \
    {"--no-wait", VALUE_TRUE, "no_wait", NULL, "print the job's id, and leave it running", LOCAL}
#define OUTPUT_OPTION \
    {"--output", VALUE_PATH, "output", "FILE", "replace this file, atomically, with mode 0600", LOCAL}
#define SECRET_KEY_OPTION \
    {"--secret-key", VALUE_PATH, "secret_key", "FILE", \
     "holds the recovery secret key; - is standard input", REQUIRED | LOCAL}
#define STORE_KEY_OPTION \
    {"--store-key", VALUE_TRUE, "store_key", NULL, \
     "have the daemon keep the key that you give; with rotate_after set, it will replace it"}
/* The three ways to give a key: `word` goes into the options' names, `what` into their help. */
#define KEY_OPTIONS(word, field, what, flags) \
    {"--ask-" word, VALUE_KEY_PROMPT, field, NULL, "ask for " what " on the terminal", flags}, \
    {"--" word "-file", VALUE_KEY_FILE, field, "FILE", \
     "every byte of this file is " what "; - is standard input", flags}, \
    {"--" word "-stdin", VALUE_KEY_LINE, field, NULL, \
     "a line of standard input is " what, flags}
#define CURRENT_KEY_OPTIONS KEY_OPTIONS("key", "key", "the key", 0)
#define FIRST_KEY_OPTIONS KEY_OPTIONS("key", "key", "the key", NEW_KEY)
#define NEW_KEY_OPTIONS KEY_OPTIONS("new-key", "new_key", "the new key", NEW_KEY)
/* clang-format on */

#define DISK_PATH "/v1/disks/{d}"
#define BAND_PATH DISK_PATH "/bands/{b}"

/* Defines a function for the `show` of a command. */
#define SHOW(name)                                                         \
    void name(const struct invocation *invocation, const json_t *document, \
              const struct output *out, const struct output *messages)

/* The document as indented JSON, which is what a file should hold. */
SHOW(show_json);
/* The table, or for an empty list the remark. */
void say_list(const json_t *rows, const struct column *columns, const char *remark,
              const struct output *out, const struct output *messages);
void say_bands(const struct output *out, const json_t *bands);
/* Whether the document has a receipt, and where to find it. */
void say_receipt(const struct output *out, const json_t *document);
/* The band's label; "(global)" for a global band that has none. */
void format_band_label(const struct output *out, const json_t *band, struct buffer *cell);

int run_map(struct session *session, json_t **ret_document, struct error *err);
SHOW(show_map);
int run_events(struct session *session, json_t **ret_document, struct error *err);
