/* The open connections: how many there may be, how long each may take, and how they end. */
#pragma once

#include <microhttpd.h>
#include <sys/queue.h>

#include "api/http/tls.h"

/* Connections past the limit that are still accepted, only to be told so. */
#define SURPLUS_CONNECTIONS 128

struct peer {
    TAILQ_ENTRY(peer) link;
    int fd;
    char address[64];
    uint64_t opened_ms;
    _Atomic uint64_t deadline_ms; /* when it is cut off; 0 while it waits for the daemon */
    atomic_bool authenticated;    /* at least once */
    bool counted;                 /* against the limit */
    bool surplus;
    bool unread_body;
    gnutls_session_t session; /* NULL without TLS */
    struct credentials *credentials;
    struct credentials *verified_by; /* what vouched for `certificate`; NULL if nothing has */
    struct peer_certificate certificate;
};

void peers_open(const struct config *config);
void peers_close(void);
/* For MHD_OPTION_NOTIFY_CONNECTION. */
void peers_notify(void *unused, struct MHD_Connection *connection, void **context,
                  enum MHD_ConnectionNotificationCode event);
/* Waits up to wait_ms, then cuts off the connections that are past their deadline. */
void peers_watch(int wait_ms);
void peers_cut_off_all(void);

struct peer *peer_of(struct MHD_Connection *connection);
/* Starts the clock: the client has idle_timeout, and more for the bytes that it must transfer. */
void peer_expect(struct peer *peer, uint64_t size_bytes);
/* Gives more time for bytes that have arrived. */
void peer_credit(struct peer *peer, uint64_t size_bytes);
