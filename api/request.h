/* A request as a handler sees it: authenticated, routed and parsed, with no trace of HTTP. */
#pragma once

#include "daemon/auth/tokens.h"
#include "daemon/config/config.h"
#include "daemon/disks/registry.h"
#include "daemon/ioctl/call.h"

struct event_stream;
struct request;

/* On success a handler has replied, unless this is a dry run: then the call's steps are sent. */
typedef int route_handler(struct request *request, struct error *err);

/* Where the handler runs. */
enum lane {
    LANE_INLINE, /* on an HTTP thread: it must not wait for a disk, the store or the network */
    LANE_DISK,   /* on the queue of disk {d}, in one turn */
    LANE_HOST,   /* on the host's queue, for work on the store */
    LANE_SLOW,   /* on a queue for work that waits for etcd or for many disks, or takes seconds */
    LANE_ACCESS, /* on a queue for brief work that must not wait behind long work */
};

enum route_flag {
    ROUTE_RAW_BODY = 1 << 0,    /* the body is bytes, not JSON */
    ROUTE_FILTERED = 1 << 1,    /* has no {d}, yet open to callers limited to some disks */
    ROUTE_SHOWS_TOKEN = 1 << 2, /* the answer's "token" is a secret, so no copy of it is kept */
    ROUTE_REPEATABLE = 1 << 3,  /* a second run cannot act again, so it is safe after a crash */
};

/* A table of routes ends with an entry whose method is NULL. Every method but GET is a change. */
struct route {
    const char *method;
    const char *pattern; /* such as "/v1/disks/{d}/bands/{b}/lock" */
    const char *action;  /* the audit log's and the metrics' name for it, such as "band.lock" */
    enum role role;      /* ROLE_NONE: needs no credentials */
    enum lane lane;
    route_handler *handle;
    const char *fields; /* the names allowed in body and query, separated by spaces; may be NULL */
    unsigned flags;
};

struct response {
    unsigned status;
    const char *content_type; /* static */
    struct buffer body;
    json_t *headers;             /* an object of text values; NULL if none */
    struct event_stream *stream; /* sent in place of the body */
};

/* What the caller showed, so that a slow upload or a stream can check that it still holds. */
struct proof {
    bool is_token;
    uint8_t token_hash[TOKEN_HASH_BYTES];
    int64_t certificate_expires_unix_s; /* if it is not a token */
};

struct request {
    const struct route *route;
    const struct config *config;
    struct caller caller;
    struct proof proof;
    char change_id[TOKEN_ID_BYTES]; /* the same for each retry; empty without an Idempotency-Key */
    struct call call;
    struct disk *disk;  /* for {d}; the caller has the route's role on it */
    char *parameter;    /* the pattern's other placeholder, decoded; NULL if it has none */
    json_t *fields;     /* the query, as text, and the JSON body, in one object; see fields.h */
    struct buffer body; /* with ROUTE_RAW_BODY */
    struct response response;
};

/* Takes over the document. Adds the call's "warnings" if there are any. */
void reply_json(struct request *request, unsigned status, json_t *document);
/* Returns the empty body for the handler to fill. */
struct buffer *reply_bytes(struct request *request, unsigned status, const char *content_type);
/* 204. */
void reply_empty(struct request *request);
void reply_header(struct request *request, const char *name, const char *format, ...)
    PRINTF_LIKE(3);
/* Replaces any reply with an RFC 9457 problem document. For the server: a handler just fails. */
void reply_problem(struct request *request, const struct error *problem);
void response_clear(struct response *response);

bool route_is_change(const struct route *route);
