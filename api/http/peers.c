#include "api/http/peers.h"

#include <fcntl.h>
#include <netdb.h>
#include <poll.h>

#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"

#define MIN_BYTES_PER_MS 16
/* Time enough for a handshake and a request. */
#define GRACE_MS 2000
#define MAX_LINGERING 64

static struct {
    pthread_mutex_t mutex;
    const struct config *config;
    TAILQ_HEAD(, peer) all; /* oldest first */
    uint64_t counted;
    /*
     * Closing a socket with unread input resets it, and the client may then never see why it was
     * refused. So such a socket is kept for a moment, and its input thrown away.
     */
    struct {
        int fd;
        uint64_t until_ms; /* 0: the slot is free */
    } lingering[MAX_LINGERING];
} peers = {PTHREAD_MUTEX_INITIALIZER};

void peers_open(const struct config *config)
{
    peers.config = config;
    TAILQ_INIT(&peers.all);
}

struct peer *peer_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

void peer_expect(struct peer *peer, uint64_t size_bytes)
{
    uint64_t allowed_ms = peer->surplus ? GRACE_MS : peers.config->limits.idle_timeout_s * 1000;

    peer->deadline_ms = clock_monotonic_ms() + allowed_ms + size_bytes / MIN_BYTES_PER_MS;
}

void peer_credit(struct peer *peer, uint64_t size_bytes)
{
    uint64_t latest_ms = clock_monotonic_ms() + peers.config->limits.idle_timeout_s * 1000;

    peer->deadline_ms = min_u64(peer->deadline_ms + size_bytes / MIN_BYTES_PER_MS, latest_ms);
}

static void uncount(struct peer *peer)
{
    peers.counted -= peer->counted;
    peer->counted = false;
}

/* The server sees the end of the socket, and closes the connection in its usual way. */
static void cut_off(struct peer *peer)
{
    shutdown(peer->fd, SHUT_RDWR);
    uncount(peer);
}

/* Strangers who only hold a connection open give way to newcomers. */
static void make_room(uint64_t now_ms)
{
    for (struct peer *peer = TAILQ_FIRST(&peers.all); peer; peer = TAILQ_NEXT(peer, link)) {
        if (peer->counted && !peer->authenticated && peer->opened_ms + GRACE_MS < now_ms) {
            cut_off(peer);
            return;
        }
    }
}

static void enrol(struct peer *peer)
{
    HOLD(&peers.mutex);

    if (peers.counted >= peers.config->limits.connections)
        make_room(peer->opened_ms);
    peer->surplus = peers.counted >= peers.config->limits.connections;
    peer->counted = !peer->surplus;
    peers.counted += peer->counted;
    peer_expect(peer, 0);
    TAILQ_INSERT_TAIL(&peers.all, peer, link);
}

static struct peer *peer_new(struct MHD_Connection *connection)
{
    struct peer *peer = xcalloc(1, sizeof *peer);
    const struct sockaddr *address =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    socklen_t address_bytes =
        address->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);

    getnameinfo(address, address_bytes, peer->address, sizeof peer->address, NULL, 0,
                NI_NUMERICHOST);
    peer->fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    peer->opened_ms = clock_monotonic_ms();
    peer->credentials = tls_credentials();
    if (peer->credentials) {
        peer->session =
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)->tls_session;
        gnutls_credentials_set(peer->session, GNUTLS_CRD_CERTIFICATE, peer->credentials->handle);
        if (peer->credentials->trusts_clients)
            gnutls_certificate_server_set_request(peer->session, GNUTLS_CERT_REQUEST);
    }
    enrol(peer);
    return peer;
}

static void linger(int fd)
{
    for (size_t i = 0; i < MAX_LINGERING; i++) {
        if (!peers.lingering[i].until_ms) {
            peers.lingering[i].fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
            if (peers.lingering[i].fd >= 0)
                peers.lingering[i].until_ms = clock_monotonic_ms() + 5 * GRACE_MS;
            return;
        }
    }
}

static void peer_free(struct peer *peer)
{
    HOLD(&peers.mutex);

    TAILQ_REMOVE(&peers.all, peer, link);
    uncount(peer);
    if (peer->unread_body)
        linger(peer->fd);
    credentials_unref(peer->credentials);
    credentials_unref(peer->verified_by);
    free(peer);
}

void peers_notify(void *unused, struct MHD_Connection *connection, void **context,
                  enum MHD_ConnectionNotificationCode event)
{
    if (event == MHD_CONNECTION_NOTIFY_STARTED)
        *context = peer_new(connection);
    else if (*context)
        peer_free(TAKE(*context));
}

/* Also lists the lingering sockets, by slot. Only this thread closes them. */
static void enforce_deadlines(struct pollfd *sockets)
{
    HOLD(&peers.mutex);
    uint64_t now_ms = clock_monotonic_ms();

    for (struct peer *peer = TAILQ_FIRST(&peers.all); peer; peer = TAILQ_NEXT(peer, link)) {
        uint64_t deadline_ms = peer->deadline_ms;

        if (deadline_ms && deadline_ms < now_ms)
            cut_off(peer);
    }
    for (size_t i = 0; i < MAX_LINGERING; i++) {
        bool ended = sockets[i].fd < 0 && sockets[i].events;

        if (peers.lingering[i].until_ms && (ended || peers.lingering[i].until_ms < now_ms)) {
            close(peers.lingering[i].fd);
            peers.lingering[i].until_ms = 0;
        }
        sockets[i] = peers.lingering[i].until_ms ? (struct pollfd){peers.lingering[i].fd, POLLIN}
                                                 : (struct pollfd){-1};
    }
}

void peers_watch(int wait_ms)
{
    struct pollfd sockets[MAX_LINGERING] = {0};
    uint64_t end_ms = clock_monotonic_ms() + (uint64_t)wait_ms;

    enforce_deadlines(sockets);
    while (clock_monotonic_ms() < end_ms && poll(sockets, MAX_LINGERING, wait_ms) > 0)
        for (size_t i = 0; i < MAX_LINGERING; i++)
            if (sockets[i].revents && recv(sockets[i].fd, NULL, MIB, MSG_TRUNC | MSG_DONTWAIT) <= 0)
                sockets[i].fd = -1;
    enforce_deadlines(sockets);
}

void peers_cut_off_all(void)
{
    HOLD(&peers.mutex);

    for (struct peer *peer = TAILQ_FIRST(&peers.all); peer; peer = TAILQ_NEXT(peer, link))
        cut_off(peer);
}

void peers_close(void)
{
    for (size_t i = 0; i < MAX_LINGERING; i++) {
        if (peers.lingering[i].until_ms)
            close(peers.lingering[i].fd);
        peers.lingering[i].until_ms = 0;
    }
}
