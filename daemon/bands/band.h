/* Bands as the IOCTL codec, the dispatcher and the providers all see them. */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"

#define GLOBAL_BAND_ID 0
#define MAX_BAND_COUNT 128 /* of any provider, the global band included */
#define BAND_TAG_BYTES 32

/* The values are those of LOCKSTATE. */
enum lock_state {
    LOCK_ALWAYS_UNLOCKED = 1,
    LOCK_UNLOCKED = 2, /* until the next power reset */
    LOCK_LOCKED = 3,
};

struct band_location {
    struct range range;
    uint8_t metadata[BAND_TAG_BYTES]; /* the label, padded with zeros */
};

struct band_security {
    enum lock_state read_lock;
    enum lock_state write_lock;
    uint8_t metadata[BAND_TAG_BYTES];
};

struct band {
    uint32_t id;
    struct band_location location; /* the global band reports the whole disk */
    struct band_security security; /* as the disk enforces it now */
    /* Locked only by a power reset, not on purpose. Setting the band's locks clears both. */
    bool reopen_read;
    bool reopen_write;
    /* Random, and replaced in the same atomic step as the band's AUTH_KEY or media key. */
    uint64_t key_serial;
};

/* In order of id, so the global band is first. */
struct band_table {
    size_t count;
    struct band bands[MAX_BAND_COUNT];
};

/* An AUTH_KEY that somebody else owns. An empty one is the default key. */
struct auth_key {
    struct span span;
    bool generated; /* random, so it needs no slow key derivation */
};

/* Return NULL if there is none. */
const struct band *band_find(const struct band_table *table, uint32_t id);
const struct band *band_find_label(const struct band_table *table, const char *label);

struct band_label {
    char text[BAND_TAG_BYTES + 1];
};
/* Empty unless the location metadata is printable text padded with zeros. */
struct band_label band_label(const struct band_location *location);

struct band_name {
    char text[64];
};
/* Such as: band 1 "db". */
struct band_name band_name(const struct band *band);

/* "band.lock" or "band.unlock", for the audit log. */
const char *band_lock_action(const struct band_security *before, const struct band_security *after);

/* "locked", "unlocked" or "always_unlocked". */
const char *lock_state_name(enum lock_state state);

/*
 * Fills `pieces` (room for MAX_BAND_COUNT) with the parts of the disk that a band governs, in
 * order, and returns their number: one, or for the global band each gap between the others.
 */
size_t band_extents(const struct band_table *table, const struct band *band, struct range *pieces);
