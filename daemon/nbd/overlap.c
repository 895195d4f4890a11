#include "daemon/nbd/overlap.h"

#include "daemon/nbd/protocol.h"

/* Below this, waking another thread costs more than it saves. */
#define MIN_OVERLAPPED_BYTES (256 * KIB)
#define SLOT_BYTES (WIRE_PAYLOAD_BYTES / NBD_SLOT_COUNT)

void nbd_slot_run(struct nbd_slot *slot)
{
    slot->status = (slot->request.command == NBD_CMD_READ ? volume_read : volume_write)(
        slot->volume, slot->data, slot->request.range, &slot->refusal);
}

static void run_task(struct task *task)
{
    struct nbd_slot *slot = CONTAINER_OF(task, struct nbd_slot, task);

    nbd_slot_run(slot);
    sem_post(&slot->done);
}

static void abandon_task(struct task *task, const struct error *why)
{
    struct nbd_slot *slot = CONTAINER_OF(task, struct nbd_slot, task);

    slot->status = -1;
    slot->refusal = *why;
    sem_post(&slot->done);
}

void nbd_slot_start(struct nbd_overlap *overlap, struct nbd_slot *slot)
{
    struct error no_thread;

    slot->is_pending = queue_push(overlap->queue, &slot->task, &no_thread) == 0;
}

void nbd_slot_await(struct nbd_slot *slot)
{
    while (slot->is_pending)
        slot->is_pending = sem_wait(&slot->done) < 0;
}

static struct nbd_overlap *overlap_new(const struct nbd_session *session)
{
    struct nbd_overlap *overlap = xcalloc(1, sizeof *overlap);

    overlap->queue = queue_new(session->export_name, NBD_SLOT_COUNT, UINT64_MAX);
    for (size_t i = 0; i < NBD_SLOT_COUNT; i++) {
        overlap->slots[i] = (struct nbd_slot){
            .task = {.run = run_task, .abandon = abandon_task},
            .volume = session->volume,
            .data = session->wire.payload + i * SLOT_BYTES,
        };
        sem_init(&overlap->slots[i].done, 0, 0);
    }
    return overlap;
}

void nbd_overlap_free(struct nbd_overlap *overlap)
{
    for (size_t i = 0; i < NBD_SLOT_COUNT; i++) {
        nbd_slot_await(&overlap->slots[i]);
        sem_destroy(&overlap->slots[i].done);
    }
    queue_free(overlap->queue);
    free(overlap);
}

/* A read or write of this kind passes every check of the loop that serves requests. */
static bool fits_a_slot(const struct nbd_request *request)
{
    return request->flags == 0 && request->range.length_bytes >= MIN_OVERLAPPED_BYTES &&
           request->range.length_bytes <= SLOT_BYTES;
}

bool nbd_overlap_admit(struct nbd_session *session, const struct nbd_request *request)
{
    if (!fits_a_slot(request) || !wire_claim_payload(&session->wire))
        return false;
    if (!session->overlap)
        session->overlap = overlap_new(session);
    return true;
}

bool nbd_overlap_peek(struct wire *wire, uint16_t command, struct nbd_request *ret_next)
{
    struct span input = wire_peek(wire, NBD_REQUEST_BYTES);

    return input.size_bytes >= NBD_REQUEST_BYTES && nbd_request_decode(input.bytes, ret_next) &&
           ret_next->command == command && fits_a_slot(ret_next);
}
