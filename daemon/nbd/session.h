/*
 * One client, from greeting to goodbye. Requests run in order, and a volume is
 * entered only with a whole payload in hand, so a lock never waits for a client's socket.
 */
#pragma once

#include "daemon/bands/software/volume.h"
#include "daemon/nbd/wire.h"

/* The id that we give to base:allocation. */
#define NBD_ALLOCATION_CONTEXT 1

struct nbd_session {
    struct wire wire;
    const char *export_name;
    struct volume *volume;
    bool structured_replies;
    bool reports_allocation;
    bool has_logged_failure;
    size_t prefetched_count;     /* of the requests that come next */
    struct nbd_overlap *overlap; /* NULL until the first large request */
};

/* Serves a connected socket, which it borrows, until the client leaves. */
int nbd_session_run(int fd, const char *export_name, struct volume *volume, struct error *err);

/* The two phases. A client that leaves during the first gives ERR_CANCELLED. */
int nbd_handshake(struct nbd_session *session, struct error *err);
int nbd_transmit(struct nbd_session *session, struct error *err);
