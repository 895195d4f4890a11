/* Latency counts that any thread can add to without a lock. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#define HISTOGRAM_BUCKETS 8

struct histogram {
    _Atomic uint64_t counts[HISTOGRAM_BUCKETS + 1]; /* not cumulative; the last has no bound */
    _Atomic uint64_t sum_us;
};

/* Inclusive. */
static inline uint64_t histogram_bound_us(size_t bucket)
{
    static const uint64_t bounds_us[HISTOGRAM_BUCKETS] = {100,    1000,   5000,    25000,
                                                          100000, 500000, 2500000, 30000000};
    return bounds_us[bucket];
}

static inline void histogram_add(struct histogram *histogram, uint64_t elapsed_us)
{
    size_t bucket = 0;

    while (bucket < HISTOGRAM_BUCKETS && elapsed_us > histogram_bound_us(bucket))
        bucket++;
    histogram->counts[bucket]++;
    histogram->sum_us += elapsed_us;
}
