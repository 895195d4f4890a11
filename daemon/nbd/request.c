#include "daemon/nbd/request.h"

#include <errno.h>

#include "daemon/base/log.h"
#include "daemon/nbd/protocol.h"

bool nbd_request_decode(const uint8_t *bytes, struct nbd_request *ret_request)
{
    *ret_request = (struct nbd_request){
        .flags = get_be16(bytes + 4),
        .command = get_be16(bytes + 6),
        .cookie = get_be64(bytes + 8),
        .range = {get_be64(bytes + 16), get_be32(bytes + 24)},
    };
    return get_be32(bytes) == NBD_REQUEST_MAGIC;
}

void nbd_put_simple_header(uint8_t *bytes, const struct nbd_request *request, uint32_t error)
{
    put_be32(bytes, NBD_SIMPLE_REPLY_MAGIC);
    put_be32(bytes + 4, error);
    put_be64(bytes + 8, request->cookie);
}

void nbd_put_chunk_header(uint8_t *bytes, const struct nbd_request *request, uint16_t type,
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

    nbd_put_simple_header(header, request, error);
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

int nbd_reply_refusal(struct nbd_session *session, const struct nbd_request *request,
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
    nbd_put_chunk_header(header, request, NBD_REPLY_TYPE_ERROR, 6 + text_bytes);
    put_be32(header + NBD_CHUNK_HEADER_BYTES, number);
    put_be16(header + NBD_CHUNK_HEADER_BYTES + 4, (uint16_t)text_bytes);
    if (wire_put(&session->wire, header, sizeof header, err) < 0)
        return -1;
    return wire_put(&session->wire, refusal->detail, text_bytes, err);
}

int nbd_reply_changed(struct nbd_session *session, const struct nbd_request *request,
                      struct error *err)
{
    struct error refusal;

    if (request->command == NBD_CMD_FLUSH || (request->flags & NBD_CMD_FLAG_FUA)) {
        /* Earlier replies need not wait for the disk. */
        if (wire_flush(&session->wire, err) < 0)
            return -1;
        if (volume_flush(session->volume, &refusal) < 0)
            return nbd_reply_refusal(session, request, &refusal, err);
    }
    return reply_simply(session, request, 0, err);
}
