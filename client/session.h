/* One command at work on one daemon: its requests, with their retries and their problems. */
#pragma once

#include "client/command.h"
#include "client/connection.h"

/* How a running command may reach the user. All zero is silent, and never asks. */
struct console {
    const struct output *messages; /* needed for can_ask and shows_progress */
    const struct output *stream;   /* for results that come one by one */
    bool can_ask;
    bool shows_progress;
    const atomic_uint *interrupts; /* how often Ctrl-C was pressed */
};

struct session {
    const struct invocation *invocation;
    const struct console *console;
    struct connection *connection;
    unsigned ignored_interrupts; /* those that are being acted on already */
    bool has_answered;
    json_t *problem; /* the daemon's, if it refused the last request */
};

struct api_request {
    const char *method;
    const char *path;     /* {x} stands for the setting x */
    const json_t *fields; /* the query of a GET or a raw request, otherwise the body */
    bool is_raw;          /* sends the invocation's body */
    bool dry_run;
    bool as_job;
    bool is_incidental; /* not the change that --idempotency-key is about */
    bool (*consume)(void *context, struct buffer *body); /* see struct exchange */
    void *context;
};

/* `folder` followed by the escaped name, as a request's path. The caller frees it. */
char *session_path(const char *folder, const char *name);
/* The command's own route and fields. */
struct api_request session_request(const struct session *session);
/* Fails unless the status is 2xx. All attempts at a change carry the same Idempotency-Key. */
int session_send(struct session *session, const struct api_request *request, struct reply *reply,
                 struct error *err);
/* session_send, then reply_document. */
int session_call(struct session *session, const struct api_request *request, json_t **ret_document,
                 struct error *err);
int session_get(struct session *session, const char *path, const json_t *fields,
                json_t **ret_document, struct error *err);
/* The JSON object in the body; an empty one for 204. */
int reply_document(const struct reply *reply, json_t **ret_document, struct error *err);

/* Fails with this problem document, which becomes the session's. */
int session_refuse(struct session *session, const json_t *problem, struct error *err);
bool session_is_interrupted(const struct session *session);
/* Returns early when the session is interrupted. */
void session_pause(const struct session *session, uint64_t pause_ms);
