/* Disks and bands as the API shows them. */
#pragma once

#include "api/request.h"

/* From the disk's summary, so any thread may call it. */
json_t *disk_document(struct disk *disk);
/* The same as text, which is encoded only once for each summary. */
int disk_document_append(struct disk *disk, struct buffer *body, struct error *err);
json_t *band_document(const struct band *band, const struct disk_summary *summary);
/* All zero if the summary has no such band. */
struct band_custody band_custody(const struct disk_summary *summary, uint32_t band_id);
/* Adds "receipt", which is null where there was no evidence. */
void add_receipt(json_t *document, const struct call *call);
