/*
 * Requests and their replies. Two kinds of error meet here: `refusal` goes to the client, which
 * carries on, while `err` ends the connection.
 */
#include <errno.h>
#include <inttypes.h>

#include "daemon/base/log.h"
#include "daemon/nbd/pool.h"
#include "daemon/nbd/protocol.h"
#include "daemon/nbd/session.h"

/* Payloads up to this size share the buffers, and so the system calls, of their neighbours. */
#define SMALL_PAYLOAD_BYTES (64 * KIB)
#define DATA_CHUNK_HEADER_BYTES (NBD_CHUNK_HEADER_BYTES + 8)
#define MAX_EXTENTS 1024

struct nbd_request {
    uint16_t flags;
    uint16_t command;
    uint64_t cookie;
    struct range range;
};

static void put_simple_header(uint8_t *bytes, const struct nbd_request *request, uint32_t error)
{
    put_be32(bytes, NBD_SIMPLE_REPLY_MAGIC);
    put_be32(bytes + 4, error);
    put_be64(bytes + 8, request->cookie);
}

/* Every structured reply of ours is a single chunk. */
static void put_chunk_header(uint8_t *bytes, const struct nbd_request *request, uint16_t type,
                             size_t payload_bytes)
{
    put_be32(bytes, NBD_STRUCTURED_REPLY_MAGIC);
    put_be16(bytes + 4, NBD_REPLY_FLAG_DONE);
    put_be16(bytes + 6, type);
    put_be64(bytes + 8, request->cookie);
    put_be32(bytes + 16, (uint32_t)payload_bytes);
}

static int reply_simply(struct nbd_session *session, const struct nbd_request *request,
                        uint32_t error, struct error *err)
{
    uint8_t header[NBD_SIMPLE_REPLY_BYTES];

    put_simple_header(header, request, error);
    return wire_put(&session->wire, header, sizeof header, err);
}

static uint32_t error_number(const struct nbd_request *request, const struct error *refusal)
{
    bool is_write = request->command == NBD_CMD_WRITE || request->command == NBD_CMD_WRITE_ZEROES;

    switch (refusal->code) {
    case ERR_BAND_LOCKED:
        return NBD_EPERM;
    case ERR_OUT_OF_RANGE:
        return is_write ? NBD_ENOSPC : NBD_EINVAL;
    case ERR_INVALID_REQUEST:
        return NBD_EINVAL;
    case ERR_NO_SPACE:
        return NBD_ENOSPC;
    default:
        return refusal->errno_value == EFBIG ? NBD_ENOSPC : NBD_EIO;
    }
}

static int reply_refusal(struct nbd_session *session, const struct nbd_request *request,
                         const struct error *refusal, struct error *err)
{
    uint32_t number = error_number(request, refusal);
    size_t text_bytes = strlen(refusal->detail);
    uint8_t header[NBD_CHUNK_HEADER_BYTES + 6];

    /* Once, or a failing disk would flood the log. */
    if ((number == NBD_EIO || refusal->errno_value) && !session->has_logged_failure) {
        session->has_logged_failure = true;
        log_error("disk %s: NBD request failed: %s", session->export_name, refusal->detail);
    }
    if (!session->structured_replies)
        return reply_simply(session, request, number, err);
    put_chunk_header(header, request, NBD_REPLY_TYPE_ERROR, 6 + text_bytes);
    put_be32(header + NBD_CHUNK_HEADER_BYTES, number);
    put_be16(header + NBD_CHUNK_HEADER_BYTES + 4, (uint16_t)text_bytes);
    if (wire_put(&session->wire, header, sizeof header, err) < 0)
        return -1;
    return wire_put(&session->wire, refusal->detail, text_bytes, err);
}

/* Replies to a change that has been made, once it is as durable as the client asked. */
static int reply_changed(struct nbd_session *session, const struct nbd_request *request,
                         struct error *err)
{
    struct error refusal;

    if (request->command == NBD_CMD_FLUSH || (request->flags & NBD_CMD_FLAG_FUA)) {
        /* Earlier replies need not wait for the disk. */
        if (wire_flush(&session->wire, err) < 0)
            return -1;
        if (volume_flush(session->volume, &refusal) < 0)
            return reply_refusal(session, request, &refusal, err);
    }
    return reply_simply(session, request, 0, err);
}

static int serve_read(struct nbd_session *session, const struct nbd_request *request,
                      struct error *err)
{
    struct wire *wire = &session->wire;
    size_t header_bytes =
        session->structured_replies ? DATA_CHUNK_HEADER_BYTES : NBD_SIMPLE_REPLY_BYTES;
    size_t size_bytes = request->range.length_bytes;
    bool is_small = size_bytes <= SMALL_PAYLOAD_BYTES;
    size_t queued_bytes = header_bytes + (is_small ? size_bytes : 0);
    struct error refusal;
    uint8_t *header;
    uint8_t *data = NULL;

    if ((!is_small && wire_payload_begin(wire, size_bytes, &data, err) < 0) ||
        wire_reserve(wire, queued_bytes, &header, err) < 0)
        return -1;
    if (is_small)
        data = header + header_bytes;
    if (volume_read(session->volume, data, request->range, &refusal) < 0)
        return reply_refusal(session, request, &refusal, err);
    if (session->structured_replies) {
        put_chunk_header(header, request, NBD_REPLY_TYPE_OFFSET_DATA, 8 + size_bytes);
        put_be64(header + NBD_CHUNK_HEADER_BYTES, request->range.offset_bytes);
    } else {
        put_simple_header(header, request, 0);
    }
    wire_commit(wire, queued_bytes);
    return is_small ? 0 : wire_payload_send(wire, data, size_bytes, err);
}

static int receive_payload(struct wire *wire, size_t size_bytes, uint8_t **ret_data,
                           struct error *err)
{
    if (size_bytes <= SMALL_PAYLOAD_BYTES)
        return wire_take(wire, size_bytes, ret_data, err);
    if (wire_payload_begin(wire, size_bytes, ret_data, err) < 0)
        return -1;
    return wire_payload_receive(wire, *ret_data, size_bytes, err);
}

static int serve_write(struct nbd_session *session, const struct nbd_request *request,
                       struct error *err)
{
    struct error refusal;
    uint8_t *data;

    if (receive_payload(&session->wire, request->range.length_bytes, &data, err) < 0)
        return -1;

    int status = volume_write(session->volume, data, request->range, &refusal);

    wire_payload_end(&session->wire);
    if (status < 0)
        return reply_refusal(session, request, &refusal, err);
    return reply_changed(session, request, err);
}

/* A trim is a write of zeros that may leave a hole. */
static int serve_zeroes(struct nbd_session *session, const struct nbd_request *request,
                        struct error *err)
{
    bool may_unmap = !(request->flags & NBD_CMD_FLAG_NO_HOLE);
    struct error refusal;

    if (volume_write_zeroes(session->volume, request->range, may_unmap, &refusal) < 0)
        return reply_refusal(session, request, &refusal, err);
    return reply_changed(session, request, err);
}

static int serve_block_status(struct nbd_session *session, const struct nbd_request *request,
                              struct error *err)
{
    struct volume_extent extents[MAX_EXTENTS];
    size_t capacity = request->flags & NBD_CMD_FLAG_REQ_ONE ? 1 : MAX_EXTENTS;
    size_t count;
    struct error refusal;
    uint8_t *reply;

    if (volume_extents(session->volume, request->range, extents, capacity, &count, &refusal) < 0)
        return reply_refusal(session, request, &refusal, err);

    size_t payload_bytes = 4 + 8 * count;

    if (wire_reserve(&session->wire, NBD_CHUNK_HEADER_BYTES + payload_bytes, &reply, err) < 0)
        return -1;
    put_chunk_header(reply, request, NBD_REPLY_TYPE_BLOCK_STATUS, payload_bytes);
    put_be32(reply + NBD_CHUNK_HEADER_BYTES, NBD_ALLOCATION_CONTEXT);
    for (size_t i = 0; i < count; i++) {
        uint8_t *descriptor = reply + NBD_CHUNK_HEADER_BYTES + 4 + 8 * i;

        put_be32(descriptor, (uint32_t)extents[i].length_bytes);
        put_be32(descriptor + 4, (extents[i].is_hole ? NBD_STATE_HOLE : 0) |
                                     (extents[i].is_zero ? NBD_STATE_ZERO : 0));
    }
    wire_commit(&session->wire, NBD_CHUNK_HEADER_BYTES + payload_bytes);
    return 0;
}

static const struct {
    int (*serve)(struct nbd_session *session, const struct nbd_request *request, struct error *err);
    unsigned flags; /* besides FUA, which the protocol allows on any command */
    bool has_payload;
} commands[] = {
    [NBD_CMD_READ] = {serve_read, NBD_CMD_FLAG_DF, true},
    [NBD_CMD_WRITE] = {serve_write, 0, true},
    [NBD_CMD_FLUSH] = {reply_changed},
    [NBD_CMD_TRIM] = {serve_zeroes},
    [NBD_CMD_WRITE_ZEROES] = {serve_zeroes, NBD_CMD_FLAG_NO_HOLE},
    [NBD_CMD_BLOCK_STATUS] = {serve_block_status, NBD_CMD_FLAG_REQ_ONE},
};

static int check_request(const struct nbd_session *session, const struct nbd_request *request,
                         struct error *refusal)
{
    unsigned command = request->command;
    uint64_t length_bytes = request->range.length_bytes;

    if (command >= COUNT_OF(commands) || !commands[command].serve)
        return fail(refusal, ERR_INVALID_REQUEST, "command %u is not supported", command);
    if (request->flags & ~(commands[command].flags | NBD_CMD_FLAG_FUA))
        return fail(refusal, ERR_INVALID_REQUEST, "command %u does not take the flags 0x%x",
                    command, request->flags);
    if (length_bytes == 0 && command != NBD_CMD_FLUSH)
        return fail(refusal, ERR_INVALID_REQUEST, "the length is 0; ask for at least one byte");
    if (commands[command].has_payload && length_bytes > NBD_MAX_PAYLOAD_BYTES)
        return fail(refusal, ERR_INVALID_REQUEST,
                    "%" PRIu64 " bytes are over the limit of 32 MiB; split the request",
                    length_bytes);
    if (command == NBD_CMD_BLOCK_STATUS && !session->reports_allocation)
        return fail(refusal, ERR_INVALID_REQUEST, "select base:allocation in the handshake first");
    return 0;
}

static int serve(struct nbd_session *session, const struct nbd_request *request, struct error *err)
{
    struct error refusal;

    if (check_request(session, request, &refusal) == 0)
        return commands[request->command].serve(session, request, err);
    if (request->command == NBD_CMD_WRITE &&
        wire_skip(&session->wire, request->range.length_bytes, err) < 0)
        return -1;
    return reply_refusal(session, request, &refusal, err);
}

int nbd_transmit(struct nbd_session *session, struct error *err)
{
    for (;;) {
        uint8_t *bytes;

        if (wire_take(&session->wire, NBD_REQUEST_BYTES, &bytes, err) < 0)
            return -1;

        struct nbd_request request = {
            .flags = get_be16(bytes + 4),
            .command = get_be16(bytes + 6),
            .cookie = get_be64(bytes + 8),
            .range = {get_be64(bytes + 16), get_be32(bytes + 24)},
        };

        if (get_be32(bytes) != NBD_REQUEST_MAGIC)
            return fail(err, ERR_INVALID_REQUEST, "a request lacks the NBD magic number");
        if (request.command == NBD_CMD_DISC)
            return wire_flush(&session->wire, err);
        if (serve(session, &request, err) < 0)
            return -1;
        wire_payload_end(&session->wire);
    }
}
