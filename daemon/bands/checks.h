/* The rules for a range and a band, which hold whatever the provider. */
#pragma once

#include "daemon/bands/band.h"

/*
 * Fails unless the range is not empty, lies on a disk of that size, and starts and ends on the grid
 * of `first_bytes` plus multiples of `unit_bytes`. The error gives the nearest valid values.
 */
int range_check(struct range range, uint64_t size_bytes, uint64_t unit_bytes, uint64_t first_bytes,
                struct error *err);
/* ERR_OVERLAP if the band overlaps one of the table that has another id. */
int band_check_overlap(const struct band_table *table, const struct band *band, struct error *err);
int band_check_locks(const struct band_security *security, bool has_write_only_lock,
                     struct error *err);
