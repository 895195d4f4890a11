/*
 * Typed values from a request's fields, or from an object inside them. A field that is absent or
 * null leaves *value alone, so set the default first. Sizes, numbers and booleans may be text, as
 * in a query. Errors name the field.
 */
#pragma once

#include "daemon/base/secret.h"

/* Present and not null. */
bool field_present(const json_t *fields, const char *name);
int field_require(const json_t *fields, const char *name, struct error *err);
/* `object` must be an object whose names are all among `allowed`, which spaces separate. */
int fields_check(const json_t *object, const char *allowed, struct error *err);

/* Bytes, from 0 to INT64_MAX: an integer, or text such as "64MiB". */
int field_size(const json_t *fields, const char *name, uint64_t *value, struct error *err);
int field_size_up_to(const json_t *fields, const char *name, uint64_t max_bytes, uint64_t *value,
                     struct error *err);
int field_number(const json_t *fields, const char *name, uint64_t min, uint64_t max,
                 uint64_t *value, struct error *err);
int field_bool(const json_t *fields, const char *name, bool *value, struct error *err);
/* The text belongs to `fields`, and holds no NUL. */
int field_text(const json_t *fields, const char *name, const char **value, struct error *err);
int field_array(const json_t *fields, const char *name, json_t **value, struct error *err);
/* The exact bytes of NAME (text) or NAME_base64, but not both. Never quotes them in an error. */
int field_key(const json_t *fields, const char *name, struct secret **value, struct error *err);
