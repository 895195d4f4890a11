#include "daemon/base/secret.h"

#include <malloc.h>
#include <sodium.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "daemon/base/bytes.h"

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

struct secret *secret_new(size_t size_bytes)
{
    /* The block ends at a guard page, so only a rounded size gives an aligned start. */
    size_t total_bytes = round_up(sizeof(struct secret) + size_bytes, 16);
    struct secret *secret = sodium_malloc(total_bytes);

    if (!secret)
        abort();
    memset(secret, 0, total_bytes);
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
    sodium_free(secret);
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
