/* The fleet's hosts, as etcd has them. */
#pragma once

#include "daemon/fleet/etcd.h"

struct directory_query {
    json_t *selector;
    const char *after; /* a name; NULL to start at the first */
    size_t limit;
    bool with_disks; /* for directory_write_page */
};

/*
 * Appends JSON text: {"hosts", "next"} in order of name, and "warnings" about records that cannot
 * be read. A page with disks may end before the limit, to bound its size.
 */
int directory_write_page(struct etcd *etcd, const struct directory_query *query, struct buffer *out,
                         struct error *err);
/* The same page as a document, never with disks. */
int directory_list(struct etcd *etcd, const struct directory_query *query, json_t **ret_page,
                   struct error *err);

/* Fails with ERR_NOT_FOUND, or with ERR_IN_USE for a host that is alive. */
int directory_check_lost(struct etcd *etcd, const char *name, struct error *err);
/* Removes a lost host's record, and leaves its escrowed keys. */
int directory_forget(struct etcd *etcd, const char *name, struct error *err);
