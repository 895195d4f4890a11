/* Sizes and durations as people write and read them. */
#pragma once

#include "daemon/base/error.h"

/*
 * "4096", "64MiB", "1.5 gib", "2G" (binary) or "500GB" (decimal), in any letter case. The result
 * is a whole number of bytes, at most INT64_MAX.
 */
int size_parse(const char *text, uint64_t *ret_bytes, struct error *err);
/* "30" (seconds), "30s", "5m", "12h", "90d" or "2w". */
int duration_parse(const char *text, uint64_t *ret_s, struct error *err);

struct size_text {
    char text[16];
};
/* Rounded for people, such as "1.5 GiB". Use as size_format(n).text. */
struct size_text size_format(uint64_t size_bytes);
