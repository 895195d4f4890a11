/* An audit entry before it is stored: bounded, printable copies of what its event said. */
#pragma once

#include "daemon/audit/audit.h"
#include "daemon/audit/chain.h"

struct draft {
    enum chain chain;
    int64_t time_unix_s;
    int64_t count;
    enum role role;
    enum error_code code;
    const char *outcome; /* static */
    char caller[128];
    char address[64];
    char action[64];
    char disk_id[DISK_ID_MAX_BYTES + 1];
    char detail[768];
};

/* Makes a draft for the chain of changes. `failure` may be NULL. */
void draft_fill(struct draft *draft, const struct audit_event *event, const char *outcome,
                const struct error *failure);
/* A store_body whose context is the draft. */
int draft_append(void *context, struct error *err);
