/* The audit log and the erase receipts, which are paged alike. */
#include <string.h>

#include "api/fields.h"
#include "api/routes.h"
#include "daemon/audit/audit.h"
#include "daemon/audit/page.h"
#include "daemon/audit/receipt.h"
#include "daemon/audit/verify.h"

#define PAGE_FIELDS "limit before after order disk"

typedef int page_reader(const struct page_query *query, json_t **ret_page, struct error *err);

static int parse_order(const json_t *fields, bool *ret_oldest_first, struct error *err)
{
    bool forwards = field_present(fields, "after") && !field_present(fields, "before");
    const char *order = forwards ? "asc" : "desc";

    if (field_text(fields, "order", &order, err) < 0)
        return -1;
    *ret_oldest_first = !strcmp(order, "asc");
    if (!*ret_oldest_first && strcmp(order, "desc") != 0)
        return fail(err, ERR_INVALID_REQUEST, "order is \"%s\"; use asc or desc", order);
    return 0;
}

static int reply_page(struct request *request, page_reader *read_page, struct error *err)
{
    const json_t *fields = request->fields;
    struct page_query query = {.before_id = INT64_MAX, .limit = PAGE_DEFAULT_ITEMS};
    const char *disk = NULL;
    json_t *page = NULL;

    if (field_number(fields, "limit", 1, PAGE_MAX_ITEMS, &query.limit, err) < 0 ||
        field_number(fields, "before", 0, INT64_MAX, &query.before_id, err) < 0 ||
        field_number(fields, "after", 0, INT64_MAX, &query.after_id, err) < 0 ||
        parse_order(fields, &query.oldest_first, err) < 0 ||
        field_text(fields, "disk", &disk, err) < 0 ||
        (disk && caller_authorise(&request->caller, ROLE_VIEWER, disk, err) < 0))
        return -1;
    AUTO_JSON json_t *one_disk = disk ? json_pack("[O]", json_object_get(fields, "disk")) : NULL;
    query.disks = disk ? one_disk : request->caller.disks;
    if (read_page(&query, &page, err) < 0)
        return -1;
    reply_json(request, 200, page);
    return 0;
}

/* So that a reader sees every refusal so far. A full disk must not hide the rest of the log. */
static void flush_refusals(struct request *request)
{
    struct error err;

    if (audit_flush(&err) < 0)
        call_warn(&request->call, "%s", err.detail);
}

static int list_entries(struct request *request, struct error *err)
{
    flush_refusals(request);
    return reply_page(request, page_of_audit, err);
}

static int verify_entries(struct request *request, struct error *err)
{
    const char *expected = NULL;
    json_t *report = NULL;

    flush_refusals(request);
    if (field_text(request->fields, "expect", &expected, err) < 0 ||
        audit_verify(expected, &report, err) < 0)
        return -1;
    reply_json(request, 200, report);
    return 0;
}

static int list_receipts(struct request *request, struct error *err)
{
    return reply_page(request, page_of_receipts, err);
}

static int get_receipt(struct request *request, struct error *err)
{
    AUTO_JSON json_t *path = json_pack("{s:s}", "id", request->parameter);
    AUTO_JSON json_t *page = NULL;
    uint64_t id = 0;

    if (path && field_number(path, "id", 1, INT64_MAX - 1, &id, err) == 0 &&
        page_of_receipts(&(struct page_query){id - 1, id + 1, 1, .disks = request->caller.disks},
                         &page, err) < 0)
        return -1;
    json_t *receipt = json_array_get(json_object_get(page, "receipts"), 0);
    if (!receipt)
        return fail(err, ERR_NOT_FOUND, "there is no receipt \"%s\"; see GET /v1/receipts",
                    request->parameter);
    reply_json(request, 200, json_incref(receipt));
    return 0;
}

static int get_receipt_key(struct request *request, struct error *err)
{
    reply_json(request, 200, receipt_public_key());
    return 0;
}

/* Verifying a long log takes seconds, which must not hold up the host's queue. */
const struct route audit_routes[] = {
    {"GET", "/v1/audit", "audit.list", ROLE_VIEWER, LANE_HOST, list_entries, PAGE_FIELDS,
     ROUTE_FILTERED},
    {"GET", "/v1/audit/verify", "audit.verify", ROLE_ADMIN, LANE_SLOW, verify_entries, "expect"},
    {0},
};

const struct route receipt_routes[] = {
    {"GET", "/v1/receipts", "receipt.list", ROLE_VIEWER, LANE_HOST, list_receipts, PAGE_FIELDS,
     ROUTE_FILTERED},
    {"GET", "/v1/receipts/{id}", "receipt.get", ROLE_VIEWER, LANE_HOST, get_receipt, NULL,
     ROUTE_FILTERED},
    {"GET", "/v1/receipt-key", "receipt.key", ROLE_VIEWER, LANE_INLINE, get_receipt_key, NULL,
     ROUTE_FILTERED},
    {0},
};
