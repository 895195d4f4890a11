/* What is kept of an answer, and what a retry is told when nothing was kept. */
#pragma once

#include "api/http/work.h"
#include "api/idempotency/ledger.h"

/* Copies the request's response into the entry, without any secret, and sets its state. */
void answer_keep(const struct request *request, struct entry *entry);
/* For an entry that took effect without an answer: replies with what it changed, as it is now. */
int answer_rebuild(struct work *work, const struct entry *entry, const char *disk_id,
                   struct error *err);
