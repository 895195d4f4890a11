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
