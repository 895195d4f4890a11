#include "daemon/auth/credentials.h"

#include <gnutls/x509.h>
#include <sodium.h>

#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"

#define MAX_CHAIN_LENGTH 8

DEFINE_AUTO(struct gnutls_x509_crt_int, gnutls_x509_crt_deinit)

struct credentials *credentials_new(void)
{
    struct credentials *credentials = xcalloc(1, sizeof *credentials);

    if (gnutls_certificate_allocate_credentials(&credentials->handle) < 0)
        abort();
    return credentials_ref(credentials);
}

struct credentials *credentials_ref(struct credentials *credentials)
{
    credentials->references++;
    return credentials;
}

void credentials_unref(struct credentials *credentials)
{
    if (!credentials || --credentials->references)
        return;
    gnutls_certificate_free_credentials(credentials->handle);
    free(credentials);
}

static gnutls_datum_t datum_of(const struct buffer *buffer)
{
    return (gnutls_datum_t){buffer->bytes, (unsigned)buffer->size_bytes};
}

/* Returns NULL unless the bytes are a certificate. */
static gnutls_x509_crt_t parse_certificate(const gnutls_datum_t *der)
{
    AUTO(gnutls_x509_crt_deinit) gnutls_x509_crt_t certificate = NULL;

    if (gnutls_x509_crt_init(&certificate) < 0 ||
        gnutls_x509_crt_import(certificate, der, GNUTLS_X509_FMT_DER) < 0)
        return NULL;
    return TAKE(certificate);
}

int credentials_set_identity(struct credentials *credentials, const char *certificate_path,
                             const char *key_path, struct error *err)
{
    AUTO_BUFFER struct buffer chain = {0};
    AUTO_BUFFER struct buffer key = {0};
    uint8_t digest[crypto_hash_sha256_BYTES];
    gnutls_datum_t der;

    if (file_read_text(certificate_path, MIB, &chain, err) < 0 ||
        file_read_text(key_path, MIB, &key, err) < 0)
        return -1;
    gnutls_datum_t chain_pem = datum_of(&chain);
    gnutls_datum_t key_pem = datum_of(&key);
    int result = gnutls_certificate_set_x509_key_mem2(credentials->handle, &chain_pem, &key_pem,
                                                      GNUTLS_X509_FMT_PEM, NULL, 0);

    if (result < 0 ||
        (result = gnutls_certificate_get_crt_raw(credentials->handle, 0, 0, &der)) < 0)
        return fail(err, ERR_INVALID_REQUEST,
                    "%s and %s must be a PEM certificate and its unencrypted key: %s",
                    certificate_path, key_path, gnutls_strerror(result));
    AUTO(gnutls_x509_crt_deinit) gnutls_x509_crt_t certificate = parse_certificate(&der);

    credentials->expires_unix_s = gnutls_x509_crt_get_expiration_time(certificate);
    crypto_hash_sha256(digest, der.data, der.size);
    sodium_bin2hex(credentials->fingerprint, sizeof credentials->fingerprint, digest,
                   sizeof digest);
    return 0;
}

int credentials_set_trust(struct credentials *credentials, const char *ca_path, struct error *err)
{
    AUTO_BUFFER struct buffer text = {0};

    if (file_read_text(ca_path, 4 * MIB, &text, err) < 0)
        return -1;
    gnutls_datum_t pem = datum_of(&text);

    if (gnutls_certificate_set_x509_trust_mem(credentials->handle, &pem, GNUTLS_X509_FMT_PEM) <= 0)
        return fail(err, ERR_INVALID_REQUEST, "%s holds no PEM certificate", ca_path);
    if (strstr((char *)text.bytes, "BEGIN X509 CRL") &&
        gnutls_certificate_set_x509_crl_mem(credentials->handle, &pem, GNUTLS_X509_FMT_PEM) <= 0)
        return fail(err, ERR_INVALID_REQUEST, "the revocation list in %s is damaged", ca_path);
    credentials->trusts_clients = true;
    return 0;
}

bool credentials_cover(const struct credentials *credentials, const char *host)
{
    gnutls_datum_t der;

    if (gnutls_certificate_get_crt_raw(credentials->handle, 0, 0, &der) < 0)
        return false;
    AUTO(gnutls_x509_crt_deinit) gnutls_x509_crt_t certificate = parse_certificate(&der);

    return certificate && gnutls_x509_crt_check_hostname(certificate, host);
}

struct chain {
    gnutls_x509_crt_t certificates[MAX_CHAIN_LENGTH];
    unsigned count;
};

static void chain_clear(struct chain *chain)
{
    while (chain->count)
        gnutls_x509_crt_deinit(chain->certificates[--chain->count]);
}

static int verify_chain(const struct credentials *credentials, struct chain *chain,
                        struct error *err)
{
    gnutls_typed_vdata_st purpose = {GNUTLS_DT_KEY_PURPOSE_OID,
                                     (unsigned char *)GNUTLS_KP_TLS_WWW_CLIENT};
    gnutls_x509_trust_list_t trust = NULL;
    unsigned status = 0;

    gnutls_certificate_get_trust_list(credentials->handle, &trust);
    if (chain->count &&
        gnutls_x509_trust_list_verify_crt2(trust, chain->certificates, chain->count, &purpose, 1, 0,
                                           &status, NULL) == 0 &&
        !status)
        return 0;
    const char *reason = status & GNUTLS_CERT_REVOKED            ? "has been revoked"
                         : status & GNUTLS_CERT_EXPIRED          ? "has expired"
                         : status & GNUTLS_CERT_NOT_ACTIVATED    ? "is not valid yet"
                         : status & GNUTLS_CERT_PURPOSE_MISMATCH ? "is not meant for clients"
                                                                 : "is not from a trusted CA";
    return fail(err, ERR_UNAUTHORIZED, "the client certificate %s", reason);
}

int credentials_verify_peer(const struct credentials *credentials, gnutls_session_t session,
                            struct peer_certificate *ret_peer, struct error *err)
{
    CLEANUP(chain_clear) struct chain chain = {0};
    unsigned count = 0;
    const gnutls_datum_t *der = gnutls_certificate_get_peers(session, &count);
    size_t name_bytes = sizeof ret_peer->common_name;

    *ret_peer = (struct peer_certificate){.expires_unix_s = INT64_MAX};
    while (der && chain.count < count && chain.count < MAX_CHAIN_LENGTH) {
        gnutls_x509_crt_t certificate = parse_certificate(&der[chain.count]);

        if (!certificate)
            break;
        chain.certificates[chain.count++] = certificate;
        if (gnutls_x509_crt_get_expiration_time(certificate) < ret_peer->expires_unix_s)
            ret_peer->expires_unix_s = gnutls_x509_crt_get_expiration_time(certificate);
    }
    if (verify_chain(credentials, &chain, err) < 0)
        return -1;
    if (gnutls_x509_crt_get_dn_by_oid(chain.certificates[0], GNUTLS_OID_X520_COMMON_NAME, 0, 0,
                                      ret_peer->common_name, &name_bytes) < 0 ||
        !text_is_printable((struct span){(uint8_t *)ret_peer->common_name, name_bytes}))
        return fail(err, ERR_UNAUTHORIZED, "the client certificate has no usable common name");
    return 0;
}
