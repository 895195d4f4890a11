/* The checks that several control codes share. */
#include "daemon/ioctl/operation.h"

#include <inttypes.h>

int operation_require_bands(const struct operation *op, struct error *err)
{
    if (!op->view->capabilities.activated)
        return fail(err, ERR_NOT_ACTIVATED, "%s has no bands yet; POST /v1/disks/%s/activate first",
                    op->disk->id, op->disk->id);
    if (op->view->table_error.code) {
        *err = op->view->table_error;
        return -1;
    }
    return 0;
}

/* The first band that begins at or after the start: not the one that contains it. */
static const struct band *find_from(const struct band_table *table, uint64_t start_bytes)
{
    const struct band *found = NULL;

    for (size_t i = 1; i < table->count; i++) {
        uint64_t offset_bytes = table->bands[i].location.range.offset_bytes;

        if (offset_bytes >= start_bytes &&
            (!found || offset_bytes < found->location.range.offset_bytes))
            found = &table->bands[i];
    }
    return found;
}

int operation_select_band(const struct operation *op, struct band *ret_band, struct error *err)
{
    const struct band_table *table = &op->view->table;
    uint32_t id = op->request.band_id;
    int64_t start_bytes = op->request.band_start_bytes;

    if (operation_require_bands(op, err) < 0)
        return -1;
    if (id == BAND_ID_BY_START && start_bytes == BAND_START_GLOBAL)
        id = GLOBAL_BAND_ID;
    if (id == BAND_ID_BY_START ? start_bytes < 0 : id >= op->view->capabilities.max_band_count)
        return fail(err, ERR_INVALID_REQUEST,
                    "BandId %u with BandStart %" PRId64 " selects nothing; ids run up to %u", id,
                    start_bytes, op->view->capabilities.max_band_count - 1);

    const struct band *band =
        id == BAND_ID_BY_START ? find_from(table, (uint64_t)start_bytes) : band_find(table, id);
    if (!band)
        return fail(err, ERR_NOT_FOUND, "%s has no such band", op->disk->id);
    *ret_band = *band;
    return 0;
}

int operation_check_metadata(const struct operation *op, struct error *err)
{
    struct range range = {op->request.metadata_offset_bytes, op->request.metadata.size_bytes};

    if (!range_fits(range, op->view->capabilities.metadata_bytes))
        return fail(err, ERR_OUT_OF_RANGE,
                    "%zu bytes at offset %u do not fit a band's %u bytes of metadata",
                    op->request.metadata.size_bytes, op->request.metadata_offset_bytes,
                    op->view->capabilities.metadata_bytes);
    return 0;
}

int operation_check_key(const struct operation *op, struct span key, struct error *err)
{
    const struct band_capabilities *limits = &op->view->capabilities;

    if (key.size_bytes &&
        (key.size_bytes < limits->min_key_bytes || key.size_bytes > limits->max_key_bytes))
        return fail(err, ERR_INVALID_REQUEST, "the key has %zu bytes; %s takes from %u to %u",
                    key.size_bytes, op->disk->id, limits->min_key_bytes, limits->max_key_bytes);
    return 0;
}
