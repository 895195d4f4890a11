/* Erase evidence from a drive that encrypts by itself, read past the page cache. */
#pragma once

#include "daemon/bands/evidence.h"
#include "daemon/drivers/driver.h"

/*
 * Adds up to `limit` written sectors from all over the pieces. Blank ones are left out, since a
 * drive may show those as blank under any media key.
 */
int opal_sample_before(struct driver *driver, const struct range *pieces, size_t piece_count,
                       size_t limit, struct erase_evidence *evidence, struct error *err);
/* Reads the same sectors again. After a failure the evidence has no samples. */
int opal_sample_after(struct driver *driver, struct erase_evidence *evidence, struct error *err);
