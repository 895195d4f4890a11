#include "daemon/nbd/writes.h"

#include "daemon/nbd/overlap.h"
#include "daemon/nbd/protocol.h"

static int write_now(struct nbd_session *session, const struct nbd_request *request, uint8_t *data,
                     struct error *err)
{
    struct error refusal;
    int status = volume_write(session->volume, data, request->range, &refusal);

    wire_payload_end(&session->wire);
    if (status < 0)
        return nbd_reply_refusal(session, request, &refusal, err);
    return nbd_reply_changed(session, request, err);
}

static int finish_slot(struct nbd_session *session, struct nbd_slot *slot, struct error *err)
{
    if (!slot->is_pending)
        return 0;
    nbd_slot_await(slot);
    if (slot->status < 0)
        return nbd_reply_refusal(session, &slot->request, &slot->refusal, err);
    return nbd_reply_changed(session, &slot->request, err);
}

static bool next_can_overlap(struct wire *wire)
{
    struct nbd_request next;

    return nbd_overlap_peek(wire, NBD_CMD_WRITE, &next);
}

static int write_overlapped(struct nbd_session *session, const struct nbd_request *request,
                            struct error *err)
{
    struct nbd_overlap *overlap = session->overlap;
    struct nbd_slot *slot = &overlap->slots[overlap->turn];
    struct nbd_slot *previous = &overlap->slots[!overlap->turn];

    slot->request = *request;
    if (wire_payload_receive(&session->wire, slot->data, request->range.length_bytes, err) < 0)
        return -1;
    if (previous->is_pending || next_can_overlap(&session->wire))
        nbd_slot_start(overlap, slot);
    if (finish_slot(session, previous, err) < 0)
        return -1;
    if (!slot->is_pending)
        return write_now(session, request, slot->data, err);
    overlap->turn = !overlap->turn;
    return next_can_overlap(&session->wire) ? 0 : finish_slot(session, slot, err);
}

int nbd_serve_write(struct nbd_session *session, const struct nbd_request *request,
                    struct error *err)
{
    struct wire *wire = &session->wire;
    size_t size_bytes = request->range.length_bytes;
    uint8_t *data;

    if (nbd_overlap_admit(session, request))
        return write_overlapped(session, request, err);
    if (size_bytes <= NBD_SMALL_PAYLOAD_BYTES) {
        if (wire_take(wire, size_bytes, &data, err) < 0)
            return -1;
    } else if (wire_payload_begin(wire, size_bytes, &data, err) < 0 ||
               wire_payload_receive(wire, data, size_bytes, err) < 0) {
        return -1;
    }
    return write_now(session, request, data, err);
}
