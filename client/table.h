/* JSON for people: a list as aligned columns, and an object as one line for each member. */
#pragma once

#include "client/output.h"

/* A list of these ends with {0}. */
struct column {
    const char *heading;
    const char *path; /* a member of the row, such as "size" or "identity.model" */
    /* If set, appends the cell in place of that member's value. */
    void (*format)(const struct output *out, const json_t *row, struct buffer *cell);
};

/* A member's name tells whether a number is a size. Numbers are aligned to the right. */
void say_table(const struct output *out, const struct column *columns, const json_t *rows);
/* Leaves out nulls and "warnings". Inner objects are indented. */
void say_record(const struct output *out, const json_t *object);
