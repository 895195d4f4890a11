/* Keeps etcd's sealed copy of the stored keys up to date, in the background. */
#pragma once

#include "daemon/config/config.h"

/* Does nothing with escrow = off, and does not wait for etcd. */
int escrow_start(const struct config *config, struct error *err);
void escrow_stop(void);

/* Has the copy of every disk that ever had keys here compared with the keystore. */
int escrow_check_all(struct error *err);
/* Returns once the disk's copy is current, or at once if escrow is off. */
int escrow_await(const char *disk_uid, struct error *err);

struct escrow_status {
    const char *mode;     /* "off", "async" or "required" */
    size_t pending_disks; /* whose copy is not known to be current */
    uint64_t lag_ms;      /* how long the oldest of them has waited */
    struct error problem; /* why the last attempt failed; no code if it worked */
};
/* Any thread may call it, also on a lone daemon. */
struct escrow_status escrow_status(void);
