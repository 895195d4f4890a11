/* Our area of the DataStore: two copies of the table, and two of each band's metadata store. */
#pragma once

#include "daemon/bands/opal/state.h"

#define OPAL_STORE_BYTES 1024

/* Loads the newest intact copy and repairs the other. Without one the table is empty. */
int opal_datastore_load(struct opal *opal, struct error *err);
/* Finds room for a first table. ERR_NOT_EMPTY rather than overwrite another tool's bytes. */
int opal_datastore_choose_area(struct opal *opal, struct error *err);
/*
 * Writes opal->table over the older copy and reads it back. A table without an intent then goes
 * to the other copy too, so that later damage to one cannot bring back an earlier state.
 */
int opal_datastore_save(struct opal *opal, const char *step, struct error *err);

int opal_store_read(struct opal *opal, uint32_t id, uint8_t ret_bytes[OPAL_STORE_BYTES],
                    struct error *err);
/* Replaces part of a band's store, all or nothing. */
int opal_store_write(struct opal *opal, uint32_t id, uint32_t offset_bytes, struct span bytes,
                     struct error *err);
/* Zeroes both copies; the caller then clears the entry's digest. */
int opal_store_wipe(struct opal *opal, uint32_t id, struct error *err);
