#include "daemon/keys/argon2.h"

#include <inttypes.h>
#include <sodium.h>

#include "daemon/keys/huge_pages.h"

static pthread_mutex_t memory_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t memory_freed = PTHREAD_COND_INITIALIZER;
static uint64_t memory_limit_bytes = GIB;
static uint64_t memory_used_bytes;

void argon2_limit_memory(uint64_t limit_bytes)
{
    HOLD(&memory_mutex);
    memory_limit_bytes = limit_bytes;
}

static int reserve_memory(uint64_t size_bytes, struct error *err)
{
    HOLD(&memory_mutex);

    if (size_bytes > memory_limit_bytes)
        return fail(err, ERR_NOT_SUPPORTED,
                    "this key's derivation needs %" PRIu64 " bytes; raise the limit of %" PRIu64,
                    size_bytes, memory_limit_bytes);
    while (memory_used_bytes + size_bytes > memory_limit_bytes)
        pthread_cond_wait(&memory_freed, &memory_mutex);
    memory_used_bytes += size_bytes;
    return 0;
}

static void release_memory(uint64_t size_bytes)
{
    HOLD(&memory_mutex);
    memory_used_bytes -= size_bytes;
    pthread_cond_broadcast(&memory_freed);
}

int argon2_derive(struct span secret, const uint8_t salt[ARGON2_SALT_BYTES],
                  struct argon2_cost cost, uint8_t ret_key[ARGON2_KEY_BYTES], struct error *err)
{
    if (reserve_memory(cost.memory_bytes, err) < 0)
        return -1;
    /* Releasing this much in small pages can stall every other thread for milliseconds. */
    huge_pages_prefer(true);
    int outcome =
        crypto_pwhash(ret_key, ARGON2_KEY_BYTES, (const char *)secret.bytes, secret.size_bytes,
                      salt, cost.passes, cost.memory_bytes, crypto_pwhash_ALG_ARGON2ID13);

    huge_pages_prefer(false);
    release_memory(cost.memory_bytes);
    return outcome ? fail(err, ERR_BUSY, "no memory to derive the key; try again later") : 0;
}
