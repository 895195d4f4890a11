#include "api/http/tls.h"

#include "daemon/auth/self_signed.h"
#include "daemon/base/clock.h"
#include "daemon/config/address.h"
#include "daemon/store/store.h"

#define RENEW_BEFORE_S (30 * 86400)

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct credentials *current;

static void install(struct credentials *credentials)
{
    HOLD(&mutex);

    credentials_unref(current);
    current = credentials;
}

static bool is_usable(const char *certificate_path, const char *key_path, const char *const *hosts)
{
    AUTO(credentials_unref) struct credentials *trial = credentials_new();
    struct error ignored;

    if (credentials_set_identity(trial, certificate_path, key_path, &ignored) < 0)
        return false;
    for (; *hosts; hosts++)
        if (!credentials_cover(trial, *hosts))
            return false;
    return trial->expires_unix_s > clock_unix_s() + RENEW_BEFORE_S;
}

static int load_generated(const struct config *config, struct credentials *credentials,
                          struct error *err)
{
    AUTO_FREE char *certificate_path = store_path("tls.crt");
    AUTO_FREE char *key_path = store_path("tls.key");
    struct listen_address address;
    struct url advertised;
    const char *hosts[3] = {0};

    if (listen_address_parse(config->listen, &address, err) < 0)
        return -1;
    hosts[0] = address.wildcard ? "localhost" : address.url.host;
    if (config->fleet.advertise_url &&
        url_parse(config->fleet.advertise_url, &advertised, err) == 0)
        hosts[1] = advertised.host;
    if (!is_usable(certificate_path, key_path, hosts)) {
        if (self_signed_create(certificate_path, key_path, hosts, err) < 0)
            return -1;
        log_info("made a self-signed certificate; clients verify it with %s", certificate_path);
    }
    return credentials_set_identity(credentials, certificate_path, key_path, err);
}

int tls_load(const struct config *config, struct error *err)
{
    AUTO(credentials_unref) struct credentials *credentials = credentials_new();
    int result =
        config->tls.certificate
            ? credentials_set_identity(credentials, config->tls.certificate, config->tls.key, err)
            : load_generated(config, credentials, err);

    if (result < 0 || (config->tls.client_ca &&
                       credentials_set_trust(credentials, config->tls.client_ca, err) < 0))
        return -1;
    if (credentials->expires_unix_s < clock_unix_s() + RENEW_BEFORE_S)
        log_warning("the certificate is valid only until %s",
                    time_format(credentials->expires_unix_s).text);
    install(TAKE(credentials));
    return 0;
}

void tls_unload(void)
{
    install(NULL);
}

struct credentials *tls_credentials(void)
{
    HOLD(&mutex);
    return current ? credentials_ref(current) : NULL;
}
