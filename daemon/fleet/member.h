/* Keeps this host's record in etcd, and its name under a lease. */
#pragma once

#include "daemon/config/config.h"

/* The hash of the certificate in use, or NULL. The caller frees it. */
typedef char *fingerprint_source(void);

/* Does not wait for etcd. */
int member_start(const struct config *config, const char *listen_url,
                 fingerprint_source *fingerprint, struct error *err);
/* Gives up the lease, so that the host shows as lost at once. Call before the registry stops. */
void member_stop(void);

struct member_status {
    const char *state;    /* "joining", "joined", "unreachable" or "name_conflict" */
    struct error problem; /* for the last two */
    uint64_t writes;      /* of the record */
};
struct member_status member_status(void);
