/*
 * A disk's escrowed keys. Each host that has keys of a disk keeps a copy of its own under the
 * disk's uid, so no host's state can overwrite what another has escrowed.
 */
#pragma once

#include "daemon/fleet/etcd.h"
#include "daemon/keys/recovery.h"

/* Makes this host's copy match its keystore. Writes only if they differ. */
int copies_update_own(struct etcd *etcd, const struct recovery_public_key *key,
                      const char *disk_uid, struct error *err);

/* An array of {"id", "host", "own", "revision", "updated", "keys"}, newest first. */
int copies_list(struct etcd *etcd, const char *disk_uid, json_t **ret_copies, struct error *err);

struct retirement {
    const char *disk_uid;
    const char *id;
    int64_t revision;
    bool is_confirmed; /* may go although this host has no copy to take its place */
};
/* For the copy of another host, which must not be alive. */
int copies_check_retirement(struct etcd *etcd, const struct retirement *retirement,
                            struct error *err);
int copies_retire(struct etcd *etcd, const struct retirement *retirement, struct error *err);
