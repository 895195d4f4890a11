/* Stored keys to and from the records of recovery.h, for backups and escrow. */
#pragma once

#include "daemon/keys/recovery.h"

struct config;

/* From keys.recovery_public_key; ERR_CONFLICT if that is not set. */
int records_public_key(const struct config *config, struct recovery_public_key *ret_key,
                       struct error *err);

/* Arrays with every key of a disk (NULL: of all), pending and spare ones too. */
int records_export(const char *disk_uid, json_t **ret_records, struct error *err);
int records_export_sealed(const struct recovery_public_key *key, const char *disk_uid,
                          json_t **ret_records, struct error *err);

/* Says what is wrong with the first bad record in the array. */
int records_check(const json_t *records, struct error *err);
/*
 * Adds the keys in one transaction, and never removes or demotes one. Gives an array of
 * {"disk_uid", "slot", "generation", "result"}: "present", or the state that the key now has.
 */
int records_restore(const json_t *records, json_t **ret_results, struct error *err);
