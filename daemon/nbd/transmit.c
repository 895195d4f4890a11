/* The loop that takes requests, checks them and serves them. */
#include <inttypes.h>

#include "daemon/nbd/pool.h"
#include "daemon/nbd/protocol.h"
#include "daemon/nbd/reads.h"
#include "daemon/nbd/writes.h"

#define MAX_EXTENTS 1024

/* A trim is a write of zeros that may leave a hole. */
static int serve_zeroes(struct nbd_session *session, const struct nbd_request *request,
                        struct error *err)
{
    bool may_unmap = !(request->flags & NBD_CMD_FLAG_NO_HOLE);
    struct error refusal;

    if (volume_write_zeroes(session->volume, request->range, may_unmap, &refusal) < 0)
        return nbd_reply_refusal(session, request, &refusal, err);
    return nbd_reply_changed(session, request, err);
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
        return nbd_reply_refusal(session, request, &refusal, err);

    size_t payload_bytes = 4 + 8 * count;

    if (wire_reserve(&session->wire, NBD_CHUNK_HEADER_BYTES + payload_bytes, &reply, err) < 0)
        return -1;
    nbd_put_chunk_header(reply, request, NBD_REPLY_TYPE_BLOCK_STATUS, payload_bytes);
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
    [NBD_CMD_READ] = {nbd_serve_read, NBD_CMD_FLAG_DF, true},
    [NBD_CMD_WRITE] = {nbd_serve_write, 0, true},
    [NBD_CMD_FLUSH] = {nbd_reply_changed},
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
    return nbd_reply_refusal(session, request, &refusal, err);
}

int nbd_transmit(struct nbd_session *session, struct error *err)
{
    for (;;) {
        struct nbd_request request;
        uint8_t *bytes;

        if (wire_take(&session->wire, NBD_REQUEST_BYTES, &bytes, err) < 0)
            return -1;

        if (!nbd_request_decode(bytes, &request))
            return fail(err, ERR_INVALID_REQUEST, "a request lacks the NBD magic number");
        if (request.command == NBD_CMD_DISC)
            return wire_flush(&session->wire, err);
        if (session->prefetched_count > 0)
            session->prefetched_count--;
        if (serve(session, &request, err) < 0)
            return -1;
        wire_payload_end(&session->wire);
    }
}
