/* Who is asking, and what they may do. */
#pragma once

#include "daemon/base/mem.h"

enum role {
    ROLE_NONE,
    ROLE_VIEWER,
    ROLE_OPERATOR,
    ROLE_ADMIN,
};

struct caller {
    char name[128];   /* "token:NAME", "cert:COMMON-NAME", "daemon" or "anonymous" */
    char address[64]; /* empty for the daemon itself */
    enum role role;
    json_t *disks; /* an array of the disk ids in scope, never changed; NULL for every disk */
};

/* The daemon acting on its own, as in unlocking bands at start. */
extern const struct caller caller_daemon;

const char *role_name(enum role role);
int role_parse(const char *text, enum role *ret_role, struct error *err);

/* For `disks`, which many threads share. Both accept NULL. */
json_t *scope_ref(json_t *disks);
void scope_unref(json_t *disks);

bool caller_sees_disk(const struct caller *caller, const char *disk_id);
/*
 * ERR_FORBIDDEN unless the caller has the role on that disk. A NULL disk means the whole host,
 * which is closed to callers that are limited to some disks.
 */
int caller_authorise(const struct caller *caller, enum role needed, const char *disk_id,
                     struct error *err);
