/* Erase receipts, signed with the host's Ed25519 key. */
#pragma once

#include "daemon/auth/caller.h"
#include "daemon/bands/band.h"
#include "daemon/bands/evidence.h"
#include "daemon/drivers/driver.h"

struct erasure {
    const struct caller *caller;
    const char *action; /* "band.erase", "band.delete" or "disk.revert" */
    const char *disk_id;
    const char *disk_uid;
    const struct drive_identity *identity;
    const struct band *band; /* as it was; NULL for the whole disk */
    const struct range *ranges;
    size_t range_count;
    const struct erase_evidence *evidence;
};

/* Refuses unless there are samples and every one changed. Keeps a copy of the receipt. */
int receipt_issue(const struct erasure *erasure, json_t **ret_receipt, struct error *err);

/* {"algorithm", "public_key", "public_key_pem"} of this host. */
json_t *receipt_public_key(void);

#define RECEIPT_PUBLIC_KEY_BYTES 32

/* Reads a public key in base64 or PEM. */
int receipt_parse_public_key(const char *text, uint8_t ret_key[RECEIPT_PUBLIC_KEY_BYTES],
                             struct error *err);
/* ERR_NOT_VERIFIED unless that key signed exactly this receipt. Needs no state directory. */
int receipt_verify(json_t *receipt, const uint8_t public_key[RECEIPT_PUBLIC_KEY_BYTES],
                   struct error *err);
