#include "daemon/nbd/reads.h"

#include "daemon/base/clock.h"
#include "daemon/nbd/overlap.h"
#include "daemon/nbd/protocol.h"

#define DATA_CHUNK_HEADER_BYTES (NBD_CHUNK_HEADER_BYTES + 8)
#define MAX_PREFETCHED_READS 128
/* Longer than a small read takes from the page cache. A wrong guess only wastes a few hints. */
#define UNCACHED_READ_US 40

/*
 * Requests run one at a time, which would leave a disk with a queue of one. So once a read has had
 * to wait for it, have the kernel start on the reads that the client has sent since.
 */
static void prefetch_queued_reads(struct nbd_session *session)
{
    struct span queued = wire_peek(&session->wire, 0);
    struct nbd_request next;

    for (size_t i = session->prefetched_count;
         i < MAX_PREFETCHED_READS && (i + 1) * NBD_REQUEST_BYTES <= queued.size_bytes; i++) {
        if (!nbd_request_decode(queued.bytes + i * NBD_REQUEST_BYTES, &next) ||
            next.command != NBD_CMD_READ || next.range.length_bytes > NBD_SMALL_PAYLOAD_BYTES)
            return;
        volume_prefetch(session->volume, next.range);
        session->prefetched_count++;
    }
}

static int read_volume(struct nbd_session *session, uint8_t *data, struct range range,
                       struct error *refusal)
{
    uint64_t start_us = clock_monotonic_us();
    int status = volume_read(session->volume, data, range, refusal);

    if (clock_monotonic_us() - start_us > UNCACHED_READ_US)
        prefetch_queued_reads(session);
    return status;
}

static size_t header_bytes(const struct nbd_session *session)
{
    return session->structured_replies ? DATA_CHUNK_HEADER_BYTES : NBD_SIMPLE_REPLY_BYTES;
}

static void put_header(const struct nbd_session *session, const struct nbd_request *request,
                       uint8_t *header)
{
    if (session->structured_replies) {
        nbd_put_chunk_header(header, request, NBD_REPLY_TYPE_OFFSET_DATA,
                             8 + request->range.length_bytes);
        put_be64(header + NBD_CHUNK_HEADER_BYTES, request->range.offset_bytes);
    } else {
        nbd_put_simple_header(header, request, 0);
    }
}

/* Straight into the queued output. */
static int read_small(struct nbd_session *session, const struct nbd_request *request,
                      struct error *err)
{
    size_t reply_bytes = header_bytes(session) + request->range.length_bytes;
    struct error refusal;
    uint8_t *reply;

    if (wire_reserve(&session->wire, reply_bytes, &reply, err) < 0)
        return -1;
    if (read_volume(session, reply + header_bytes(session), request->range, &refusal) < 0)
        return nbd_reply_refusal(session, request, &refusal, err);
    put_header(session, request, reply);
    wire_commit(&session->wire, reply_bytes);
    return 0;
}

static int send_large(struct nbd_session *session, const struct nbd_request *request,
                      const uint8_t *data, struct error *err)
{
    uint8_t header[DATA_CHUNK_HEADER_BYTES];

    put_header(session, request, header);
    if (wire_put(&session->wire, header, header_bytes(session), err) < 0)
        return -1;
    return wire_payload_send(&session->wire, data, request->range.length_bytes, err);
}

/* If the slot is pending, it was started for this request while the last one was being sent. */
static int read_overlapped(struct nbd_session *session, const struct nbd_request *request,
                           struct error *err)
{
    struct nbd_overlap *overlap = session->overlap;
    struct nbd_slot *slot = &overlap->slots[overlap->turn];
    struct nbd_slot *next = &overlap->slots[!overlap->turn];

    if (!slot->is_pending) {
        slot->request = *request;
        nbd_slot_run(slot);
    }
    if (nbd_overlap_peek(&session->wire, NBD_CMD_READ, &next->request)) {
        nbd_slot_start(overlap, next);
        overlap->turn = !overlap->turn;
    }
    nbd_slot_await(slot);
    if (slot->status < 0)
        return nbd_reply_refusal(session, request, &slot->refusal, err);
    return send_large(session, request, slot->data, err);
}

int nbd_serve_read(struct nbd_session *session, const struct nbd_request *request,
                   struct error *err)
{
    struct error refusal;
    uint8_t *data;

    if (request->range.length_bytes <= NBD_SMALL_PAYLOAD_BYTES)
        return read_small(session, request, err);
    if (nbd_overlap_admit(session, request))
        return read_overlapped(session, request, err);
    if (wire_payload_begin(&session->wire, request->range.length_bytes, &data, err) < 0)
        return -1;
    if (read_volume(session, data, request->range, &refusal) < 0)
        return nbd_reply_refusal(session, request, &refusal, err);
    return send_large(session, request, data, err);
}
