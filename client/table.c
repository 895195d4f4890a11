#include "client/table.h"

#include <fnmatch.h>

#include "daemon/base/bytes.h"
#include "daemon/config/suggest.h"

#define GAP_COLUMNS 2
#define RECORD_NAME_COLUMNS 22

static bool names_a_size(const char *name)
{
    return !fnmatch("@(*size|*offset|*length|*_bytes|*alignment|*_delta)", name, FNM_EXTMATCH);
}

static const json_t *member_at(const json_t *object, const char *path)
{
    for (const char *dot = NULL; (dot = strchr(path, '.')); path = dot + 1)
        object = json_object_getn(object, path, (size_t)(dot - path));
    return json_object_get(object, path);
}

static void append_scalar(const struct output *out, const char *name, const json_t *value,
                          struct buffer *cell)
{
    json_int_t number = json_integer_value(value);

    if (json_is_string(value))
        buffer_append_text(cell, json_string_value(value));
    else if (json_is_boolean(value))
        buffer_append_text(cell, json_is_true(value) ? "yes" : "no");
    else if (json_is_integer(value) && number >= 0 && names_a_size(name))
        buffer_append_text(cell, amount(out, (uint64_t)number).text);
    else if (value && !json_is_null(value)) {
        AUTO_FREE char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_COMPACT);

        buffer_append_text(cell, text ? text : "?");
    }
}

static void append_value(const struct output *out, const char *name, const json_t *value,
                         struct buffer *cell)
{
    if (!json_is_array(value))
        append_scalar(out, name, value, cell);
    for (size_t i = 0; i < json_array_size(value); i++) {
        buffer_append_text(cell, i ? ", " : "");
        append_scalar(out, name, json_array_get(value, i), cell);
    }
}

static const char *cell_text(const struct buffer *cell)
{
    return cell->size_bytes ? (char *)cell->bytes : "-";
}

/* The caller frees the result. */
static char *format_cell(const struct output *out, const struct column *column, const json_t *row)
{
    AUTO_BUFFER struct buffer cell = {.is_public = true};

    if (column->format)
        column->format(out, row, &cell);
    else
        append_value(out, column->path, member_at(row, column->path), &cell);
    return xstrdup(cell_text(&cell));
}

/* Colour only repeats what the word says. */
static enum style style_of(const char *word)
{
    if (strchr(word, ' '))
        return STYLE_PLAIN;
    if (names_contain("ready unlocked succeeded", word))
        return STYLE_GREEN;
    if (names_contain("locked refused cancelled starting", word))
        return STYLE_YELLOW;
    return names_contain("failed absent unresponsive", word) ? STYLE_RED : STYLE_PLAIN;
}

struct column_layout {
    size_t width;
    bool to_right;
};

/* Without a row, the headings. */
static void say_row(const struct output *out, const struct column *columns,
                    const struct column_layout *layouts, const json_t *row)
{
    size_t owed = 0;

    for (size_t i = 0; columns[i].heading; i++) {
        AUTO_FREE char *cell =
            row ? format_cell(out, &columns[i], row) : xstrdup(columns[i].heading);
        size_t spare = layouts[i].width - output_width(out, cell);

        put(out, "%*s", (int)(owed + (layouts[i].to_right ? spare : 0)), "");
        put_styled(out, row ? style_of(cell) : STYLE_BOLD, "%s", cell);
        owed = GAP_COLUMNS + (layouts[i].to_right ? 0 : spare);
    }
    end_line(out);
}

void say_table(const struct output *out, const struct column *columns, const json_t *rows)
{
    size_t count = 0;

    while (columns[count].heading)
        count++;
    AUTO_FREE struct column_layout *layouts = xcalloc(count, sizeof *layouts);

    for (size_t i = 0; i < count; i++) {
        layouts[i].width = strlen(columns[i].heading);
        for (size_t r = 0; r < json_array_size(rows); r++) {
            const json_t *row = json_array_get(rows, r);
            AUTO_FREE char *cell = format_cell(out, &columns[i], row);

            layouts[i].width = max_u64(layouts[i].width, output_width(out, cell));
            layouts[i].to_right |= json_is_integer(member_at(row, columns[i].path));
        }
    }
    say_row(out, columns, layouts, NULL);
    for (size_t r = 0; r < json_array_size(rows); r++)
        say_row(out, columns, layouts, json_array_get(rows, r));
}

/* NOLINTNEXTLINE(misc-no-recursion): the parser has bounded the depth. */
static void say_members(const struct output *out, const json_t *object, int indent)
{
    const char *name = NULL;
    json_t *value = NULL;

    json_object_foreach ((json_t *)object, name, value) {
        bool has_objects = json_is_object(json_array_get(value, 0));

        if (json_is_null(value) || !strcmp(name, "warnings"))
            continue;
        put_styled(out, STYLE_BOLD, "%*s%s", indent, "", name);
        if (json_is_object(value) || has_objects) {
            end_line(out);
            say_members(out, value, indent + 2);
            for (size_t i = 0; i < json_array_size(value); i++)
                say_members(out, json_array_get(value, i), indent + 2);
            continue;
        }
        AUTO_BUFFER struct buffer cell = {.is_public = true};
        size_t used = min_u64((size_t)indent + strlen(name), RECORD_NAME_COLUMNS - 1);

        append_value(out, name, value, &cell);
        put(out, "%*s", (int)(RECORD_NAME_COLUMNS - used), "");
        put_styled(out, style_of(cell_text(&cell)), "%s", cell_text(&cell));
        end_line(out);
    }
}

void say_record(const struct output *out, const json_t *object)
{
    say_members(out, object, 0);
}
