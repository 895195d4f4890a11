/* Counts bad tokens by address. A good token is never asked about, so it is never locked out. */
#pragma once

#include <stdint.h>

/* Counts one more. Returns 0 or, past `limit` in a minute, the seconds left of that minute. */
unsigned throttle_count_failure(const char *address, uint64_t limit);
