/* Checking the audit log for edited, removed and added entries. */
#pragma once

#include "daemon/base/mem.h"

/*
 * Gives {"intact", "entries", "last", "problems"}; a damaged log is a report, not an error.
 * `expected` may be NULL, or the "ID:HASH" of an entry, noted elsewhere, that must be present.
 * Holds the store only for a batch at a time, so the log may grow meanwhile.
 */
int audit_verify(const char *expected, json_t **ret_report, struct error *err);
