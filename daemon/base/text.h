/* Text as people save it, and as terminals and logs can safely show it. */
#pragma once

#include <stdarg.h>
#include <stdio.h>

#include "daemon/base/mem.h"

/* Formats the arguments of the enclosing variadic function into a char array. */
#define FORMAT_ARGUMENTS(array, format)                      \
    do {                                                     \
        va_list arguments_;                                  \
        va_start(arguments_, format);                        \
        vsnprintf(array, sizeof(array), format, arguments_); \
        va_end(arguments_);                                  \
    } while (0)

/* Formats into a char array, cutting what does not fit. */
#define FORMAT(array, ...) text_format(array, sizeof(array), __VA_ARGS__)
void text_format(char *out, size_t out_bytes, const char *format, ...) PRINTF_LIKE(3);

/* Copies what fits, with '?' for each control character or byte that is not UTF-8. */
void text_copy_printable(char *out, size_t out_bytes, const char *text);
/* Valid UTF-8 without control characters or marks that reorder text. */
bool text_is_printable(struct span text);
/* Cuts white space from both ends, in place. */
char *text_trim(char *text);
/* A JSON string, or null for text that is missing or empty. */
json_t *json_text_or_null(const char *text);

/*
 * Appends input to `out` as UTF-8 without a byte-order mark. Reads UTF-8, and UTF-16 or UTF-32 of
 * either order; anything else fails, naming the line.
 */
int text_decode(struct span input, struct buffer *out, struct error *err);

/* Standard base64 with padding. The caller frees the result. */
char *base64_encode(struct span bytes);
/* Appends to `out`. Ignores white space, and accepts the URL alphabet and missing padding. */
int base64_decode(const char *text, struct buffer *out, struct error *err);
/* Lower case. The caller frees the result. */
char *hex_encode(struct span bytes);
