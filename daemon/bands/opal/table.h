/*
 * What Opal has no field for, kept in the drive's DataStore so that it travels with the drive.
 * Extents and locks are always read from the drive itself. docs/opal.md has the layout.
 */
#pragma once

#include "daemon/bands/opal/device.h"

#define OPAL_TABLE_BYTES 1536
#define OPAL_DIGEST_BYTES 16
#define OPAL_SALT_BYTES 16
/* A nonce, then a length byte and a padded key, then a tag. */
#define OPAL_SEALED_KEY_BYTES (24 + 1 + OPAL_PIN_MAX_BYTES + 16)

/* An entry without either of the first two describes no band. */
enum {
    ENTRY_USER_KEY = 0x01,   /* the band answers to the key of its Opal user */
    ENTRY_ADOPTED = 0x02,    /* it answers to the admin key, and to the one it was adopted with */
    ENTRY_OPEN_READ = 0x04,  /* it was last left unlocked, so a lock on it is a power reset's */
    ENTRY_OPEN_WRITE = 0x08, /* likewise */
    ENTRY_RESUME = 0x10,     /* the kernel's resume request for it is ours, not another tool's */
    ENTRY_ALL_FLAGS = 0x1F,
};

struct opal_entry {
    uint8_t flags;
    uint64_t key_serial;
    struct range extent; /* only a fallback, for a range that the kernel cannot describe */
    uint8_t location_metadata[BAND_TAG_BYTES];
    uint8_t security_metadata[BAND_TAG_BYTES];
    uint8_t store_digest[OPAL_DIGEST_BYTES]; /* zero while the metadata store is unwritten */
};

enum opal_intent_kind {
    INTENT_NONE,
    INTENT_PLACE,     /* create, move or delete: it has happened if the range has that extent */
    INTENT_APPLY,     /* set the locks, and the key if there is one */
    INTENT_ERASE,     /* replace the media key; then this becomes INTENT_APPLY */
    INTENT_ADMIN_KEY, /* the kernel may hold a new admin key, and stale resume requests */
    INTENT_KIND_COUNT,
};

/* A change that takes several ioctls, recorded before the first of them. */
struct opal_intent {
    enum opal_intent_kind kind;
    uint32_t id;
    enum lock_state read_lock;
    enum lock_state write_lock;
    struct opal_entry entry; /* as it will be; its extent is the one to set */
    bool has_key;
    uint8_t sealed_key[OPAL_SEALED_KEY_BYTES]; /* the band's new key, under the admin key */
};

struct opal_table {
    uint64_t generation;
    /* Recognises the key that bands were adopted with, once it is no longer the admin key. */
    bool has_adopted_digest;
    uint8_t adopted_salt[OPAL_SALT_BYTES];
    uint8_t adopted_digest[OPAL_DIGEST_BYTES];
    struct opal_intent intent;
    struct opal_entry entries[OPAL_RANGE_COUNT];
};

enum opal_copy_state {
    COPY_VALID,
    COPY_BLANK,
    COPY_DAMAGED, /* begins like a table, as a torn write does */
    COPY_FOREIGN,
    COPY_NEWER, /* intact, in a format of a later release */
};

void opal_table_encode(const struct opal_table *table, uint8_t ret_bytes[OPAL_TABLE_BYTES]);
/* Fills in *ret_table only for COPY_VALID. */
enum opal_copy_state opal_table_decode(const uint8_t bytes[OPAL_TABLE_BYTES],
                                       struct opal_table *ret_table);
/* Sets the checksum, for bytes that were made some other way. */
void opal_table_set_checksum(uint8_t bytes[OPAL_TABLE_BYTES]);

/* All 0x00 or all 0xFF, as storage that was never written reads. */
bool opal_is_blank(const uint8_t *bytes, size_t size_bytes);
