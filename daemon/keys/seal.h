/* Secrets at rest: a version byte, a random nonce, and XChaCha20-Poly1305. */
#pragma once

#include "daemon/base/secret.h"

#define SEAL_KEY_BYTES 32

/* Appends the sealed form, which opens only with the same key and binding. */
void seal(const struct secret *key, struct span binding, struct span plain, struct buffer *out);
/* ERR_CORRUPT if anything differs. */
int unseal(const struct secret *key, struct span binding, struct span sealed,
           struct secret **ret_plain, struct error *err);

/* An independent key of SEAL_KEY_BYTES for each purpose. */
struct secret *seal_derive(struct span key, const char *purpose);

/* Appends the binding of a stored key. */
void seal_bind_key(const char *disk_uid, int32_t slot, uint64_t generation, struct buffer *out);
