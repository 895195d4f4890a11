/*
 * A change to a disk's bands or keys. Whatever the control code, it takes the same steps:
 *
 *   1. one transaction saves the audit intent, the attempt and any new key;
 *   2. the provider acts, and the disk is read back;
 *   3. one transaction saves the outcome and lets go of the replaced key.
 *
 * After a crash or a doubtful failure in between, disk_settle_keys finds out which key works.
 */
#pragma once

#include "daemon/ioctl/operation.h"
#include "daemon/keys/custody.h"

#define OPEN_SECURITY ((struct band_security){LOCK_ALWAYS_UNLOCKED, LOCK_ALWAYS_UNLOCKED})

struct mutation {
    struct operation *op;
    char summary[256];
    struct band before; /* unset for a new band */
    struct band after;  /* what the disk must show afterwards, if `expects_band` */
    bool expects_band;

    struct attempt attempt; /* the key that the provider will check, if `presents_key` */
    bool presents_key;
    bool stores_presented_key;
    struct secret *stored_key;

    struct auth_key new_key; /* for `new_key_slot`, if `sets_key` */
    int32_t new_key_slot;
    bool sets_key;
    bool stores_new_key;

    struct range lost[MAX_BAND_COUNT];
    size_t lost_count;
    struct displacement displacement; /* if any sectors move, these are claimed, else the lost */
    bool erases;                      /* `evidence` must show it */
    struct erase_evidence evidence;

    void *context;
    /* Optional: further work for the first and, on success, the last transaction. */
    int (*prepare)(struct mutation *mutation, struct error *err);
    int (*conclude)(struct mutation *mutation, struct error *err);
    int (*act)(struct mutation *mutation, struct provider *provider, struct error *err);
    /* Optional: a further check of the view that was read back. */
    int (*verify)(struct mutation *mutation, struct error *err);
};

void mutation_clear(struct mutation *mutation);
#define AUTO_MUTATION CLEANUP(mutation_clear)

/* Presents the request's key for a slot or, if the call says so and it has none, the stored key. */
int mutation_present_key(struct mutation *mutation, int32_t slot, struct error *err);
/* Gives a slot a new key. It is stored if the call asks for that, or `replaces` a stored one. */
int mutation_set_key(struct mutation *mutation, int32_t slot, struct span key, bool replaces,
                     struct error *err);

/* A dry run only tries the presented key and plans the change. */
int mutation_run(struct mutation *mutation, struct error *err);
