/* The certificate in use, which can change while the server runs. */
#pragma once

#include "daemon/auth/credentials.h"
#include "daemon/config/config.h"

#define TLS_PRIORITIES                                                                    \
    "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2:-RSA:-DHE-RSA:-AES-128-CBC:-AES-256-CBC:" \
    "%SERVER_PRECEDENCE"

/* Reads the configured files, or the generated ones, making those if need be. */
int tls_load(const struct config *config, struct error *err);
void tls_unload(void);
/* A new reference; NULL without TLS. */
struct credentials *tls_credentials(void);
