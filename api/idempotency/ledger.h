/* The stored record of each change that came with an Idempotency-Key. */
#pragma once

#include "api/request.h"

#define DIGEST_BYTES 32
#define MAX_ANSWER_BYTES (64 * KIB)

/* The numbers are stored. */
enum entry_state {
    ENTRY_ABSENT = 0,
    ENTRY_BEGUN = 1,
    ENTRY_TOOK_EFFECT = 2, /* but its answer was lost, or too long to keep */
    ENTRY_ANSWERED = 3,
};

struct entry {
    uint8_t id[DIGEST_BYTES];
    uint8_t request[DIGEST_BYTES];
    enum entry_state state;
    int64_t band;
    json_t *fingerprint;
    struct response answer; /* its content type is among the headers */
};

void entry_clear(struct entry *entry);
/* Fills in the entry whose id is set; the state stays ENTRY_ABSENT if there is none. */
int ledger_load(struct entry *entry, struct error *err);
/* Appends the id of each begun entry of a disk. */
int ledger_list_begun(const char *disk_id, struct buffer *ids, struct error *err);

/* Each is durable on return. Beginning also forgets entries that are too old or too many. */
int ledger_begin(const struct entry *entry, const char *caller, const char *disk_id,
                 struct error *err);
/* Saves the entry's state, band and answer. ENTRY_ABSENT removes it. */
int ledger_update(const struct entry *entry, struct error *err);
