/*
 * Decodes the input as every IOCTL buffer there is. What a decoder accepts must come out the same
 * after encoding and decoding it again.
 */
#include "daemon/ioctl/band_codec.h"
#include "daemon/ioctl/dsm_codec.h"
#include "daemon/ioctl/property_codec.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void try_band_request(uint32_t code, struct span input)
{
    AUTO_BUFFER struct buffer first = {0};
    AUTO_BUFFER struct buffer second = {0};
    struct band_request request;
    struct error err;

    if (band_request_decode(code, input, &request, &err) < 0)
        return;
    band_request_encode(&request, &first);
    require(band_request_decode(code, buffer_span(&first), &request, &err) == 0);
    band_request_encode(&request, &second);
    require(span_equal(buffer_span(&first), buffer_span(&second)));
}

static void try_data_set(struct span input)
{
    CLEANUP(dsm_request_clear) struct dsm_request request = {0};
    CLEANUP(dsm_request_clear) struct dsm_request again = {0};
    AUTO_BUFFER struct buffer encoded = {0};
    struct error err;

    /* The daemon never sends a notification, so there is no encoder for its parameters. */
    if (dsm_request_decode(input, &request, &err) < 0 || request.action == DSM_ACTION_NOTIFICATION)
        return;
    dsm_request_encode(&request, &encoded);
    require(dsm_request_decode(buffer_span(&encoded), &again, &err) == 0);
    require(again.range_count == request.range_count && again.flags == request.flags &&
            !memcmp(again.ranges, request.ranges, again.range_count * sizeof *again.ranges));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    struct property_query query;
    struct allocation_map map;
    struct band_table table;
    struct error err;

    for (uint32_t code = IOCTL_ACTIVATE; code <= IOCTL_ERASE_ALL_BANDS; code += 4)
        try_band_request(code, input);
    try_band_request(IOCTL_ENUMERATE_BANDS, input);
    try_band_request(IOCTL_GET_BAND_METADATA, input);
    try_data_set(input);
    property_query_decode(input, &query, &err);
    band_table_decode(input, &table, &err);
    if (allocation_decode(input, &map, &err) == 0)
        require(map.bitmap.bytes + map.bitmap.size_bytes <= data + size);
    return 0;
}
