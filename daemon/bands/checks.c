#include "daemon/bands/checks.h"

#include <inttypes.h>

static int check_multiple(const char *name, uint64_t value_bytes, uint64_t unit_bytes,
                          uint64_t first_bytes, struct error *err)
{
    if (value_bytes < first_bytes)
        return fail(err, ERR_MISALIGNED,
                    "%s %" PRIu64 " is below %" PRIu64
                    ", the nearest valid value; the granularity is %" PRIu64 " bytes",
                    name, value_bytes, first_bytes, unit_bytes);
    uint64_t below_bytes = first_bytes + round_down(value_bytes - first_bytes, unit_bytes);
    if (below_bytes != value_bytes)
        return fail(err, ERR_MISALIGNED,
                    "%s %" PRIu64 " does not fit the granularity of %" PRIu64
                    " bytes; the nearest valid values are %" PRIu64 " and %" PRIu64,
                    name, value_bytes, unit_bytes, below_bytes, below_bytes + unit_bytes);
    return 0;
}

int range_check(struct range range, uint64_t size_bytes, uint64_t unit_bytes, uint64_t first_bytes,
                struct error *err)
{
    if (!range.length_bytes)
        return fail(err, ERR_INVALID_REQUEST, "length is 0; it must be at least %" PRIu64,
                    unit_bytes);
    if (!range_fits(range, size_bytes))
        return fail(err, ERR_OUT_OF_RANGE,
                    "offset %" PRId64 " with length %" PRId64
                    " does not lie within the disk's %" PRIu64 " bytes",
                    (int64_t)range.offset_bytes, (int64_t)range.length_bytes, size_bytes);
    if (check_multiple("offset", range.offset_bytes, unit_bytes, first_bytes, err) < 0)
        return -1;
    return check_multiple("length", range.length_bytes, unit_bytes, unit_bytes, err);
}

int band_check_overlap(const struct band_table *table, const struct band *band, struct error *err)
{
    for (size_t i = 1; i < table->count; i++) {
        struct range other = table->bands[i].location.range;

        if (table->bands[i].id != band->id && range_overlaps(other, band->location.range))
            return fail(err, ERR_OVERLAP,
                        "the range overlaps %s, which runs from byte %" PRIu64 " to %" PRIu64,
                        band_name(&table->bands[i]).text, other.offset_bytes, range_end(other));
    }
    return 0;
}

int band_check_locks(const struct band_security *security, bool has_write_only_lock,
                     struct error *err)
{
    if (security->read_lock == LOCK_LOCKED && security->write_lock != LOCK_LOCKED &&
        !has_write_only_lock)
        return fail(err, ERR_NOT_SUPPORTED,
                    "this drive cannot make a band writable but not readable; lock both, or only "
                    "writes");
    return 0;
}
