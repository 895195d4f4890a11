#include "daemon/nbd/pool.h"

#include <errno.h>
#include <sys/mman.h>

#include "daemon/base/clock.h"

#define POOL_BUFFERS 4
#define POOL_PERMITS 128

static struct {
    pthread_mutex_t mutex;
    pthread_cond_t returned;
    uint8_t *spares[POOL_BUFFERS];
    size_t spare_count;
    size_t lent_count;
    size_t waiter_count;
    size_t permit_count;
} pool = {.mutex = PTHREAD_MUTEX_INITIALIZER, .returned = PTHREAD_COND_INITIALIZER};

int nbd_pages_map(size_t size_bytes, uint8_t **ret_pages, struct error *err)
{
    void *pages =
        mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (pages == MAP_FAILED)
        return fail(err, ERR_BUSY, "no memory for a buffer of %zu bytes; try again", size_bytes);
    madvise(pages, size_bytes, MADV_DONTDUMP);
    *ret_pages = pages;
    return 0;
}

bool nbd_pool_take_permit(void)
{
    HOLD(&pool.mutex);

    if (pool.permit_count == POOL_PERMITS)
        return false;
    pool.permit_count++;
    return true;
}

void nbd_pool_give_permit(void)
{
    HOLD(&pool.mutex);

    pool.permit_count--;
}

int nbd_pool_take(uint64_t timeout_ms, uint8_t **ret_buffer, struct error *err)
{
    struct timespec deadline = clock_deadline(timeout_ms);
    int status = 0;
    HOLD(&pool.mutex);

    *ret_buffer = NULL;
    pool.waiter_count++;
    while (pool.lent_count == POOL_BUFFERS && status != ETIMEDOUT)
        status = pthread_cond_clockwait(&pool.returned, &pool.mutex, CLOCK_MONOTONIC, &deadline);
    pool.waiter_count--;
    if (pool.lent_count == POOL_BUFFERS)
        return 0;
    if (pool.spare_count > 0)
        *ret_buffer = pool.spares[--pool.spare_count];
    else if (nbd_pages_map(NBD_MAX_PAYLOAD_BYTES, ret_buffer, err) < 0)
        return -1;
    pool.lent_count++;
    return 0;
}

void nbd_pool_give(uint8_t *buffer)
{
    HOLD(&pool.mutex);

    pool.spares[pool.spare_count++] = buffer;
    pool.lent_count--;
    pthread_cond_signal(&pool.returned);
}

bool nbd_pool_has_waiters(void)
{
    HOLD(&pool.mutex);

    return pool.waiter_count > 0;
}

void nbd_pool_shrink(void)
{
    HOLD(&pool.mutex);

    while (pool.spare_count > 0)
        munmap(pool.spares[--pool.spare_count], NBD_MAX_PAYLOAD_BYTES);
}
