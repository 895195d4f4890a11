/* Time. */
#pragma once

#include <stdint.h>
#include <time.h>

uint64_t clock_monotonic_us(void);
uint64_t clock_monotonic_ms(void);
int64_t clock_unix_s(void);
/* A deadline for pthread_cond_clockwait with CLOCK_MONOTONIC. */
struct timespec clock_deadline(uint64_t after_ms);

struct time_text {
    char text[32];
};
/* RFC 3339 in UTC. Use as time_format(t).text. */
struct time_text time_format(int64_t unix_s);
