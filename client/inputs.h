/* Keys and files, read once however many daemons then get them. */
#pragma once

#include "client/command.h"
#include "daemon/base/secret.h"

/* Adds the keys to the fields, then lets the command prepare. */
int inputs_read(struct invocation *invocation, const struct output *messages, struct error *err);

/* A path of "-" is standard input. */
int input_read_bytes(const char *path, struct buffer *out, struct error *err);
/* A JSON object, in any encoding that text_decode reads. */
int input_read_json(const char *path, json_t **ret_object, struct error *err);
/* From the file that --secret-key names. */
int input_read_recovery_key(const struct invocation *invocation, struct secret **ret_key,
                            struct error *err);
/* Asks on the terminal, and adds the answer to `fields` as the key of that name. */
int input_ask_key(const char *field, bool is_new, json_t *fields, struct error *err);
