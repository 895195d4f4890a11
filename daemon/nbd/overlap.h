/*
 * The cipher and the disk take longer over a large request than the socket does. So when large
 * reads, or large writes, follow each other, a second thread does the volume's part of one while
 * the connection's thread moves another's payload. No other request ever overtakes them.
 */
#pragma once

#include <semaphore.h>

#include "daemon/base/queue.h"
#include "daemon/nbd/request.h"

#define NBD_SLOT_COUNT 2

/* One request, with half of the connection's payload buffer. */
struct nbd_slot {
    struct task task;
    struct volume *volume;
    struct nbd_request request;
    uint8_t *data;
    bool is_pending; /* started, and not yet awaited */
    sem_t done;
    int status;
    struct error refusal;
};

struct nbd_overlap {
    struct queue *queue;
    struct nbd_slot slots[NBD_SLOT_COUNT];
    size_t turn; /* the slot of the next request */
};

/* Whether the request takes a slot. If so, the session has its `overlap`. */
bool nbd_overlap_admit(struct nbd_session *session, const struct nbd_request *request);
/* Whether the next request has arrived, is of this command, and is certain to be admitted too. */
bool nbd_overlap_peek(struct wire *wire, uint16_t command, struct nbd_request *ret_next);
/* Waits for work that is under way. */
void nbd_overlap_free(struct nbd_overlap *overlap);

/* Reads or writes the volume on this thread, and sets the status. */
void nbd_slot_run(struct nbd_slot *slot);
/* The same on the second thread. If there is none to be had, the slot does not become pending. */
void nbd_slot_start(struct nbd_overlap *overlap, struct nbd_slot *slot);
void nbd_slot_await(struct nbd_slot *slot);
