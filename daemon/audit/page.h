/* Reading the audit log and the receipts, a page at a time. */
#pragma once

#include "daemon/base/mem.h"

#define PAGE_DEFAULT_ITEMS 100
#define PAGE_MAX_ITEMS 1000

struct page_query {
    uint64_t after_id; /* both exclusive */
    uint64_t before_id;
    uint64_t limit;
    bool oldest_first;
    const json_t *disks; /* an array of disk ids; NULL for everything */
};

/* {"entries" or "receipts", "next_before", "next_after"} */
int page_of_audit(const struct page_query *query, json_t **ret_page, struct error *err);
int page_of_receipts(const struct page_query *query, json_t **ret_page, struct error *err);
