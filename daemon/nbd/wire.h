/*
 * Buffered I/O on a client's socket. One system call receives many pipelined requests, and one
 * sends their replies: output waits until there is enough of it, or until we would wait for input.
 * After a failure the connection is of no more use; ERR_CANCELLED means that the client has gone.
 */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"

/* The most that wire_take and wire_reserve handle at once. */
#define WIRE_SMALL_BYTES (68 * KIB)
/* The size of a connection's own payload buffer. A larger payload borrows one of the pool's. */
#define WIRE_PAYLOAD_BYTES (4 * MIB)

struct wire {
    int fd;
    uint64_t deadline_ms; /* on the monotonic clock; 0 for none */
    uint64_t spin_us;     /* how long to look for input before sleeping */

    uint8_t *pages; /* holds the next three */
    uint8_t *input;
    uint8_t *output;
    uint8_t *payload;
    size_t input_start_bytes;
    size_t input_end_bytes;
    size_t output_bytes;
    bool has_permit; /* from the pool, to use `payload` */

    uint8_t *borrowed; /* from the pool */
    uint64_t borrowed_at_ms;
};

/* Borrows the socket. */
int wire_open(struct wire *wire, int fd, struct error *err);
void wire_close(struct wire *wire);
/* Has either side shut the socket down? */
bool wire_has_hung_up(int fd);

/* The next bytes of input, which the caller may change. They last until more input is taken. */
int wire_take(struct wire *wire, size_t size_bytes, uint8_t **ret_bytes, struct error *err);
/*
 * The input that has arrived but not been taken. If that is less than wanted_bytes it looks,
 * without waiting, for just the rest.
 */
struct span wire_peek(struct wire *wire, size_t wanted_bytes);
int wire_skip(struct wire *wire, uint64_t size_bytes, struct error *err);

/* Room at the end of the output, of which wire_commit then queues some. */
int wire_reserve(struct wire *wire, size_t size_bytes, uint8_t **ret_bytes, struct error *err);
void wire_commit(struct wire *wire, size_t size_bytes);
int wire_put(struct wire *wire, const void *bytes, size_t size_bytes, struct error *err);
int wire_flush(struct wire *wire, struct error *err);

/* Whether `payload` may be used, which then holds until the connection next falls idle. */
bool wire_claim_payload(struct wire *wire);
/* A buffer of up to NBD_MAX_PAYLOAD_BYTES, until wire_payload_end. May wait for other clients. */
int wire_payload_begin(struct wire *wire, size_t size_bytes, uint8_t **ret_bytes,
                       struct error *err);
void wire_payload_end(struct wire *wire);
/* Receive into such a buffer, and send it after the queued output, with no copy in between. */
int wire_payload_receive(struct wire *wire, uint8_t *bytes, size_t size_bytes, struct error *err);
int wire_payload_send(struct wire *wire, const uint8_t *bytes, size_t size_bytes,
                      struct error *err);
