#include "daemon/nbd/writes.h"

#include <semaphore.h>

#include "daemon/base/queue.h"
#include "daemon/nbd/protocol.h"

/* Below this, waking another thread costs more than it saves. */
#define MIN_OVERLAPPED_BYTES (256 * KIB)
#define SLOT_COUNT 2
#define SLOT_BYTES (WIRE_PAYLOAD_BYTES / SLOT_COUNT)

struct slot {
    struct task task;
    struct volume *volume;
    struct nbd_request request;
    uint8_t *data;
    bool is_pending; /* handed over, and `done` not yet awaited */
    sem_t done;
    int status;
    struct error refusal;
};

struct nbd_writer {
    struct queue *queue;
    struct slot slots[SLOT_COUNT];
    size_t turn;
};

static void run_slot(struct task *task)
{
    struct slot *slot = CONTAINER_OF(task, struct slot, task);

    slot->status = volume_write(slot->volume, slot->data, slot->request.range, &slot->refusal);
    sem_post(&slot->done);
}

static void abandon_slot(struct task *task, const struct error *why)
{
    struct slot *slot = CONTAINER_OF(task, struct slot, task);

    slot->status = -1;
    slot->refusal = *why;
    sem_post(&slot->done);
}

static void await_slot(struct slot *slot)
{
    while (slot->is_pending)
        slot->is_pending = sem_wait(&slot->done) < 0;
}

static struct nbd_writer *writer_new(const struct nbd_session *session)
{
    struct nbd_writer *writer = xcalloc(1, sizeof *writer);

    writer->queue = queue_new(session->export_name, SLOT_COUNT, UINT64_MAX);
    for (size_t i = 0; i < SLOT_COUNT; i++) {
        writer->slots[i] = (struct slot){
            .task = {.run = run_slot, .abandon = abandon_slot},
            .volume = session->volume,
            .data = session->wire.payload + i * SLOT_BYTES,
        };
        sem_init(&writer->slots[i].done, 0, 0);
    }
    return writer;
}

void nbd_writer_free(struct nbd_writer *writer)
{
    for (size_t i = 0; i < SLOT_COUNT; i++) {
        await_slot(&writer->slots[i]);
        sem_destroy(&writer->slots[i].done);
    }
    queue_free(writer->queue);
    free(writer);
}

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

static int finish_slot(struct nbd_session *session, struct slot *slot, struct error *err)
{
    if (!slot->is_pending)
        return 0;
    await_slot(slot);
    if (slot->status < 0)
        return nbd_reply_refusal(session, &slot->request, &slot->refusal, err);
    return nbd_reply_changed(session, &slot->request, err);
}

/* Such a request passes every check, so if it comes next, write_overlapped runs next. */
static bool can_overlap(const struct nbd_request *request)
{
    return request->command == NBD_CMD_WRITE && request->flags == 0 &&
           request->range.length_bytes >= MIN_OVERLAPPED_BYTES &&
           request->range.length_bytes <= SLOT_BYTES;
}

static bool next_can_overlap(struct wire *wire)
{
    struct span input = wire_peek(wire, NBD_REQUEST_BYTES);
    struct nbd_request next;

    return input.size_bytes >= NBD_REQUEST_BYTES && nbd_request_decode(input.bytes, &next) &&
           can_overlap(&next);
}

static int write_overlapped(struct nbd_session *session, const struct nbd_request *request,
                            struct error *err)
{
    struct nbd_writer *writer = session->writer;
    struct slot *slot = &writer->slots[writer->turn];
    struct slot *previous = &writer->slots[!writer->turn];
    struct error no_thread;

    slot->request = *request;
    if (wire_payload_receive(&session->wire, slot->data, request->range.length_bytes, err) < 0)
        return -1;
    if (previous->is_pending || next_can_overlap(&session->wire))
        slot->is_pending = queue_push(writer->queue, &slot->task, &no_thread) == 0;
    if (finish_slot(session, previous, err) < 0)
        return -1;
    if (!slot->is_pending)
        return write_now(session, request, slot->data, err);
    writer->turn = !writer->turn;
    return next_can_overlap(&session->wire) ? 0 : finish_slot(session, slot, err);
}

int nbd_serve_write(struct nbd_session *session, const struct nbd_request *request,
                    struct error *err)
{
    struct wire *wire = &session->wire;
    size_t size_bytes = request->range.length_bytes;
    uint8_t *data;

    if (can_overlap(request) && wire_claim_payload(wire)) {
        if (!session->writer)
            session->writer = writer_new(session);
        return write_overlapped(session, request, err);
    }
    if (size_bytes <= NBD_SMALL_PAYLOAD_BYTES) {
        if (wire_take(wire, size_bytes, &data, err) < 0)
            return -1;
    } else if (wire_payload_begin(wire, size_bytes, &data, err) < 0 ||
               wire_payload_receive(wire, data, size_bytes, err) < 0) {
        return -1;
    }
    return write_now(session, request, data, err);
}
