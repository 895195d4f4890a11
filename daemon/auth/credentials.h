/* A server certificate with its key and client CA. Each connection holds the set it began with. */
#pragma once

#include <gnutls/gnutls.h>
#include <stdatomic.h>

#include "daemon/base/mem.h"

struct credentials {
    atomic_uint references;
    gnutls_certificate_credentials_t handle;
    bool trusts_clients;
    char fingerprint[65]; /* SHA-256 of the certificate, in hex */
    int64_t expires_unix_s;
};

struct credentials *credentials_new(void);
struct credentials *credentials_ref(struct credentials *credentials);
void credentials_unref(struct credentials *credentials);
DEFINE_AUTO(struct credentials, credentials_unref)

/* Both read PEM files. A key that does not belong to the certificate is an error. */
int credentials_set_identity(struct credentials *credentials, const char *certificate_path,
                             const char *key_path, struct error *err);
int credentials_set_trust(struct credentials *credentials, const char *ca_path, struct error *err);
/* Whether the certificate is valid for a host name or address. */
bool credentials_cover(const struct credentials *credentials, const char *host);

struct peer_certificate {
    char common_name[65];
    int64_t expires_unix_s; /* the earliest in its chain */
};
/* ERR_UNAUTHORIZED unless the session's client showed a certificate that the CA vouches for. */
int credentials_verify_peer(const struct credentials *credentials, gnutls_session_t session,
                            struct peer_certificate *ret_peer, struct error *err);
