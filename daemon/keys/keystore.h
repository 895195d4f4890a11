/*
 * Stored keys, sealed under the master key and bound to disk, slot and generation. A slot has at
 * most one current and one pending key. Each call is durable, or joins the caller's transaction.
 */
#pragma once

#include "daemon/base/secret.h"
#include "daemon/config/config.h"

#define GENERATED_KEY_BYTES 32

/* Slots from 0 up are band ids. The numbers are stored, and never change. */
enum {
    KEY_SLOT_ADMIN = -1,
    KEY_SLOT_SID = -2,    /* an Opal owner key that could not be changed with the admin key */
    KEY_SLOT_HEADER = -3, /* authenticates a software header */
    KEY_SLOT_HOST = -4,   /* wraps media keys that must open without an AUTH_KEY */
};

enum key_state {
    KEY_CURRENT = 1,
    KEY_PENDING = 2, /* saved, and perhaps already on the disk */
    KEY_SPARE = 3,   /* refused or displaced; kept, because nothing proves it useless */
};

struct key_record {
    int32_t slot;
    enum key_state state;
    bool retiring; /* current, but the operation that makes it useless may have happened */
    uint64_t generation;
    int64_t created_unix_s;
};

/* Loads the master key, or makes one for a new state directory. A wrong one changes nothing. */
int keystore_open(const struct config *config, struct error *err);
/* For a store that is open read-only: makes no key and finishes no rotation. */
int keystore_open_read_only(const struct config *config, struct error *err);
void keystore_close(void);

/*
 * *ret_key is NULL if the slot has no key in that state. A stored key may be empty. Of several
 * spare keys this is the newest.
 */
int keystore_load(const char *disk_uid, int32_t slot, enum key_state state, struct secret **ret_key,
                  struct error *err);
/* The current and pending keys of a disk, by slot. The caller frees the array. */
int keystore_list(const char *disk_uid, struct key_record **ret_records, size_t *ret_count,
                  struct error *err);

/* Saves the slot's pending key, with the next generation. One already pending becomes spare. */
int keystore_stage(const char *disk_uid, int32_t slot, struct span key, struct error *err);
/* The pending key becomes current, and the key that it replaces is destroyed. */
int keystore_commit(const char *disk_uid, int32_t slot, struct error *err);
/* Saves a current key at once. A different one that was current becomes spare. */
int keystore_put(const char *disk_uid, int32_t slot, struct span key, struct error *err);
/* These three do nothing if the slot has no such key. */
int keystore_set_aside(const char *disk_uid, int32_t slot, enum key_state state, struct error *err);
int keystore_destroy(const char *disk_uid, int32_t slot, enum key_state state, struct error *err);
int keystore_set_retiring(const char *disk_uid, int32_t slot, bool retiring, struct error *err);
/* Destroys every key of a disk whose data is gone. */
int keystore_destroy_disk(const char *disk_uid, struct error *err);

/*
 * Call between saving a new key and telling the disk, outside any transaction. Where escrow is
 * required it returns once the disk's keys are escrowed, or fails with ERR_FLEET_UNAVAILABLE.
 */
int keystore_await_escrow(const char *disk_uid, struct error *err);

/* The hook behind keystore_await_escrow; NULL for none. */
typedef int keystore_escrow(const char *disk_uid, struct error *err);
void keystore_set_escrow(keystore_escrow *await);

/* Hears of each committed change to a disk's keys. It must neither block nor use the store. */
typedef void keystore_listener(const char *disk_uid);
void keystore_listen(keystore_listener *listener);

/*
 * Every key of a disk (NULL: of all), spare ones too, in order of disk, slot and generation. One
 * damaged record must not keep the others from a backup: it is logged and left out.
 */
typedef int keystore_visitor(void *context, const char *disk_uid, const struct key_record *record,
                             struct span key, struct error *err);
int keystore_visit(const char *disk_uid, keystore_visitor *visit, void *context, struct error *err);
/* The same for one slot. */
int keystore_visit_slot(const char *disk_uid, int32_t slot, keystore_visitor *visit, void *context,
                        struct error *err);
/* The highest generation that the slot ever had; 0 if none. */
int keystore_last_generation(const char *disk_uid, int32_t slot, uint64_t *ret_generation,
                             struct error *err);
/* Did this store once have that key, and has it no longer? A damaged record is not destroyed. */
int keystore_was_destroyed(const char *disk_uid, int32_t slot, uint64_t generation,
                           bool *ret_destroyed, struct error *err);
/* An array with the uid of each disk that ever had a key here; first those that still have one. */
int keystore_list_disks(json_t **ret_uids, struct error *err);
/*
 * Saves a key exactly as described, with a generation that the slot never had. A current or
 * pending record that is in its way becomes spare.
 */
int keystore_insert(const char *disk_uid, const struct key_record *record, struct span key,
                    struct error *err);
/* Makes a spare key pending, so that it is tried against the disk. */
int keystore_retry_spare(const char *disk_uid, int32_t slot, uint64_t generation,
                         struct error *err);
