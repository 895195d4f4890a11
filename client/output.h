/* Everything that bandctl prints goes through here, so that no text can steer the terminal. */
#pragma once

#include <stdio.h>

#include "daemon/base/mem.h"

struct output {
    FILE *stream;
    bool is_terminal;
    bool has_colour;
    bool has_unicode;
    bool exact_sizes; /* in bytes, not rounded for people */
    unsigned columns;
};

/* The values are the terminal's own. */
enum style {
    STYLE_PLAIN = 0,
    STYLE_BOLD = 1,
    STYLE_DIM = 2,
    STYLE_RED = 31,
    STYLE_GREEN = 32,
    STYLE_YELLOW = 33,
    STYLE_CYAN = 36,
};

/* Finds out what the stream can show. */
struct output output_for(FILE *stream);

/* These replace every control character, newlines too, with '?'. `say` then ends the line. */
void put(const struct output *out, const char *format, ...) PRINTF_LIKE(2);
void put_styled(const struct output *out, enum style style, const char *format, ...) PRINTF_LIKE(3);
void say(const struct output *out, const char *format, ...) PRINTF_LIKE(2);
void end_line(const struct output *out);
/* Like `say` for each line of the text. */
void say_lines(const struct output *out, unsigned indent, const char *text);
/* Breaks the text at spaces. The cursor is at column `indent`, where later lines start too. */
void say_wrapped(const struct output *out, unsigned indent, const char *text);
/* In ASCII, indented or on one line. */
void say_json(const struct output *out, const json_t *document, bool one_line);
/* The bytes as they are, or for a terminal a hexadecimal dump. */
void put_bytes(const struct output *out, struct span bytes);

struct amount_text {
    char text[24];
};
/* A size as this output wants it. Use as amount(out, n).text. */
struct amount_text amount(const struct output *out, uint64_t size_bytes);
/* How many columns `put` fills with the text. */
size_t output_width(const struct output *out, const char *text);
