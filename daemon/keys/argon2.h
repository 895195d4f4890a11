/* Argon2id for keys that callers chose, under one cap on the memory of all derivations. */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"

#define ARGON2_SALT_BYTES 16
#define ARGON2_KEY_BYTES 32

struct argon2_cost {
    uint32_t passes;
    uint64_t memory_bytes;
};

/* The limit must allow at least one derivation. */
void argon2_limit_memory(uint64_t limit_bytes);
/* Waits until the cap has room for it. */
int argon2_derive(struct span secret, const uint8_t salt[ARGON2_SALT_BYTES],
                  struct argon2_cost cost, uint8_t ret_key[ARGON2_KEY_BYTES], struct error *err);
