/* The allocation map: gathered page by page into a fixed number of cells, and drawn in rows. */
#include "client/commands/commands.h"
#include "daemon/base/bytes.h"
#include "daemon/base/units.h"

#define MAX_CELLS 512
#define ROW_CELLS 64
#define MARGIN_COLUMNS 12

struct tally {
    struct range window;
    uint64_t cell_bytes;
    uint64_t cells[MAX_CELLS]; /* allocated bytes */
    uint64_t allocated_bytes;
    json_t *bands;   /* each gains "allocated_bytes" */
    json_t *extents; /* NULL unless they are wanted: a million would fill the memory */
};

static struct range range_of(const json_t *object)
{
    return (struct range){number_at(object, "offset"), number_at(object, "length")};
}

static struct range cell_range(struct range window, uint64_t cell_bytes, size_t index)
{
    return range_intersect(window,
                           (struct range){window.offset_bytes + index * cell_bytes, cell_bytes});
}

static void credit(json_t *band, uint64_t size_bytes)
{
    if (band && size_bytes)
        set_number(band, "allocated_bytes", number_at(band, "allocated_bytes") + size_bytes);
}

static void add_extent(struct tally *tally, struct range extent)
{
    extent = range_intersect(extent, tally->window);
    uint64_t unclaimed_bytes = extent.length_bytes;
    json_t *global = NULL;

    tally->allocated_bytes += extent.length_bytes;
    for (size_t i = (extent.offset_bytes - tally->window.offset_bytes) / tally->cell_bytes;
         i < MAX_CELLS; i++) {
        struct range part =
            range_intersect(extent, cell_range(tally->window, tally->cell_bytes, i));

        if (!part.length_bytes)
            break;
        tally->cells[i] += part.length_bytes;
    }
    for (size_t i = 0; i < json_array_size(tally->bands); i++) {
        json_t *band = json_array_get(tally->bands, i);
        uint64_t part_bytes = range_intersect(extent, range_of(band)).length_bytes;

        if (!number_at(band, "id")) {
            global = band;
            continue;
        }
        credit(band, part_bytes);
        unclaimed_bytes -= min_u64(part_bytes, unclaimed_bytes);
    }
    credit(global, unclaimed_bytes);
}

/* Adds this page and all that follow it. */
static int add_pages(struct session *session, json_t *first_page, struct tally *tally,
                     struct error *err)
{
    AUTO_JSON json_t *page = json_incref(first_page);
    uint64_t end_bytes = range_end(tally->window);

    for (uint64_t at_bytes = tally->window.offset_bytes;;) {
        json_t *extents = json_object_get(page, "extents");
        uint64_t next_bytes = number_at(page, "next_offset");

        for (size_t i = 0; i < json_array_size(extents); i++)
            add_extent(tally, range_of(json_array_get(extents, i)));
        json_array_extend(tally->extents, extents);
        if (!next_bytes || next_bytes >= end_bytes)
            return 0;
        if (next_bytes <= at_bytes)
            return fail(err, ERR_INTERNAL, "the daemon's pages of extents do not advance");
        at_bytes = next_bytes;
        AUTO_JSON json_t *query = json_pack("{sI sI}", "offset", (json_int_t)at_bytes, "length",
                                            (json_int_t)(end_bytes - at_bytes));

        json_decref(TAKE(page));
        if (session_get(session, DISK_PATH "/allocation", query, &page, err) < 0)
            return -1;
    }
}

static json_t *tally_document(const struct tally *tally, const json_t *disk, const json_t *page)
{
    json_t *cells = json_array();

    for (size_t i = 0; i < MAX_CELLS && i * tally->cell_bytes < tally->window.length_bytes; i++)
        json_array_append_new(cells, json_integer((json_int_t)tally->cells[i]));
    return json_pack("{ss sI sI sI sI ss sI so sO sO*}", "disk", text_or(disk, "id", "?"), "offset",
                     (json_int_t)tally->window.offset_bytes, "length",
                     (json_int_t)tally->window.length_bytes, "allocated_bytes",
                     (json_int_t)tally->allocated_bytes, "slab_size",
                     (json_int_t)number_at(page, "slab_size"), "source",
                     text_or(page, "source", "?"), "cell_size", (json_int_t)tally->cell_bytes,
                     "cells", cells, "bands", tally->bands, "extents", tally->extents);
}

static int fetch_bands(struct session *session, const json_t *disk, json_t *bands,
                       struct error *err)
{
    AUTO_JSON json_t *answer = NULL;

    /* A drive that somebody else owns keeps its bands to itself, but still has a map. */
    if (flag_at(disk, "activated") && !text_at(disk, "error") &&
        session_get(session, DISK_PATH "/bands", NULL, &answer, err) < 0)
        return -1;
    json_array_extend(bands, json_object_get(answer, "bands"));
    for (size_t i = 0; i < json_array_size(bands); i++)
        set_number(json_array_get(bands, i), "allocated_bytes", 0);
    return 0;
}

int run_map(struct session *session, json_t **ret_document, struct error *err)
{
    const struct invocation *invocation = session->invocation;
    AUTO_JSON json_t *extents = flag_at(invocation->settings, "json") ? json_array() : NULL;
    AUTO_JSON json_t *bands = json_array();
    AUTO_JSON json_t *page = NULL;
    AUTO_JSON json_t *disk = NULL;
    struct tally tally = {range_of(invocation->fields), .bands = bands, .extents = extents};

    if (session_get(session, DISK_PATH "/allocation", invocation->fields, &page, err) < 0 ||
        session_get(session, DISK_PATH, NULL, &disk, err) < 0 ||
        fetch_bands(session, disk, bands, err) < 0)
        return -1;
    if (!tally.window.length_bytes)
        tally.window.length_bytes = INT64_MAX;
    tally.window = range_intersect(tally.window, (struct range){0, number_at(disk, "size")});
    tally.cell_bytes = max_u64(number_at(page, "slab_size"), 1);
    while (tally.cell_bytes < (tally.window.length_bytes + MAX_CELLS - 1) / MAX_CELLS)
        tally.cell_bytes *= 2;
    if (add_pages(session, page, &tally, err) < 0)
        return -1;
    *ret_document = tally_document(&tally, disk, page);
    return 0;
}

/* Empty and full are exact: a single slab shows, and so does a single hole. */
static const char *shade(const struct output *out, uint64_t used_bytes, uint64_t size_bytes)
{
    static const char *const shades[][5] = {{".", ":", "+", "*", "#"}, {"·", "░", "▒", "▓", "█"}};
    size_t level = 4;

    if (used_bytes < size_bytes)
        level = used_bytes ? 1 + min_u64(used_bytes / (size_bytes / 3 + 1), 2) : 0;
    return shades[out->has_unicode][level];
}

/* The band with the largest share of the range; NULL if only the global one has any. */
static const json_t *band_at(const json_t *bands, struct range range)
{
    const json_t *best = NULL;
    uint64_t best_bytes = 0;

    for (size_t i = 0; i < json_array_size(bands); i++) {
        const json_t *band = json_array_get(bands, i);
        uint64_t share_bytes = range_intersect(range, range_of(band)).length_bytes;

        if (number_at(band, "id") && share_bytes > best_bytes) {
            best = band;
            best_bytes = share_bytes;
        }
    }
    return best;
}

/* Such as "[db locked----]", with as much of the caption as fits. */
static void put_bracket(const struct output *out, const json_t *band, size_t width, bool starts,
                        bool ends)
{
    bool locked = !strcmp(text_or(band, "read_lock", ""), "locked") ||
                  !strcmp(text_or(band, "write_lock", ""), "locked");
    enum style style = locked ? STYLE_YELLOW : STYLE_GREEN;
    size_t edges = width > 2 ? (size_t)starts + ends : 0;
    AUTO_FREE char *id = xasprintf("%ju", (uintmax_t)number_at(band, "id"));
    AUTO_FREE char *full = xasprintf("%s%s", text_or(band, "label", id), locked ? " locked" : "");
    const char *captions[] = {full, text_or(band, "label", id), id, ""};
    const char **caption = captions;

    while (output_width(out, *caption) > width - edges)
        caption++;
    put_styled(out, style, "%s%s", edges && starts ? "[" : "", *caption);
    for (size_t i = edges + output_width(out, *caption); i < width; i++)
        put_styled(out, style, "%s", out->has_unicode ? "─" : "-");
    put_styled(out, style, "%s", edges && ends ? "]" : "");
}

static void say_band_row(const struct output *out, const json_t *const *owners, size_t first,
                         size_t end)
{
    size_t blanks = MARGIN_COLUMNS;
    bool has_any = false;

    for (size_t at = first, stop = first; at < end; at = stop) {
        while (stop < end && owners[stop] == owners[at])
            stop++;
        if (!owners[at]) {
            blanks += stop - at;
            continue;
        }
        put(out, "%*s", (int)blanks, "");
        put_bracket(out, owners[at], stop - at, !at || owners[at - 1] != owners[at],
                    owners[stop] != owners[at]);
        blanks = 0;
        has_any = true;
    }
    if (has_any)
        end_line(out);
}

static void say_rows(const struct output *out, const json_t *document)
{
    const json_t *cells = json_object_get(document, "cells");
    size_t count = min_u64(json_array_size(cells), MAX_CELLS);
    size_t row_cells = out->columns >= MARGIN_COLUMNS + ROW_CELLS ? ROW_CELLS : ROW_CELLS / 2;
    uint64_t cell_bytes = number_at(document, "cell_size");
    const json_t *owners[MAX_CELLS + 1] = {0};
    struct range window = range_of(document);

    for (size_t i = 0; i < count; i++)
        owners[i] = band_at(json_object_get(document, "bands"), cell_range(window, cell_bytes, i));
    for (size_t first = 0; first < count; first += row_cells) {
        size_t end = min_u64(first + row_cells, count);

        put(out, "%*s  ", MARGIN_COLUMNS - 2,
            size_format(window.offset_bytes + first * cell_bytes).text);
        for (size_t i = first; i < end; i++) {
            uint64_t used_bytes = (uint64_t)json_integer_value(json_array_get(cells, i));

            put_styled(out, used_bytes ? STYLE_CYAN : STYLE_DIM, "%s",
                       shade(out, used_bytes, cell_range(window, cell_bytes, i).length_bytes));
        }
        end_line(out);
        say_band_row(out, owners, first, end);
    }
}

SHOW(show_map)
{
    const json_t *bands = json_object_get(document, "bands");
    uint64_t allocated_bytes = number_at(document, "allocated_bytes");
    uint64_t length_bytes = max_u64(number_at(document, "length"), 1);

    put_styled(out, STYLE_BOLD, "%s", text_or(document, "disk", "?"));
    say(out, ": %s of %s allocated (%.1f%%), source: %s", amount(out, allocated_bytes).text,
        amount(out, length_bytes).text, 100 * (double)allocated_bytes / (double)length_bytes,
        text_or(document, "source", "?"));
    end_line(out);
    say_rows(out, document);
    end_line(out);
    say(out, "%*sEach cell is %s:  %s free  %s%s%s partly allocated  %s full", MARGIN_COLUMNS, "",
        size_format(number_at(document, "cell_size")).text, shade(out, 0, 9), shade(out, 1, 9),
        shade(out, 5, 9), shade(out, 8, 9), shade(out, 9, 9));
    if (!json_array_size(bands))
        return;
    end_line(out);
    say_table(out,
              COLUMNS({"ID", "id"}, {"LABEL", "label", format_band_label}, {"OFFSET", "offset"},
                      {"LENGTH", "length"}, {"ALLOCATED", "allocated_bytes"}, {"READ", "read_lock"},
                      {"WRITE", "write_lock"}),
              bands);
}
