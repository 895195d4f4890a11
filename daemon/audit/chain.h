/*
 * The audit log as it is stored. Each entry carries an HMAC of its fields and of the entry before
 * it in its chain. Each chain has an anchor, with an HMAC too, that says where it starts and ends.
 */
#pragma once

#include "daemon/store/store.h"

#define AUDIT_HASH_BYTES 32
/* The daemon's record of an anchor that it found changed, and had to rebuild. */
#define AUDIT_DAMAGE_ACTION "audit.damaged"

/* Bounded separately, so that refusals cannot push changes out. The numbers are stored. */
enum chain {
    CHAIN_CHANGES = 0,
    CHAIN_REFUSALS = 1,
    CHAIN_ANONYMOUS = 2,
    CHAIN_COUNT,
};

/* In the order of the columns. */
enum entry_text {
    ENTRY_CALLER,
    ENTRY_ROLE,
    ENTRY_ADDRESS,
    ENTRY_ACTION,
    ENTRY_DISK,
    ENTRY_OUTCOME,
    ENTRY_CODE,
    ENTRY_DETAIL,
    ENTRY_TEXT_COUNT,
};

struct entry {
    int64_t id;
    int64_t chain;
    int64_t position;
    int64_t time_unix_s;
    int64_t count;
    struct span texts[ENTRY_TEXT_COUNT]; /* followed by a NUL; `bytes` is NULL for NULL */
    struct span previous;
    struct span hash;
};

struct anchor {
    int64_t chain;
    int64_t first_position;
    int64_t last_position; /* 0 while the chain is empty */
    int64_t last_id;
    uint8_t last_hash[AUDIT_HASH_BYTES];
    bool intact; /* present, with the right HMAC */
};

/* Needs the keystore. Enough for reading and verifying. */
void chain_open(void);
void chain_close(void);
/* Anchors a new log, and cuts an old one to the limit. */
int chain_start(uint64_t max_entries, store_announcer *announce, struct error *err);
/* Inside a transaction. Chooses id, position and hashes, and drops entries beyond the limit. */
int chain_append(struct entry entry, struct error *err);

int anchor_read(enum chain chain, struct anchor *ret_anchor, struct error *err);

/* For a row of "SELECT * FROM audit"; it lasts as long as the row. */
struct entry entry_from_row(const struct store_row *row);
void entry_hash(const struct entry *entry, uint8_t ret_hash[AUDIT_HASH_BYTES]);
/* As the API shows it. */
json_t *entry_to_json(const struct entry *entry);
