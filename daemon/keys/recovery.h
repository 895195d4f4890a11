/*
 * Keys and headers in sealed boxes that only the recovery secret key opens, and the opening of a
 * backup. This file needs only daemon/base, libsodium and jansson, so that a client can link it.
 *
 * An opened key record is {"disk_uid", "slot", "generation", "state", "retiring", "created_unix_s",
 * "key_base64"}, as POST /v1/restore takes it. A sealed one is {"version", "disk_uid", "slot",
 * "generation", "state", "sealed"}; it opens only if those labels match what the box holds.
 */
#pragma once

#include "daemon/base/secret.h"

#define RECOVERY_KEY_BYTES 32
#define BACKUP_FORMAT "bandd-backup"
#define BACKUP_VERSION 1

struct recovery_public_key {
    uint8_t bytes[RECOVERY_KEY_BYTES];
};

/* A secret key is RECOVERY_KEY_BYTES random bytes. */
struct recovery_public_key recovery_public_key_of(const struct secret *secret_key);
/* These append the one line of a key file, without its newline. */
void recovery_format_public_key(const struct recovery_public_key *key, struct buffer *out);
void recovery_format_secret_key(const struct secret *key, struct buffer *out);
int recovery_read_public_key(const char *path, struct recovery_public_key *ret_key,
                             struct error *err);
int recovery_read_secret_key(const char *path, struct secret **ret_key, struct error *err);

json_t *recovery_seal_record(const struct recovery_public_key *key, const json_t *record);
int recovery_open_record(const struct secret *key, const json_t *sealed, json_t **ret_record,
                         struct error *err);

/* A sealed header is {"version", "disk_uid", "sealed"}. Opening appends to `out`. */
json_t *recovery_seal_header(const struct recovery_public_key *key, const char *disk_uid,
                             struct span header);
int recovery_open_header(const struct secret *key, const json_t *sealed, struct buffer *out,
                         struct error *err);

/* Which part of a backup to open. */
struct backup_selection {
    const char *disk;    /* an id or uid; NULL for every disk */
    int64_t band;        /* -1 for every slot */
    uint64_t generation; /* 0 for all; otherwise that key counts as pending, to be tried */
};

/* Checks the format and the key, and gives the array of opened records. */
int backup_open_records(const struct secret *key, json_t *backup,
                        const struct backup_selection *selection, json_t **ret_records,
                        struct error *err);
/* The entry of "disks" with that id or uid, borrowed; NULL if there is none. */
json_t *backup_find_disk(const json_t *backup, const char *disk);
