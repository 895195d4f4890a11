#include "api/server.h"

#include <errno.h>
#include <poll.h>

#include "api/events.h"
#include "api/http/exchange.h"
#include "api/http/peers.h"
#include "api/http/router.h"
#include "api/http/work.h"
#include "api/idempotency/idempotency.h"
#include "api/jobs.h"
#include "daemon/base/clock.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/config/address.h"
#include "daemon/store/store.h"

#include <gnutls/abstract.h>

#define TICK_MS 100
#define DRAIN_MS 30000
#define FAREWELL_MS 3000
#define MAX_THREADS 4

static struct {
    const struct config *config;
    struct listen_address address;
    struct MHD_Daemon *daemon;
    char url[300];
    pthread_t ticker;
    atomic_bool stopping;
} server;

/* Everything that happens because time has passed. */
static void *tick(void *unused)
{
    while (!server.stopping) {
        peers_watch(TICK_MS);
        lanes_expire();
        jobs_report_progress();
        events_tick();
    }
    return NULL;
}

static int open_socket(int *ret_fd, struct error *err)
{
    struct listen_address *address = &server.address;
    AUTO_FD int fd =
        socket(address->socket.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    const int on = 1;

    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) < 0 ||
        bind(fd, &address->socket.any, address->socket_bytes) < 0 || listen(fd, SOMAXCONN) < 0 ||
        getsockname(fd, &address->socket.any, &address->socket_bytes) < 0)
        return fail_errno(err, errno, "cannot listen on %s (--listen chooses another address)",
                          server.config->listen);
    address->url.port = ntohs(address->socket.v4.sin_port); /* the same place for IPv6 */
    *ret_fd = take_fd(&fd);
    return 0;
}

static char *format_url(const char *host)
{
    const struct url *url = &server.address.url;
    bool is_v6 = strchr(host, ':');

    return xasprintf("%s://%s%s%s:%d", url->tls ? "https" : "http", is_v6 ? "[" : "", host,
                     is_v6 ? "]" : "", url->port);
}

/* The file is for clients on this host, which cannot connect to a wildcard address by name. */
static int publish_url(struct error *err)
{
    const char *loopback = server.address.socket.any.sa_family == AF_INET ? "127.0.0.1" : "::1";
    AUTO_FREE char *bound = format_url(server.address.url.host);
    AUTO_FREE char *local =
        format_url(server.address.wildcard ? loopback : server.address.url.host);
    AUTO_FREE char *line = xasprintf("%s\n", local);
    AUTO_FREE char *path = store_path("url");

    FORMAT(server.url, "%s", bound);
    return file_replace(path, span_of_string(line), 0644, err);
}

/* Decoding waits until the path is split, so that a label can hold "%2F". */
static size_t keep_escapes(void *unused, struct MHD_Connection *connection, char *text)
{
    return strlen(text);
}

/* The library insists on a source of certificates, but each connection is given its own. */
static int no_certificate(gnutls_session_t session, const gnutls_datum_t *authorities,
                          int authority_count, const gnutls_pk_algorithm_t *algorithms,
                          int algorithm_count, gnutls_pcert_st **chain, unsigned *chain_length,
                          gnutls_privkey_t *key)
{
    return -1;
}

static struct MHD_Daemon *start_daemon(int fd)
{
    const struct config *config = server.config;
    bool tls = server.address.url.tls;
    uint64_t threads = min_u64(max_u64((uint64_t)sysconf(_SC_NPROCESSORS_ONLN), 2), MAX_THREADS);
    struct MHD_OptionItem tls_options[] = {
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_PRIORITIES},
        {MHD_OPTION_HTTPS_CERT_CALLBACK, 0, (void *)no_certificate},
        {MHD_OPTION_END},
    };
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, fd},
        {MHD_OPTION_THREAD_POOL_SIZE, (intptr_t)threads},
        {MHD_OPTION_CONNECTION_LIMIT, (intptr_t)(config->limits.connections + SURPLUS_CONNECTIONS)},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)peers_notify},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)exchange_end},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)keep_escapes},
        {tls ? MHD_OPTION_ARRAY : MHD_OPTION_END, 0, tls_options},
        {MHD_OPTION_END},
    };
    unsigned flags = MHD_USE_EPOLL_INTERNAL_THREAD | MHD_ALLOW_SUSPEND_RESUME;

    return MHD_start_daemon(flags | (tls ? MHD_USE_TLS : 0), 0, NULL, NULL, exchange_step,
                            (void *)config, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
}

static void release(void)
{
    jobs_close();
    events_close();
    peers_close();
    lanes_close();
    router_close();
    idempotency_close();
    tokens_close();
    tls_unload();
}

static int start(const struct config *config, struct error *err)
{
    AUTO_FD int fd = -1;

    if (listen_address_parse(config->listen, &server.address, err) < 0 ||
        open_socket(&fd, err) < 0 || (server.address.url.tls && tls_load(config, err) < 0) ||
        tokens_open(err) < 0 || publish_url(err) < 0)
        return -1;
    idempotency_open();
    router_open();
    lanes_open(config);
    peers_open(config);
    events_open();
    server.daemon = start_daemon(take_fd(&fd));
    if (!server.daemon)
        return fail(err, ERR_INTERNAL, "the HTTP server cannot start on %s", server.url);
    errno = pthread_create(&server.ticker, NULL, tick, NULL);
    if (errno) {
        error_set_errno(err, errno, "cannot start a thread");
        MHD_stop_daemon(TAKE(server.daemon));
        return -1;
    }
    return 0;
}

int server_start(const struct config *config, struct error *err)
{
    server.config = config;
    if (start(config, err) == 0)
        return 0;
    release();
    return -1;
}

const char *server_url(void)
{
    return server.url;
}

char *server_fingerprint(void)
{
    AUTO(credentials_unref) struct credentials *credentials = tls_credentials();

    return credentials ? xstrdup(credentials->fingerprint) : NULL;
}

int server_reload(struct error *err)
{
    /* A full state directory must not keep a revoked certificate in use. */
    if (tokens_ensure_admin(err) < 0)
        log_error("admin.token was not replaced: %s", err->detail);
    if (!server.address.url.tls)
        return 0;
    if (tls_load(server.config, err) < 0)
        return -1;
    events_end_certificate_streams();
    return 0;
}

void server_quiesce(void)
{
    if (!server.daemon)
        return;
    exchanges_quiesce();
    events_quiesce();
    /* Work on the host's lane may use the registry, which stops next. */
    if (!lanes_drain(DRAIN_MS))
        log_warning("a request is still running after %d s", DRAIN_MS / 1000);
}

static bool wait_for_answers(uint64_t timeout_ms)
{
    uint64_t end_ms = clock_monotonic_ms() + timeout_ms;

    while (exchanges_pending() && clock_monotonic_ms() < end_ms)
        poll(NULL, 0, 5);
    return !exchanges_pending();
}

void server_stop(void)
{
    if (!server.daemon)
        return;
    if (!wait_for_answers(FAREWELL_MS))
        peers_cut_off_all();
    /* A handler that hangs still uses everything, and the journal makes leaving safe. */
    if (!lanes_drain(0) || !wait_for_answers(DRAIN_MS))
        _exit(EXIT_FAILURE);
    server.stopping = true;
    pthread_join(server.ticker, NULL);
    MHD_stop_daemon(TAKE(server.daemon));
    release();
}
