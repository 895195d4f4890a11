#include "daemon/nbd/wire.h"

#include <errno.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "daemon/base/clock.h"
#include "daemon/nbd/pool.h"
#include "daemon/nbd/protocol.h"

#define INPUT_BYTES (128 * KIB)
#define OUTPUT_BYTES (128 * KIB)
#define PAGES_BYTES (INPUT_BYTES + OUTPUT_BYTES + WIRE_PAYLOAD_BYTES)

/* Replies leave in batches of this size, so that the client works on one while we fill the next. */
#define BATCH_BYTES (32 * KIB)
#define SOCKET_BUFFER_BYTES (2 * MIB)
/* How often a blocked call wakes up to look at its deadlines. */
#define TICK_S 1
/* A busy client sends again within this time, and waking us would cost it more than the send. */
#define SPIN_US 30
/* How long a client may keep a buffer of the pool from others. */
#define BORROW_LIMIT_MS 10000

_Static_assert(BATCH_BYTES + WIRE_SMALL_BYTES <= OUTPUT_BYTES, "a reply fits after a batch");

int wire_open(struct wire *wire, int fd, struct error *err)
{
    const struct timeval tick = {.tv_sec = TICK_S};
    const int buffer_bytes = SOCKET_BUFFER_BYTES;

    *wire = (struct wire){.fd = fd, .spin_us = sysconf(_SC_NPROCESSORS_ONLN) > 1 ? SPIN_US : 0};
    if (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &tick, sizeof tick) < 0 ||
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &tick, sizeof tick) < 0)
        return fail_errno(err, errno, "cannot set the socket's timeouts");
    /* Only a matter of speed. Without privilege, net.core.wmem_max caps it. */
    if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &buffer_bytes, sizeof buffer_bytes) < 0)
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &buffer_bytes, sizeof buffer_bytes);
    if (nbd_pages_map(PAGES_BYTES, &wire->pages, err) < 0)
        return -1;
    wire->input = wire->pages;
    wire->output = wire->input + INPUT_BYTES;
    wire->payload = wire->output + OUTPUT_BYTES;
    return 0;
}

bool wire_claim_payload(struct wire *wire)
{
    if (!wire->has_permit)
        wire->has_permit = nbd_pool_take_permit();
    return wire->has_permit;
}

/* Once the connection's own pages have gone back to the system. */
static void return_to_pool(struct wire *wire)
{
    if (wire->has_permit)
        nbd_pool_give_permit();
    wire->has_permit = false;
    nbd_pool_shrink();
}

void wire_close(struct wire *wire)
{
    wire_payload_end(wire);
    if (wire->pages)
        munmap(TAKE(wire->pages), PAGES_BYTES);
    return_to_pool(wire);
}

bool wire_has_hung_up(int fd)
{
    struct pollfd watched = {.fd = fd, .events = POLLRDHUP};

    return poll(&watched, 1, 0) > 0;
}

static int check_deadlines(const struct wire *wire, struct error *err)
{
    if (wire->deadline_ms && clock_monotonic_ms() > wire->deadline_ms)
        return fail(err, ERR_BUSY, "the client took too long over the handshake");
    if (wire->borrowed && clock_monotonic_ms() - wire->borrowed_at_ms > BORROW_LIMIT_MS &&
        nbd_pool_has_waiters())
        return fail(err, ERR_BUSY, "the client stalled in a large request while others waited");
    return 0;
}

/* A transfer that ends in EAGAIN or EINTR has moved nothing, but has not failed. */
static int check_transfer(ssize_t result, size_t *ret_bytes, struct error *err)
{
    *ret_bytes = result > 0 ? (size_t)result : 0;
    if (result > 0 || (result < 0 && (errno == EAGAIN || errno == EINTR)))
        return 0;
    if (result == 0 || errno == EPIPE || errno == ECONNRESET)
        return fail(err, ERR_CANCELLED, "the client has disconnected");
    return fail_errno(err, errno, "cannot use the socket");
}

/* An idle client costs no buffers and no wake-ups, and leaves none of its plaintext behind. */
static void hibernate(struct wire *wire)
{
    struct pollfd watched = {.fd = wire->fd, .events = POLLIN};

    madvise(wire->pages, PAGES_BYTES, MADV_DONTNEED);
    return_to_pool(wire);
    poll(&watched, 1, -1);
}

static size_t buffered_bytes(const struct wire *wire)
{
    return wire->input_end_bytes - wire->input_start_bytes;
}

static void compact_input(struct wire *wire)
{
    memmove(wire->input, wire->input + wire->input_start_bytes, buffered_bytes(wire));
    wire->input_end_bytes = buffered_bytes(wire);
    wire->input_start_bytes = 0;
}

/*
 * Like recv, and waits for a tick at most. It sleeps in poll, because a blocked recv on a Unix
 * socket is also woken each time the client takes a reply.
 */
static ssize_t receive_input(const struct wire *wire)
{
    struct pollfd watched = {.fd = wire->fd, .events = POLLIN};
    uint8_t *end = wire->input + wire->input_end_bytes;
    size_t room_bytes = INPUT_BYTES - wire->input_end_bytes;
    uint64_t sleep_at_us = clock_monotonic_us() + wire->spin_us;

    while (clock_monotonic_us() < sleep_at_us) {
        ssize_t result = recv(wire->fd, end, room_bytes, MSG_DONTWAIT);

        if (result >= 0 || errno != EAGAIN)
            return result;
    }
    poll(&watched, 1, TICK_S * 1000);
    return recv(wire->fd, end, room_bytes, MSG_DONTWAIT);
}

static int fill_input(struct wire *wire, size_t size_bytes, struct error *err)
{
    if (wire_flush(wire, err) < 0)
        return -1;
    compact_input(wire);
    while (wire->input_end_bytes < size_bytes) {
        size_t got_bytes;

        if (check_deadlines(wire, err) < 0 ||
            check_transfer(receive_input(wire), &got_bytes, err) < 0)
            return -1;
        wire->input_end_bytes += got_bytes;
        if (wire->input_end_bytes == 0 && !wire->deadline_ms)
            hibernate(wire);
    }
    return 0;
}

int wire_take(struct wire *wire, size_t size_bytes, uint8_t **ret_bytes, struct error *err)
{
    if (buffered_bytes(wire) < size_bytes && fill_input(wire, size_bytes, err) < 0)
        return -1;
    *ret_bytes = wire->input + wire->input_start_bytes;
    wire->input_start_bytes += size_bytes;
    return 0;
}

struct span wire_peek(struct wire *wire, size_t wanted_bytes)
{
    if (buffered_bytes(wire) < wanted_bytes) {
        compact_input(wire);

        /* A failure will show again when the input is taken. */
        ssize_t got_bytes = recv(wire->fd, wire->input + wire->input_end_bytes,
                                 wanted_bytes - wire->input_end_bytes, MSG_DONTWAIT);

        wire->input_end_bytes += got_bytes > 0 ? (size_t)got_bytes : 0;
    }
    return (struct span){wire->input + wire->input_start_bytes, buffered_bytes(wire)};
}

int wire_skip(struct wire *wire, uint64_t size_bytes, struct error *err)
{
    while (size_bytes > 0) {
        size_t step_bytes = min_u64(size_bytes, WIRE_SMALL_BYTES);
        uint8_t *ignored;

        if (wire_take(wire, step_bytes, &ignored, err) < 0)
            return -1;
        size_bytes -= step_bytes;
    }
    return 0;
}

int wire_reserve(struct wire *wire, size_t size_bytes, uint8_t **ret_bytes, struct error *err)
{
    if ((wire->output_bytes >= BATCH_BYTES || size_bytes > OUTPUT_BYTES - wire->output_bytes) &&
        wire_flush(wire, err) < 0)
        return -1;
    *ret_bytes = wire->output + wire->output_bytes;
    return 0;
}

void wire_commit(struct wire *wire, size_t size_bytes)
{
    wire->output_bytes += size_bytes;
}

int wire_put(struct wire *wire, const void *bytes, size_t size_bytes, struct error *err)
{
    uint8_t *room;

    if (size_bytes == 0)
        return 0;
    if (wire_reserve(wire, size_bytes, &room, err) < 0)
        return -1;
    memcpy(room, bytes, size_bytes);
    wire_commit(wire, size_bytes);
    return 0;
}

int wire_flush(struct wire *wire, struct error *err)
{
    return wire_payload_send(wire, wire->payload, 0, err);
}

int wire_payload_begin(struct wire *wire, size_t size_bytes, uint8_t **ret_bytes, struct error *err)
{
    *ret_bytes = wire->payload;
    if (size_bytes <= WIRE_PAYLOAD_BYTES && wire_claim_payload(wire))
        return 0;
    if (wire_flush(wire, err) < 0)
        return -1;
    while (!wire->borrowed) {
        if (nbd_pool_take(TICK_S * 1000, &wire->borrowed, err) < 0)
            return -1;
        if (!wire->borrowed && wire_has_hung_up(wire->fd))
            return fail(err, ERR_CANCELLED, "the client has disconnected");
    }
    wire->borrowed_at_ms = clock_monotonic_ms();
    *ret_bytes = wire->borrowed;
    return 0;
}

void wire_payload_end(struct wire *wire)
{
    if (wire->borrowed)
        nbd_pool_give(TAKE(wire->borrowed));
}

int wire_payload_receive(struct wire *wire, uint8_t *bytes, size_t size_bytes, struct error *err)
{
    size_t done_bytes = min_u64(size_bytes, buffered_bytes(wire));

    memcpy(bytes, wire->input + wire->input_start_bytes, done_bytes);
    wire->input_start_bytes += done_bytes;
    if (done_bytes == size_bytes)
        return 0;
    if (wire_flush(wire, err) < 0)
        return -1;
    while (done_bytes < size_bytes) {
        /* Take the next request too, but not its payload, which would then have to be copied. */
        struct iovec parts[] = {{bytes + done_bytes, size_bytes - done_bytes},
                                {wire->input, NBD_REQUEST_BYTES}};
        struct msghdr message = {.msg_iov = parts, .msg_iovlen = COUNT_OF(parts)};
        size_t got_bytes;

        if (check_deadlines(wire, err) < 0 ||
            check_transfer(recvmsg(wire->fd, &message, 0), &got_bytes, err) < 0)
            return -1;
        done_bytes += got_bytes;
    }
    wire->input_start_bytes = 0;
    wire->input_end_bytes = done_bytes - size_bytes;
    return 0;
}

int wire_payload_send(struct wire *wire, const uint8_t *bytes, size_t size_bytes, struct error *err)
{
    size_t queued_bytes = wire->output_bytes;

    wire->output_bytes = 0;
    for (size_t done_bytes = 0; done_bytes < queued_bytes + size_bytes;) {
        size_t of_queue_bytes = min_u64(done_bytes, queued_bytes);
        size_t of_payload_bytes = done_bytes - of_queue_bytes;
        struct iovec parts[] = {
            {wire->output + of_queue_bytes, queued_bytes - of_queue_bytes},
            {(uint8_t *)bytes + of_payload_bytes, size_bytes - of_payload_bytes}};
        struct msghdr message = {.msg_iov = parts, .msg_iovlen = COUNT_OF(parts)};
        size_t sent_bytes;

        if (check_deadlines(wire, err) < 0 ||
            check_transfer(sendmsg(wire->fd, &message, MSG_NOSIGNAL), &sent_bytes, err) < 0)
            return -1;
        done_bytes += sent_bytes;
    }
    return 0;
}
