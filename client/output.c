#include "client/output.h"

#include <inttypes.h>
#include <langinfo.h>
#include <sys/ioctl.h>
#include <wchar.h>

#include "daemon/base/bytes.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"

#define DEFAULT_COLUMNS 80
#define WIDEST_PROSE_COLUMNS 100
#define DUMP_ROW_BYTES 16

struct output output_for(FILE *stream)
{
    const char *term = getenv("TERM");
    const char *no_colour = getenv("NO_COLOR");
    struct output out = {stream, isatty(fileno(stream)), .columns = DEFAULT_COLUMNS};
    struct winsize size = {0};

    out.has_colour =
        out.is_terminal && term && strcmp(term, "dumb") != 0 && !(no_colour && *no_colour);
    out.has_unicode = !strcmp(nl_langinfo(CODESET), "UTF-8");
    if (ioctl(fileno(stream), TIOCGWINSZ, &size) == 0 && size.ws_col)
        out.columns = size.ws_col;
    return out;
}

static void make_safe(const struct output *out, char *text)
{
    text_copy_printable(text, strlen(text) + 1, text);
    /* To a terminal of another encoding, a part of a UTF-8 character can be a control code. */
    for (; out->is_terminal && !out->has_unicode && *text; text++)
        if (*text & 0x80)
            *text = '?';
}

static void put_list(const struct output *out, const char *format, va_list arguments)
{
    char *text = NULL;

    if (vasprintf(&text, format, arguments) < 0)
        abort();
    make_safe(out, text);
    fputs(text, out->stream);
    free(text);
}

void put(const struct output *out, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    put_list(out, format, arguments);
    va_end(arguments);
}

void put_styled(const struct output *out, enum style style, const char *format, ...)
{
    bool styled = out->has_colour && style != STYLE_PLAIN;
    va_list arguments;

    if (styled)
        fprintf(out->stream, "\033[%dm", style);
    va_start(arguments, format);
    put_list(out, format, arguments);
    va_end(arguments);
    if (styled)
        fputs("\033[0m", out->stream);
}

void say(const struct output *out, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    put_list(out, format, arguments);
    va_end(arguments);
    end_line(out);
}

void end_line(const struct output *out)
{
    fputc('\n', out->stream);
}

void say_lines(const struct output *out, unsigned indent, const char *text)
{
    while (*text) {
        size_t length = strcspn(text, "\n");

        say(out, "%*s%.*s", length ? (int)indent : 0, "", (int)length, text);
        text += length + (text[length] == '\n');
    }
}

void say_wrapped(const struct output *out, unsigned indent, const char *text)
{
    size_t last_column = max_u64(min_u64(out->columns, WIDEST_PROSE_COLUMNS), indent + 20);

    for (size_t column = indent; *text; text += strspn(text, " ")) {
        size_t length = strcspn(text, " ");

        if (column > indent && column + 1 + length >= last_column) {
            fprintf(out->stream, "\n%*s", (int)indent, "");
            column = indent;
        }
        put(out, "%s%.*s", column > indent ? " " : "", (int)length, text);
        column += length + (column > indent);
        text += length;
    }
    end_line(out);
}

/* DEL is the one control character that jansson leaves as it is. */
static int write_json(const char *chunk, size_t size_bytes, void *stream)
{
    for (size_t i = 0; i < size_bytes; i++) {
        if (chunk[i] == 0x7F)
            fputs("\\u007F", stream);
        else
            fputc(chunk[i], stream);
    }
    return 0;
}

void say_json(const struct output *out, const json_t *document, bool one_line)
{
    json_dump_callback(document, write_json, out->stream,
                       JSON_ENSURE_ASCII | JSON_ENCODE_ANY |
                           (one_line ? JSON_COMPACT : JSON_INDENT(2)));
    end_line(out);
}

static void dump_row(const struct output *out, size_t offset_bytes, struct span row)
{
    put(out, "%08zx ", offset_bytes);
    for (size_t i = 0; i < DUMP_ROW_BYTES; i++) {
        if (i < row.size_bytes)
            put(out, " %02x", row.bytes[i]);
        else
            put(out, "   ");
    }
    put(out, "  |");
    for (size_t i = 0; i < row.size_bytes; i++)
        put(out, "%c", row.bytes[i] >= ' ' && row.bytes[i] <= '~' ? row.bytes[i] : '.');
    say(out, "|");
}

void put_bytes(const struct output *out, struct span bytes)
{
    bool skipping = false;

    if (!out->is_terminal) {
        if (bytes.size_bytes)
            fwrite(bytes.bytes, 1, bytes.size_bytes, out->stream);
        return;
    }
    for (size_t at = 0; at < bytes.size_bytes; at += DUMP_ROW_BYTES) {
        struct span row = {bytes.bytes + at, min_u64(DUMP_ROW_BYTES, bytes.size_bytes - at)};
        bool repeats = at && at + DUMP_ROW_BYTES < bytes.size_bytes &&
                       !memcmp(row.bytes, row.bytes - DUMP_ROW_BYTES, DUMP_ROW_BYTES);

        if (!repeats)
            dump_row(out, at, row);
        else if (!skipping)
            say(out, "*");
        skipping = repeats;
    }
}

struct amount_text amount(const struct output *out, uint64_t size_bytes)
{
    struct amount_text result;

    if (out->exact_sizes)
        FORMAT(result.text, "%" PRIu64, size_bytes);
    else
        FORMAT(result.text, "%s", size_format(size_bytes).text);
    return result;
}

size_t output_width(const struct output *out, const char *text)
{
    AUTO_FREE char *safe = xstrdup(text);
    size_t width = 0;

    make_safe(out, safe);
    for (const char *at = safe; *at; at++) {
        mbstate_t state = {0};
        wchar_t letter = 0;

        if ((*at & 0xC0) == 0x80)
            continue;
        bool known = mbrtowc(&letter, at, strnlen(at, 4), &state) <= 4 && wcwidth(letter) >= 0;
        width += known ? (size_t)wcwidth(letter) : 1;
    }
    return width;
}
