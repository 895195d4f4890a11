/* Reading the daemon's answers. A member that is missing or of another type is never a crash. */
#pragma once

#include <string.h>

#include "daemon/base/mem.h"

/* NULL unless it is text. */
static inline const char *text_at(const json_t *object, const char *name)
{
    return json_string_value(json_object_get(object, name));
}

static inline const char *text_or(const json_t *object, const char *name, const char *fallback)
{
    const char *text = text_at(object, name);

    return text ? text : fallback;
}

/* 0 unless it is a positive integer. */
static inline uint64_t number_at(const json_t *object, const char *name)
{
    json_int_t number = json_integer_value(json_object_get(object, name));

    return number > 0 ? (uint64_t)number : 0;
}

static inline bool flag_at(const json_t *object, const char *name)
{
    return json_is_true(json_object_get(object, name));
}

static inline void set_number(json_t *object, const char *name, uint64_t number)
{
    json_object_set_new(object, name, json_integer((json_int_t)number));
}
