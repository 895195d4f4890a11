/* The HTTP server. */
#pragma once

#include "daemon/config/config.h"

/* Loads or makes the certificate and the first admin token, and listens. */
int server_start(const struct config *config, struct error *err);
/* With the real port, if port 0 was asked for. */
const char *server_url(void);
/* SHA-256 of the certificate being served, in hex; NULL without TLS. The caller frees it. */
char *server_fingerprint(void);
/*
 * Reads the certificate, key and client CA again; on failure the old ones stay in use. Also
 * replaces a missing admin.token; a failure of that is only logged.
 */
int server_reload(struct error *err);
/* Refuses new requests. Those on disk queues are still answered. */
void server_quiesce(void);
/* After server_quiesce, once the registry has stopped. Ends the process if a handler hangs. */
void server_stop(void);
