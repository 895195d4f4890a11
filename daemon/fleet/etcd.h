/* Calls to etcd's v3 JSON gateway. A client serves one thread at a time. */
#pragma once

#include <stdatomic.h>

#include "daemon/config/config.h"

struct etcd;

/* Checks the files that [fleet] names. A call in progress ends soon after *cancelled is set. */
int etcd_new(const struct config *config, const atomic_bool *cancelled, struct etcd **ret_etcd,
             struct error *err);
void etcd_free(struct etcd *etcd);

/*
 * Posts the request, which it takes over, to /v3/METHOD of each member until one answers; so the
 * request must be safe to repeat. Fails with ERR_FLEET_UNAVAILABLE, or with ERR_TOO_LARGE for an
 * oversized answer. ret_answer may be NULL.
 */
int etcd_call(struct etcd *etcd, const char *method, json_t *request, json_t **ret_answer,
              struct error *err);

/* The gateway writes 64-bit numbers as text, and leaves out those that are 0. */
int64_t etcd_number(const json_t *object, const char *name);
