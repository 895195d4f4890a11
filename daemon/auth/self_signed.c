#include "daemon/auth/self_signed.h"

#include <arpa/inet.h>
#include <limits.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sodium.h>

#include "daemon/base/files.h"
#include "daemon/base/text.h"

#define DAY_S 86400L
#define LIFETIME_S (3650 * DAY_S)

DEFINE_AUTO(EVP_PKEY, EVP_PKEY_free)
DEFINE_AUTO(X509, X509_free)
DEFINE_AUTO(X509_EXTENSION, X509_EXTENSION_free)
DEFINE_AUTO(BIO, BIO_free)

static void add_name(struct buffer *names, const char *host)
{
    struct in6_addr address;
    bool numeric =
        inet_pton(AF_INET, host, &address) > 0 || inet_pton(AF_INET6, host, &address) > 0;
    AUTO_FREE char *entry = xasprintf("%s:%s,", numeric ? "IP" : "DNS", host);

    if (*host && !strpbrk(host, ", ") && !(names->bytes && strstr((char *)names->bytes, entry)))
        buffer_printf(names, "%s", entry);
}

static bool add_extension(X509 *certificate, int id, const char *value)
{
    X509V3_CTX context = {0};

    X509V3_set_ctx(&context, certificate, certificate, NULL, NULL, 0);
    AUTO(X509_EXTENSION_free)
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, id, value);

    return extension && X509_add_ext(certificate, extension, -1);
}

static bool fill(X509 *certificate, EVP_PKEY *key, const char *const *hosts)
{
    AUTO_BUFFER struct buffer names = {0};
    char host_name[HOST_NAME_MAX + 1] = "";
    char common_name[65];
    uint64_t serial = 0;
    X509_NAME *subject = X509_get_subject_name(certificate);

    gethostname(host_name, sizeof host_name - 1);
    const char *const own[] = {"localhost", "127.0.0.1", "::1", host_name};

    for (size_t i = 0; i < COUNT_OF(own); i++)
        add_name(&names, own[i]);
    for (; *hosts; hosts++)
        add_name(&names, *hosts);
    names.bytes[--names.size_bytes] = 0;
    /* A subject of its own lets one bundle hold the certificates of many daemons. */
    randombytes_buf(&serial, sizeof serial);
    FORMAT(common_name, "bandd %.40s %08x", host_name, (unsigned)serial);
    return X509_set_version(certificate, X509_VERSION_3) &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial >> 1 | 1) &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), -DAY_S) &&
           X509_gmtime_adj(X509_getm_notAfter(certificate), LIFETIME_S) &&
           X509_NAME_add_entry_by_txt(subject, "CN", MBSTRING_ASC, (uint8_t *)common_name, -1, -1,
                                      0) &&
           X509_set_issuer_name(certificate, subject) && X509_set_pubkey(certificate, key) &&
           add_extension(certificate, NID_basic_constraints, "critical,CA:FALSE") &&
           add_extension(certificate, NID_ext_key_usage, "serverAuth") &&
           add_extension(certificate, NID_subject_key_identifier, "hash") &&
           add_extension(certificate, NID_subject_alt_name, (char *)names.bytes) &&
           X509_sign(certificate, key, EVP_sha256());
}

static int save(const char *path, BIO *pem, mode_t mode, struct error *err)
{
    char *bytes = NULL;
    long size_bytes = BIO_get_mem_data(pem, &bytes);

    return file_replace(path, (struct span){(uint8_t *)bytes, (size_t)size_bytes}, mode, err);
}

int self_signed_create(const char *certificate_path, const char *key_path, const char *const *hosts,
                       struct error *err)
{
    AUTO(EVP_PKEY_free) EVP_PKEY *key = EVP_EC_gen("P-256");
    AUTO(X509_free) X509 *certificate = X509_new();
    AUTO(BIO_free) BIO *key_pem = BIO_new(BIO_s_secmem());
    AUTO(BIO_free) BIO *certificate_pem = BIO_new(BIO_s_mem());

    if (!key || !certificate || !key_pem || !certificate_pem || !fill(certificate, key, hosts) ||
        !PEM_write_bio_PrivateKey(key_pem, key, NULL, NULL, 0, NULL, NULL) ||
        !PEM_write_bio_X509(certificate_pem, certificate))
        return fail(err, ERR_INTERNAL, "cannot make a certificate; configure one under [tls]");
    if (save(key_path, key_pem, 0600, err) < 0)
        return -1;
    return save(certificate_path, certificate_pem, 0644, err);
}
