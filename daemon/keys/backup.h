/* A backup: every stored key and every software header, sealed to the recovery key. */
#pragma once

#include "daemon/keys/recovery.h"

/*
 * Asks each disk for its header, on its queue. When none has answered for patience_ms, the rest
 * are listed in "missing_headers"; their keys are in the backup all the same.
 */
int backup_create(const struct recovery_public_key *key, uint64_t patience_ms, json_t **ret_backup,
                  struct error *err);
