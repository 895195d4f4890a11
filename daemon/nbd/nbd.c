/* The exports, the one thread that accepts for them all, and a thread for each client. */
#include "daemon/nbd/nbd.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include "daemon/base/clock.h"
#include "daemon/nbd/listener.h"
#include "daemon/nbd/session.h"

#define CLIENT_STACK_BYTES (512 * KIB)
#define ACCEPT_RETRY_MS 100
#define LEAVING_WAIT_MS 1000
#define COMPLAINT_INTERVAL_MS 10000

struct nbd_client {
    int fd;
    struct nbd_export *export;
    struct nbd_client *next;
};

struct nbd_export {
    char *name;
    struct volume *volume;
    struct listener listener;
    struct nbd_client *clients;
    bool was_used;
    struct nbd_export *next;
};

/* The mutex guards the lists and counts here and in the exports; nobody does I/O under it. */
static struct {
    pthread_mutex_t mutex;
    pthread_cond_t client_left;
    struct socket_home home;
    int epoll_fd;
    int stop_fd;
    bool is_running;
    pthread_t acceptor;
    struct nbd_export *exports; /* those that accept clients */
    uint64_t client_count;
    uint64_t client_limit;
    uint64_t next_complaint_ms;
    /* Each client's thread joins the one that ended before it, and nbd_stop joins the last. */
    bool has_ended_thread;
    pthread_t ended_thread;
} server = {
    .mutex = PTHREAD_MUTEX_INITIALIZER,
    .client_left = PTHREAD_COND_INITIALIZER,
    .epoll_fd = -1,
    .stop_fd = -1,
};

/* With the mutex held. Limited, because a client can fail as often as it likes. */
static void complain(const struct nbd_export *export, const struct error *why)
{
    if (clock_monotonic_ms() < server.next_complaint_ms)
        return;
    server.next_complaint_ms = clock_monotonic_ms() + COMPLAINT_INTERVAL_MS;
    log_warning("disk %s: dropped an NBD client: %s", export->name, why->detail);
}

static void join_ended_thread(void)
{
    if (server.has_ended_thread)
        pthread_join(server.ended_thread, NULL);
    server.has_ended_thread = false;
}

static void *serve_client(void *argument)
{
    AUTO_FREE struct nbd_client *client = argument;
    struct nbd_export *export = client->export;
    struct error err;

    pthread_setname_np(pthread_self(), "nbd-client");

    int status = nbd_session_run(client->fd, export->name, export->volume, &err);
    HOLD(&server.mutex);
    struct nbd_client **link = &export->clients;

    if (status < 0)
        complain(export, &err);
    while (*link != client)
        link = &(*link)->next;
    *link = client->next;
    close(client->fd);
    server.client_count--;
    pthread_cond_broadcast(&server.client_left);
    join_ended_thread();
    server.ended_thread = pthread_self();
    server.has_ended_thread = true;
    return NULL;
}

static int start_client_thread(struct nbd_client *client, struct error *err)
{
    pthread_attr_t attributes;
    pthread_t thread;

    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, CLIENT_STACK_BYTES);

    int status = pthread_create(&thread, &attributes, serve_client, client);

    pthread_attr_destroy(&attributes);
    return status ? fail_errno(err, status, "cannot start a thread") : 0;
}

/* With the mutex held. */
static int accept_client(struct nbd_export *export, struct error *err)
{
    AUTO_FD int fd = accept4(export->listener.fd, NULL, NULL, SOCK_CLOEXEC);

    if (fd < 0)
        return errno == EAGAIN ? 0 : fail_errno(err, errno, "cannot accept");
    if (server.client_count >= server.client_limit)
        return fail(err, ERR_BUSY,
                    "%" PRIu64 " are connected; close some, or raise [limits] nbd_connections",
                    server.client_count);

    AUTO_FREE struct nbd_client *client = xcalloc(1, sizeof *client);

    *client = (struct nbd_client){.fd = fd, .export = export, .next = export->clients};
    if (start_client_thread(client, err) < 0)
        return -1;
    take_fd(&fd);
    export->clients = TAKE(client);
    export->was_used = true;
    server.client_count++;
    return 0;
}

/* The link to an export, which may have been freed since epoll named it; or the list's end. */
static struct nbd_export **link_to(const struct nbd_export *export)
{
    struct nbd_export **link = &server.exports;

    while (*link && *link != export)
        link = &(*link)->next;
    return link;
}

/* With the mutex held. Leaves out those that have hung up, which their threads may not know. */
static unsigned count_clients(const struct nbd_export *export)
{
    unsigned count = 0;

    for (const struct nbd_client *client = export->clients; client; client = client->next)
        count += !wire_has_hung_up(client->fd);
    return count;
}

/* With the mutex held. So that at the limit, a client can close one connection and open another. */
static void await_leaving_client(void)
{
    struct timespec deadline = clock_deadline(LEAVING_WAIT_MS);
    uint64_t staying_count = 0;

    for (const struct nbd_export *export = server.exports; export; export = export->next)
        staying_count += count_clients(export);
    if (staying_count < server.client_count)
        pthread_cond_clockwait(&server.client_left, &server.mutex, CLOCK_MONOTONIC, &deadline);
}

/* Returns false if the system is short of something, so that trying again at once would spin. */
static bool answer_knock(struct nbd_export *export)
{
    struct error err;
    HOLD(&server.mutex);

    if (server.client_count >= server.client_limit)
        await_leaving_client();
    if (!*link_to(export) || accept_client(export, &err) == 0)
        return true;
    complain(export, &err);
    return err.errno_value == 0;
}

static void *accept_clients(void *unused)
{
    pthread_setname_np(pthread_self(), "nbd-accept");
    for (;;) {
        struct epoll_event event;

        if (epoll_wait(server.epoll_fd, &event, 1, -1) < 1)
            continue;
        if (!event.data.ptr)
            return NULL;
        if (!answer_knock(event.data.ptr))
            poll(NULL, 0, ACCEPT_RETRY_MS);
    }
}

static int watch(int fd, struct nbd_export *export, struct error *err)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = export};

    if (epoll_ctl(server.epoll_fd, EPOLL_CTL_ADD, fd, &event) < 0)
        return fail_errno(err, errno, "cannot watch for NBD clients");
    return 0;
}

static int start_acceptor(struct error *err)
{
    server.epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    server.stop_fd = eventfd(0, EFD_CLOEXEC);
    if (server.epoll_fd < 0 || server.stop_fd < 0)
        return fail_errno(err, errno, "cannot start the NBD server");
    if (watch(server.stop_fd, NULL, err) < 0)
        return -1;

    int status = pthread_create(&server.acceptor, NULL, accept_clients, NULL);

    server.is_running = status == 0;
    return status ? fail_errno(err, status, "cannot start the NBD server's thread") : 0;
}

int nbd_start(const struct config *config, struct error *err)
{
    server.client_limit = config->limits.nbd_connections;
    if (socket_home_open(&server.home, config, err) == 0 && start_acceptor(err) == 0)
        return 0;
    nbd_stop();
    return -1;
}

void nbd_stop(void)
{
    if (server.is_running) {
        eventfd_write(server.stop_fd, 1);
        pthread_join(server.acceptor, NULL);
        server.is_running = false;
    }

    HOLD(&server.mutex);
    join_ended_thread();
    cleanup_fd(&server.epoll_fd);
    cleanup_fd(&server.stop_fd);
    server.epoll_fd = server.stop_fd = -1;
    socket_home_close(&server.home);
}

static void export_free(struct nbd_export *export)
{
    listener_close(&export->listener);
    free(export->name);
    free(export);
}
DEFINE_AUTO(struct nbd_export, export_free)

int nbd_export_open(const char *disk_id, struct volume *volume, struct nbd_export **ret_export,
                    struct error *err)
{
    AUTO(export_free) struct nbd_export *export = xcalloc(1, sizeof *export);

    export->name = xstrdup(disk_id);
    export->volume = volume;
    if (listener_open(&export->listener, &server.home, disk_id, err) < 0)
        return -1;

    HOLD(&server.mutex);
    if (watch(export->listener.fd, export, err) < 0)
        return -1;
    export->next = server.exports;
    server.exports = export;
    *ret_export = TAKE(export);
    return 0;
}

const char *nbd_export_uri(const struct nbd_export *export)
{
    return export->listener.uri;
}

unsigned nbd_export_client_count(struct nbd_export *export)
{
    HOLD(&server.mutex);

    return count_clients(export);
}

static int evict_clients(struct nbd_export *export, bool only_if_idle, struct error *err)
{
    HOLD(&server.mutex);
    unsigned count = count_clients(export);

    if (only_if_idle && count > 0)
        return fail(err, ERR_IN_USE, "disk %s has %u NBD connection%s; disconnect first",
                    export->name, count, count == 1 ? "" : "s");
    *link_to(export) = export->next;
    epoll_ctl(server.epoll_fd, EPOLL_CTL_DEL, export->listener.fd, NULL);
    for (const struct nbd_client *client = export->clients; client; client = client->next)
        shutdown(client->fd, SHUT_RDWR);
    while (export->clients)
        pthread_cond_wait(&server.client_left, &server.mutex);
    return 0;
}

static int close_export(struct nbd_export *export, bool only_if_idle, struct error *err)
{
    struct error flush_error;

    if (evict_clients(export, only_if_idle, err) < 0)
        return -1;
    if (export->was_used && volume_flush(export->volume, &flush_error) < 0)
        log_error("disk %s: %s", export->name, flush_error.detail);
    export_free(export);
    return 0;
}

int nbd_export_close_idle(struct nbd_export *export, struct error *err)
{
    return close_export(export, true, err);
}

void nbd_export_close(struct nbd_export *export)
{
    struct error unused;

    close_export(export, false, &unused);
}
