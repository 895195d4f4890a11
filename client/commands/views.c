/* Views that several commands share. */
#include "client/commands/commands.h"

SHOW(show_json)
{
    say_json(out, document, false);
}

void say_list(const json_t *rows, const struct column *columns, const char *remark,
              const struct output *out, const struct output *messages)
{
    if (json_array_size(rows))
        say_table(out, columns, rows);
    else
        say(messages, "%s", remark);
}

void format_band_label(const struct output *out, const json_t *band, struct buffer *cell)
{
    buffer_append_text(cell, text_or(band, "label", number_at(band, "id") ? "" : "(global)"));
}

static void format_custody(const struct output *out, const json_t *band, struct buffer *cell)
{
    if (!flag_at(band, "key_stored"))
        buffer_append_text(cell, "yours");
    else
        buffer_append_text(cell, flag_at(band, "auto_unlock") ? "stored, auto" : "stored");
}

void say_bands(const struct output *out, const json_t *bands)
{
    say_table(out,
              COLUMNS({"ID", "id"}, {"LABEL", "label", format_band_label}, {"OFFSET", "offset"},
                      {"LENGTH", "length"}, {"READ", "read_lock"}, {"WRITE", "write_lock"},
                      {"KEY", "key_stored", format_custody}),
              bands);
}

void say_receipt(const struct output *out, const json_t *document)
{
    const json_t *receipt = json_object_get(document, "receipt");

    if (json_is_object(receipt))
        say(out, "The erasure was verified: `bandctl receipt show %ju` has the signed receipt.",
            (uintmax_t)number_at(receipt, "id"));
    else if (receipt)
        say(out, "There is no receipt, as no erasure was verified.");
}
