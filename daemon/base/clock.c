#include "daemon/base/clock.h"

uint64_t clock_monotonic_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

uint64_t clock_monotonic_ms(void)
{
    return clock_monotonic_us() / 1000;
}

int64_t clock_unix_s(void)
{
    return time(NULL);
}

struct timespec clock_deadline(uint64_t after_ms)
{
    uint64_t deadline_us = clock_monotonic_us() + after_ms * 1000;

    return (struct timespec){(time_t)(deadline_us / 1000000), (long)(deadline_us % 1000000) * 1000};
}

struct time_text time_format(int64_t unix_s)
{
    struct time_text result = {""};
    time_t time = unix_s;
    struct tm parts;

    if (gmtime_r(&time, &parts))
        strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return result;
}
