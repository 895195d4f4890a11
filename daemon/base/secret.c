#include "daemon/base/secret.h"

#include <malloc.h>
#include <sodium.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "daemon/base/bytes.h"

/*
 * Mapping, locking and releasing a guarded block takes ten system calls, as long as an fsync on a
 * fast drive, so a few wiped blocks are kept for the next request. A secret lies at the end of its
 * block, against the guard page, and behind a canary of ours that every release checks.
 */
#define KEPT_BLOCK_BYTES 512

struct prefix {
    uint64_t canary;
    uint64_t used_bytes; /* from the start of this prefix to the end of the block */
};

static struct {
    pthread_mutex_t mutex;
    uint8_t *blocks[16];
    size_t count;
} kept = {.mutex = PTHREAD_MUTEX_INITIALIZER};

static uint64_t canary;

/* Request bodies carry keys, and jansson copies them while it parses. */
static void wipe_and_free(void *memory)
{
    if (memory)
        explicit_bzero(memory, malloc_usable_size(memory));
    free(memory);
}

int secrets_init(struct error *err)
{
    if (sodium_init() < 0)
        return fail(err, ERR_INTERNAL, "libsodium cannot start");
    while (!canary)
        randombytes_buf(&canary, sizeof canary);
    json_set_alloc_funcs(malloc, wipe_and_free);
    return 0;
}

bool secrets_can_be_locked(void)
{
    /* sodium_malloc ignores a failed mlock, and sanitizers replace mlock with a no-op. */
    size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    void *page = mmap(NULL, page_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (page == MAP_FAILED)
        return false;
    bool locked = syscall(SYS_mlock, page, page_bytes) == 0;
    munmap(page, page_bytes);
    return locked;
}

static uint8_t *take_kept_block(void)
{
    HOLD(&kept.mutex);
    return kept.count ? kept.blocks[--kept.count] : NULL;
}

static bool keep_block(uint8_t *block)
{
    HOLD(&kept.mutex);

    if (kept.count == COUNT_OF(kept.blocks))
        return false;
    kept.blocks[kept.count++] = block;
    return true;
}

struct secret *secret_new(size_t size_bytes)
{
    /* The block ends at a guard page, so only a rounded size gives an aligned start. */
    size_t used_bytes = round_up(sizeof(struct prefix) + sizeof(struct secret) + size_bytes, 16);
    size_t block_bytes = max_u64(used_bytes, KEPT_BLOCK_BYTES);
    uint8_t *block = block_bytes == KEPT_BLOCK_BYTES ? take_kept_block() : NULL;

    block = block ? block : sodium_malloc(block_bytes);
    if (!block)
        abort();
    memset(block, 0, block_bytes);
    struct prefix *prefix = (struct prefix *)(void *)(block + block_bytes - used_bytes);
    struct secret *secret = (struct secret *)(void *)(prefix + 1);

    *prefix = (struct prefix){canary ^ used_bytes, used_bytes};
    secret->size_bytes = size_bytes;
    return secret;
}

struct secret *secret_copy(struct span bytes)
{
    struct secret *secret = secret_new(bytes.size_bytes);

    if (bytes.size_bytes)
        memcpy(secret->bytes, bytes.bytes, bytes.size_bytes);
    return secret;
}

struct secret *secret_random(size_t size_bytes)
{
    struct secret *secret = secret_new(size_bytes);

    randombytes_buf(secret->bytes, size_bytes);
    return secret;
}

void secret_free(struct secret *secret)
{
    if (!secret)
        return;
    struct prefix *prefix = (struct prefix *)(void *)secret - 1;

    /* The wipe clears the canary, so this also catches a second release. */
    if (!prefix->used_bytes || prefix->canary != (canary ^ prefix->used_bytes))
        abort();
    size_t block_bytes = max_u64(prefix->used_bytes, KEPT_BLOCK_BYTES);
    uint8_t *block = (uint8_t *)prefix + prefix->used_bytes - block_bytes;

    sodium_memzero(block, block_bytes);
    if (block_bytes != KEPT_BLOCK_BYTES || !keep_block(block))
        sodium_free(block);
}

struct span secret_span(const struct secret *secret)
{
    return (struct span){secret->bytes, secret->size_bytes};
}

bool span_equal(struct span a, struct span b)
{
    return a.size_bytes == b.size_bytes &&
           (a.size_bytes == 0 || sodium_memcmp(a.bytes, b.bytes, a.size_bytes) == 0);
}
