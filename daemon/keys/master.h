/*
 * The master key seals two secrets: the key that seals all stored keys, which each rotation
 * replaces, and the host's seed, which stays. During a rotation they are sealed under the old and
 * the new master key at once, so the database opens with whichever the source holds.
 */
#pragma once

#include "daemon/base/secret.h"
#include "daemon/config/config.h"

/* The numbers are stored. */
enum master_role {
    MASTER_UNKNOWN = 0,
    MASTER_ACTIVE = 1,
    MASTER_STAGED = 2,    /* by an administrator, who is to put it into the source */
    MASTER_GENERATED = 3, /* by the daemon, which is to put it into the source */
};

/* With `may_create`, a database that never had a master key gets one. */
int master_open(const struct config *config, bool may_create, enum master_role *ret_role,
                struct error *err);
void master_close(void);

/* Only while the store is held, by a transaction or a query; the key lasts until that ends. */
int master_sealing_key(const struct secret **ret_key, struct error *err);
/*
 * A key that is the same for the life of the state directory, and has nothing to do with a software
 * disk's host key. The caller frees it.
 */
struct secret *master_host_key(const char *purpose);
/* True only the first time for a state directory, and not forgeable. Call in a transaction. */
int master_claim_first_use(bool *ret_first, struct error *err);

int master_find_role(const struct secret *master, enum master_role *ret_role, struct error *err);
/* Lets another master key open the database too. */
int master_stage(const struct secret *master, enum master_role role, struct error *err);
/* Makes a staged key the only one, and seals every stored key anew. */
int master_activate(const struct secret *master, struct error *err);
int master_forget_staged(const struct secret *active, struct error *err);
