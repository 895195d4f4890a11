/* The control codes that only read: capabilities, bands, metadata, properties and length. */
#include "daemon/ioctl/operation.h"
#include "daemon/ioctl/property_codec.h"

/* An output of no bytes at all is a probe for the size. */
static int fit_output(struct ioctl *ioctl, struct error *err)
{
    size_t needed_bytes = ioctl->output.size_bytes;

    if (needed_bytes <= ioctl->output_capacity_bytes)
        return 0;
    ioctl->output.size_bytes = 0;
    ioctl->information = ioctl->output_capacity_bytes ? 0 : needed_bytes;
    return fail_status(err, ERR_INVALID_REQUEST,
                       ioctl->information ? STATUS_BUFFER_OVERFLOW : STATUS_BUFFER_TOO_SMALL,
                       "the output needs %zu bytes", needed_bytes);
}

int handle_query_capabilities(struct operation *op, struct error *err)
{
    band_capabilities_encode(&op->view->capabilities, &op->ioctl->output);
    return fit_output(op->ioctl, err);
}

static int select_one(const struct operation *op, struct band *ret_band, struct error *err)
{
    const struct band_request *request = &op->request;
    int64_t sector_bytes = op->disk->geometry.sector_bytes;
    bool searching = request->band_id == BAND_ID_BY_START && request->band_start_bytes >= 0;

    if (request->band_id != BAND_ID_BY_START && request->band_size_bytes)
        return fail(err, ERR_INVALID_REQUEST, "BandSize must be 0 when selecting by id");
    if (searching && (request->band_size_bytes < 0 || request->band_size_bytes % sector_bytes ||
                      request->band_start_bytes % sector_bytes))
        return fail(err, ERR_MISALIGNED, "BandStart and BandSize must be multiples of %d",
                    (int)sector_bytes);
    if (searching && op->view->table.count == 1) {
        *ret_band = op->view->table.bands[0];
        return 0;
    }
    if (operation_select_band(op, ret_band, err) < 0)
        return -1;
    if (searching && request->band_size_bytes &&
        (uint64_t)request->band_size_bytes != ret_band->location.range.length_bytes)
        return fail(err, ERR_NOT_FOUND, "%s has another size", band_name(ret_band).text);
    return 0;
}

int handle_enumerate_bands(struct operation *op, struct error *err)
{
    bool with_cipher = op->request.flags & ENUMBANDS_REPORT_CRYPTO_ALGO;
    const char *cipher_oid = with_cipher ? op->view->capabilities.cipher_oid : NULL;
    struct band band;

    if (operation_require_bands(op, err) < 0)
        return -1;
    if (op->request.flags & ENUMBANDS_ENUM_ALL_BANDS) {
        band_table_encode(op->view->table.bands, op->view->table.count, cipher_oid,
                          &op->ioctl->output);
    } else {
        if (select_one(op, &band, err) < 0)
            return -1;
        band_table_encode(&band, 1, cipher_oid, &op->ioctl->output);
    }
    return fit_output(op->ioctl, err);
}

int handle_get_metadata(struct operation *op, struct error *err)
{
    struct provider *provider = op->disk->provider;
    uint32_t size_bytes = (uint32_t)op->request.metadata.size_bytes;
    struct band band;

    if (operation_select_band(op, &band, err) < 0 || operation_check_metadata(op, err) < 0)
        return -1;
    if (op->ioctl->output_capacity_bytes < size_bytes)
        return fail_status(err, ERR_INVALID_REQUEST, STATUS_INVALID_BUFFER_SIZE,
                           "the output needs %u bytes", size_bytes);
    if (provider->ops->read_metadata(provider, band.id, op->request.metadata_offset_bytes,
                                     buffer_extend(&op->ioctl->output, size_bytes), size_bytes,
                                     err) < 0) {
        op->ioctl->output.size_bytes = 0;
        return -1;
    }
    return 0;
}

int handle_query_property(struct operation *op, struct error *err)
{
    struct ioctl *ioctl = op->ioctl;
    struct property_query query;

    if (property_query_decode(ioctl->input, &query, err) < 0)
        return -1;
    if (query.query_type != PROPERTY_STANDARD_QUERY && query.query_type != PROPERTY_EXISTS_QUERY)
        return fail(err, ERR_NOT_SUPPORTED, "the query type %u is neither 0 nor 1",
                    query.query_type);
    if (property_encode(query.property_id, &op->disk->geometry, &op->disk->identity, &ioctl->output,
                        err) < 0)
        return -1;
    if (query.query_type == PROPERTY_EXISTS_QUERY) {
        ioctl->output.size_bytes = 0;
        return 0;
    }
    return property_fit(query.property_id, ioctl->output_capacity_bytes, &ioctl->output, err);
}

int handle_get_length(struct operation *op, struct error *err)
{
    if (op->ioctl->output_capacity_bytes < 8)
        return fail_status(err, ERR_INVALID_REQUEST, STATUS_BUFFER_TOO_SMALL,
                           "the output needs 8 bytes");
    put_le64(buffer_extend(&op->ioctl->output, 8), op->disk->geometry.size_bytes);
    return 0;
}
