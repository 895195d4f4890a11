/* Allocation, byte spans and growing buffers. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "daemon/base/cleanup.h"
#include "daemon/base/error.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/*
 * These abort when memory runs out: every size is bounded by a documented limit before it gets
 * here, and stopping is safe at any point, whereas a half-handled failure is not.
 */
void *xcalloc(size_t count, size_t size_bytes) __attribute__((returns_nonnull));
void *xreallocarray(void *array, size_t count, size_t size_bytes) __attribute__((returns_nonnull));
char *xstrdup(const char *text) __attribute__((returns_nonnull));
char *xasprintf(const char *format, ...) PRINTF_LIKE(1) __attribute__((returns_nonnull));

/* Bytes that somebody else owns. */
struct span {
    const uint8_t *bytes;
    size_t size_bytes;
};

struct span span_of_string(const char *text);

/* Owned bytes, always followed by a NUL once non-empty. All zero is an empty buffer. */
struct buffer {
    uint8_t *bytes;
    size_t size_bytes;
    size_t capacity_bytes;
    bool is_public; /* never holds a key, so it may grow in place and be freed unwiped */
};

/* Makes room without changing the size. Fails with ERR_BUSY, for sizes that a client chose. */
int buffer_reserve(struct buffer *buffer, size_t capacity_bytes, struct error *err);
/* Appends zeros and returns where they start; the pointer lasts until the buffer next grows. */
uint8_t *buffer_extend(struct buffer *buffer, size_t size_bytes) __attribute__((returns_nonnull));
void buffer_append(struct buffer *buffer, const void *bytes, size_t size_bytes);
void buffer_append_text(struct buffer *buffer, const char *text);
/* In decimal; far cheaper than buffer_printf. */
void buffer_append_number(struct buffer *buffer, uint64_t number);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);
/* Compact, with any other of jansson's flags. False, with a part written, if that fails. */
bool buffer_append_json(struct buffer *buffer, const json_t *value, size_t flags);
struct span buffer_span(const struct buffer *buffer);
/* Wipes and frees the contents, leaving an empty buffer. */
void buffer_clear(struct buffer *buffer);
#define AUTO_BUFFER CLEANUP(buffer_clear)
