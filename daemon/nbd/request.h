/*
 * Requests and their replies. Two kinds of error meet here: a `refusal` goes to the client, which
 * carries on, while `err` ends the connection.
 */
#pragma once

#include "daemon/nbd/session.h"

/* Payloads up to this size share the buffers, and so the system calls, of their neighbours. */
#define NBD_SMALL_PAYLOAD_BYTES (64 * KIB)

struct nbd_request {
    uint16_t flags;
    uint16_t command;
    uint64_t cookie;
    struct range range;
};

/* Reads NBD_REQUEST_BYTES. Returns false if they lack the magic number. */
bool nbd_request_decode(const uint8_t *bytes, struct nbd_request *ret_request);

void nbd_put_simple_header(uint8_t *bytes, const struct nbd_request *request, uint32_t error);
/* Marks the chunk as the last: every structured reply of ours has just one. */
void nbd_put_chunk_header(uint8_t *bytes, const struct nbd_request *request, uint16_t type,
                          size_t payload_bytes);

int nbd_reply_refusal(struct nbd_session *session, const struct nbd_request *request,
                      const struct error *refusal, struct error *err);
/* Replies to a flush, or to a change that has been made, once it is as durable as was asked. */
int nbd_reply_changed(struct nbd_session *session, const struct nbd_request *request,
                      struct error *err);
