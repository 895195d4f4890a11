#include "daemon/base/mem.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void *must_have(void *memory)
{
    if (!memory) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *xcalloc(size_t count, size_t size_bytes)
{
    return must_have(calloc(count ? count : 1, size_bytes ? size_bytes : 1));
}

void *xreallocarray(void *array, size_t count, size_t size_bytes)
{
    return must_have(reallocarray(array, count ? count : 1, size_bytes ? size_bytes : 1));
}

char *xstrdup(const char *text)
{
    return must_have(strdup(text));
}

char *xasprintf(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return must_have(length < 0 ? NULL : text);
}

struct span span_of_string(const char *text)
{
    return (struct span){(const uint8_t *)text, strlen(text)};
}

static uint8_t *resize(struct buffer *buffer, size_t capacity_bytes)
{
    /* realloc would leave a stray copy of a key behind. */
    uint8_t *bytes = realloc(buffer->is_public ? buffer->bytes : NULL, capacity_bytes + 1);

    if (!bytes)
        return NULL;
    if (!buffer->is_public && buffer->bytes) {
        memcpy(bytes, buffer->bytes, buffer->size_bytes);
        explicit_bzero(buffer->bytes, buffer->capacity_bytes);
        free(buffer->bytes);
    }
    bytes[buffer->size_bytes] = 0;
    buffer->bytes = bytes;
    buffer->capacity_bytes = capacity_bytes;
    return bytes;
}

int buffer_reserve(struct buffer *buffer, size_t capacity_bytes, struct error *err)
{
    if (capacity_bytes > buffer->capacity_bytes && !resize(buffer, capacity_bytes))
        return fail(err, ERR_BUSY, "no memory for %zu bytes; try again later", capacity_bytes);
    return 0;
}

uint8_t *buffer_extend(struct buffer *buffer, size_t size_bytes)
{
    size_t needed_bytes = buffer->size_bytes + size_bytes;
    uint8_t *bytes = buffer->bytes;

    if (!bytes || needed_bytes > buffer->capacity_bytes)
        bytes = must_have(resize(buffer, needed_bytes + buffer->capacity_bytes + 64));
    uint8_t *start = bytes + buffer->size_bytes;
    memset(start, 0, size_bytes + 1);
    buffer->size_bytes = needed_bytes;
    return start;
}

void buffer_append(struct buffer *buffer, const void *bytes, size_t size_bytes)
{
    uint8_t *start = buffer_extend(buffer, size_bytes);

    if (size_bytes)
        memcpy(start, bytes, size_bytes);
}

void buffer_append_text(struct buffer *buffer, const char *text)
{
    buffer_append(buffer, text, strlen(text));
}

void buffer_append_number(struct buffer *buffer, uint64_t number)
{
    char digits[20];
    size_t start = sizeof digits;

    do
        digits[--start] = (char)('0' + number % 10);
    while (number /= 10);
    buffer_append(buffer, digits + start, sizeof digits - start);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    size_t length = (size_t)vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    va_start(arguments, format);
    vsnprintf((char *)buffer_extend(buffer, length), length + 1, format, arguments);
    va_end(arguments);
}

static int append_chunk(const char *chunk, size_t size_bytes, void *buffer)
{
    buffer_append(buffer, chunk, size_bytes);
    return 0;
}

bool buffer_append_json(struct buffer *buffer, const json_t *value, size_t flags)
{
    return json_dump_callback(value, append_chunk, buffer, JSON_COMPACT | flags) == 0;
}

struct span buffer_span(const struct buffer *buffer)
{
    return (struct span){buffer->bytes, buffer->size_bytes};
}

void buffer_clear(struct buffer *buffer)
{
    if (buffer->bytes && !buffer->is_public)
        explicit_bzero(buffer->bytes, buffer->capacity_bytes);
    free(buffer->bytes);
    *buffer = (struct buffer){.is_public = buffer->is_public};
}
