/* Key bytes in libsodium's guarded memory. */
#pragma once

#include "daemon/base/mem.h"

struct secret {
    size_t size_bytes;
    _Alignas(16) uint8_t bytes[];
};

/* Call first in main: starts libsodium, and makes jansson wipe whatever it frees. */
int secrets_init(struct error *err);
/* Whether the system lets guarded memory be locked against swapping; measured at each call. */
bool secrets_can_be_locked(void);

/* Zero-filled. Like xcalloc, these abort when memory runs out. */
struct secret *secret_new(size_t size_bytes) __attribute__((returns_nonnull));
struct secret *secret_copy(struct span bytes) __attribute__((returns_nonnull));
struct secret *secret_random(size_t size_bytes) __attribute__((returns_nonnull));
void secret_free(struct secret *secret);
DEFINE_AUTO(struct secret, secret_free)
#define AUTO_SECRET AUTO(secret_free)

struct span secret_span(const struct secret *secret);
/* In constant time for spans of the same size. */
bool span_equal(struct span a, struct span b);
