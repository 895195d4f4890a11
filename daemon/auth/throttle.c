#include "daemon/auth/throttle.h"

#include <string.h>

#include "daemon/base/clock.h"
#include "daemon/base/text.h"

#define WINDOW_MS 60000

struct window {
    char address[64];
    uint64_t end_ms;
    uint64_t failures;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
/* When all are in use the last is shared, so many addresses together are throttled as one. */
static struct window windows[256];

static struct window *window_for(const char *address, uint64_t now_ms)
{
    struct window *chosen = &windows[COUNT_OF(windows) - 1];

    for (struct window *window = windows; window < windows + COUNT_OF(windows); window++) {
        if (window->end_ms <= now_ms)
            chosen = window;
        else if (!strcmp(window->address, address))
            return window;
    }
    if (chosen->end_ms <= now_ms) {
        *chosen = (struct window){.end_ms = now_ms + WINDOW_MS};
        FORMAT(chosen->address, "%s", address);
    }
    return chosen;
}

unsigned throttle_count_failure(const char *address, uint64_t limit)
{
    HOLD(&mutex);
    uint64_t now_ms = clock_monotonic_ms();
    struct window *window = window_for(address, now_ms);

    return ++window->failures > limit ? (unsigned)((window->end_ms - now_ms + 999) / 1000) : 0;
}
