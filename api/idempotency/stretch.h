/* Makes the digest of a request that holds a key as slow to guess against as a disk's header. */
#pragma once

#include "api/idempotency/ledger.h"

/* Replaces the digest with its Argon2id hash if the request may hold a key. Can wait. */
int stretch_digest(const struct request *request, const uint8_t salt[DIGEST_BYTES],
                   uint8_t digest[DIGEST_BYTES], struct error *err);
