/*
 * A disk's two secrets, the header key and the host key, and how a host that lacks them or has
 * other ones comes by them: from a right key, or from a restore.
 */
#pragma once

#include "daemon/bands/software/disk.h"

int sw_secrets_store(const char *uid, const uint8_t *header_key, const uint8_t *host_key,
                     struct error *err);
/* Either is NULL if it is not stored. The caller frees them, after a failure too. */
int sw_secrets_load(const char *uid, struct secret **ret_header_key, struct secret **ret_host_key,
                    struct error *err);
/* Takes up what the keystore has gained since the disk was opened, and spare host keys. */
int sw_secrets_reload(struct sw_disk *disk, struct error *err);

/*
 * Settles, and opens the wrap of a band or of KEY_SLOT_ADMIN. The first right key on another host
 * authenticates the header and stores the disk's secrets.
 */
int sw_disk_unwrap(struct sw_disk *disk, int32_t slot, struct span key, struct sw_plain *plain,
                   struct error *err);
/* Judges the key as sw_disk_unwrap does, and keeps nothing. */
int sw_disk_check_key(struct sw_disk *disk, int32_t slot, struct span key, struct error *err);
