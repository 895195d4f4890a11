/* Single HTTP exchanges with one daemon. A connection belongs to one thread. */
#pragma once

#include <stdatomic.h>

#include "client/endpoint.h"

struct connection;

struct exchange {
    const char *method;
    const char *target; /* the path and query, escaped */
    struct span body;
    const char *content_type; /* NULL: no body */
    const char *idempotency_key;
    bool as_job;
    uint64_t timeout_s;            /* a stream has none */
    const atomic_uint *interrupts; /* may be NULL */
    unsigned ignored_interrupts;   /* one more aborts the exchange with ERR_CANCELLED */
    /* Makes it a stream: takes what it can use out of the body so far. False ends the exchange. */
    bool (*consume)(void *context, struct buffer *body);
    void *context;
};

struct reply {
    unsigned status;
    struct buffer body;
    bool was_sent;    /* after a failure: the daemon may have the request */
    bool may_recover; /* after a failure: the cause may pass, unlike a bad certificate */
};

/* The endpoint must outlast it. Call curl_global_init before any thread starts. */
struct connection *connection_new(const struct endpoint *endpoint);
void connection_free(struct connection *connection);
DEFINE_AUTO(struct connection, connection_free)

/* Succeeds whatever the HTTP status. Replaces the contents of *reply. */
int connection_exchange(struct connection *connection, const struct exchange *exchange,
                        struct reply *reply, struct error *err);
/* Of the last reply, until the next call; NULL if it had none. */
const char *connection_header(struct connection *connection, const char *name);

void reply_clear(struct reply *reply);
#define AUTO_REPLY CLEANUP(reply_clear)
