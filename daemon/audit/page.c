#include "daemon/audit/page.h"

#include "daemon/audit/chain.h"

#define SELECT_PAGE(table, filter, order) \
    "SELECT * FROM " table " WHERE id > ? AND id < ? AND " filter " ORDER BY id " order " LIMIT ?"
#define ANY_DISK "? IS NULL"
#define THESE_DISKS "disk_id IN (SELECT value FROM json_each(?))"
#define SELECT_PAGES(table)                                                                 \
    {                                                                                       \
        SELECT_PAGE(table, ANY_DISK, "DESC"), SELECT_PAGE(table, ANY_DISK, "ASC"),          \
            SELECT_PAGE(table, THESE_DISKS, "DESC"), SELECT_PAGE(table, THESE_DISKS, "ASC") \
    }

struct listing {
    const char *name;
    const char *statements[4];
    json_t *(*to_json)(const struct store_row *row);
};

struct reading {
    const struct listing *listing;
    uint64_t room;
    json_t *items;
    int64_t last_id;
    bool more;
};

static int add_row(void *context, const struct store_row *row, struct error *err)
{
    struct reading *reading = context;

    reading->more = !reading->room;
    if (reading->more)
        return 0;
    reading->room--;
    reading->last_id = store_int(row, 0);
    if (json_array_append_new(reading->items, reading->listing->to_json(row)) < 0)
        return fail(err, ERR_CORRUPT, "number %lld of the %s is damaged; page past it",
                    (long long)reading->last_id, reading->listing->name);
    return 0;
}

static int read_page(const struct listing *listing, const struct page_query *query,
                     json_t **ret_page, struct error *err)
{
    AUTO_JSON json_t *items = json_array();
    AUTO_FREE char *disks = query->disks ? json_dumps(query->disks, JSON_COMPACT) : NULL;
    struct reading reading = {listing, query->limit, items};

    if (store_query(add_row, &reading, err,
                    listing->statements[(query->disks ? 2 : 0) + query->oldest_first], "iiti",
                    (int64_t)query->after_id, (int64_t)query->before_id, disks,
                    (int64_t)query->limit + 1) < 0)
        return -1;
    *ret_page = json_pack("{s:O, s:n, s:n}", listing->name, items, "next_before", "next_after");
    if (reading.more)
        json_object_set_new(*ret_page, query->oldest_first ? "next_after" : "next_before",
                            json_integer(reading.last_id));
    return 0;
}

static json_t *entry_row_to_json(const struct store_row *row)
{
    struct entry entry = entry_from_row(row);

    return entry_to_json(&entry);
}

int page_of_audit(const struct page_query *query, json_t **ret_page, struct error *err)
{
    static const struct listing listing = {"entries", SELECT_PAGES("audit"), entry_row_to_json};

    return read_page(&listing, query, ret_page, err);
}

static json_t *receipt_row_to_json(const struct store_row *row)
{
    return json_loads(store_text(row, 2), 0, NULL);
}

int page_of_receipts(const struct page_query *query, json_t **ret_page, struct error *err)
{
    static const struct listing listing = {"receipts", SELECT_PAGES("receipts"),
                                           receipt_row_to_json};

    return read_page(&listing, query, ret_page, err);
}
