/* The encoders against buffers built from the Windows SDK's own structure definitions. */
#include "tests/unit/runner.h"

#include "daemon/base/text.h"
#include "daemon/ioctl/band_codec.h"
#include "daemon/ioctl/dsm_codec.h"
#include "daemon/ioctl/property_codec.h"

#include <sodium.h>

#define VECTOR_COUNT 13

static json_t *load_vector(int index)
{
    AUTO_JSON json_t *file = json_load_file(SOURCE_DIR "/tests/unit/ioctl-vectors.json", 0, NULL);
    json_t *vectors = json_object_get(file, "vectors");

    ck_assert_uint_eq(json_array_size(vectors), VECTOR_COUNT);
    return json_incref(json_array_get(vectors, index));
}

static int64_t number(const json_t *values, const char *name)
{
    return json_integer_value(json_object_get(values, name));
}

static const char *text(const json_t *values, const char *name)
{
    return json_string_value(json_object_get(values, name));
}

static void from_hex(const char *hex, uint8_t *bytes, size_t size_bytes)
{
    ck_assert_int_eq(sodium_hex2bin(bytes, size_bytes, hex, strlen(hex), NULL, NULL, NULL), 0);
}

static void read_band_part(const json_t *part, const json_t *fixed, struct band_request *request)
{
    const char *name = text(part, "struct");
    const json_t *values = json_object_get(part, "values");
    bool is_new = request->code == IOCTL_CREATE_BAND ||
                  number(part, "at") == number(fixed, "NewAuthKeyOffset");

    if (!strcmp(name, "AUTH_KEY")) {
        *(is_new ? &request->has_new_key : &request->has_key) = true;
        *(is_new ? &request->new_key : &request->key) = span_of_string(text(values, "Key_ascii"));
    } else if (!strcmp(name, "BAND_LOCATION_INFO")) {
        request->has_location = true;
        request->location.range =
            (struct range){number(values, "BandStart"), number(values, "BandSize")};
        from_hex(text(values, "Metadata_hex"), request->location.metadata, BAND_TAG_BYTES);
    } else if (!strcmp(name, "BAND_SECURITY_INFO")) {
        request->has_security = true;
        request->security.read_lock = number(values, "ReadLock");
        request->security.write_lock = number(values, "WriteLock");
        from_hex(text(values, "Metadata_hex"), request->security.metadata, BAND_TAG_BYTES);
    } else {
        request->metadata = span_of_string(text(values, "ascii"));
    }
}

static void encode_dsm(const json_t *parts, const json_t *fixed, struct buffer *out)
{
    struct range range;
    struct dsm_request request = {number(fixed, "Action"), number(fixed, "Flags"), 0, &range};

    for (size_t i = 1; i < json_array_size(parts); i++) {
        const json_t *values = json_object_get(json_array_get(parts, i), "values");

        range = (struct range){number(values, "StartingOffset"), number(values, "LengthInBytes")};
        request.range_count += range.length_bytes > 0;
        request.allocation_version += number(values, "OutputVersion");
    }
    dsm_request_encode(&request, out);
}

/* The daemon only decodes these. */
static void encode_property_query(struct property_query query, struct buffer *out)
{
    uint8_t *fields = buffer_extend(out, 12);

    put_le32(fields, query.property_id);
    put_le32(fields + 4, query.query_type);
}

/* Builds the request from the vector's named fields alone. */
static void encode_vector(const json_t *vector, struct buffer *out)
{
    const json_t *parts = json_object_get(vector, "fields");
    const json_t *fixed = json_object_get(json_array_get(parts, 0), "values");
    struct band_request request = {
        .code = number(vector, "ioctl"),
        .flags = number(fixed, "Flags"),
        .band_id = number(fixed, "BandId"),
        .band_start_bytes = number(fixed, "BandStart"),
        .band_size_bytes = number(fixed, "BandSize"),
        .metadata_offset_bytes = number(fixed, "MetadataOffset"),
        .metadata.size_bytes = number(fixed, "MetadataSize"),
    };

    if (request.code == IOCTL_MANAGE_DATA_SET_ATTRIBUTES) {
        encode_dsm(parts, fixed, out);
    } else if (request.code == IOCTL_QUERY_PROPERTY) {
        encode_property_query(
            (struct property_query){number(fixed, "PropertyId"), number(fixed, "QueryType")}, out);
    } else {
        for (size_t i = 1; i < json_array_size(parts); i++)
            read_band_part(json_array_get(parts, i), fixed, &request);
        band_request_encode(&request, out);
    }
}

static int decode_and_encode(uint32_t code, struct span input, struct buffer *out,
                             struct error *err)
{
    CLEANUP(dsm_request_clear) struct dsm_request dsm = {0};
    struct property_query query;
    struct band_request band;

    if (code == IOCTL_MANAGE_DATA_SET_ATTRIBUTES) {
        if (dsm_request_decode(input, &dsm, err) < 0)
            return -1;
        if (dsm.allocation_version == ALLOCATION_V1)
            dsm.allocation_version = 0;
        dsm_request_encode(&dsm, out);
    } else if (code == IOCTL_QUERY_PROPERTY) {
        if (property_query_decode(input, &query, err) < 0)
            return -1;
        encode_property_query(query, out);
    } else {
        if (band_request_decode(code, input, &band, err) < 0)
            return -1;
        band_request_encode(&band, out);
    }
    return 0;
}

START_TEST(encoding_reproduces_the_vector)
{
    AUTO_JSON json_t *vector = load_vector(_i);
    AUTO_BUFFER struct buffer encoded = {0};
    struct error err;
    uint32_t code = 0;

    encode_vector(vector, &encoded);
    AUTO_FREE char *hex = hex_encode(buffer_span(&encoded));
    ck_assert_str_eq(hex, text(vector, "input_hex"));
    assert_ok(ioctl_code_parse(text(vector, "ioctl_name"), &code, &err));
    ck_assert_uint_eq(code, number(vector, "ioctl"));
}
END_TEST

START_TEST(decoding_keeps_every_field_and_refuses_every_truncation)
{
    AUTO_JSON json_t *vector = load_vector(_i);
    size_t size_bytes = number(vector, "input_length");
    AUTO_FREE uint8_t *input = xcalloc(size_bytes, 1);
    AUTO_BUFFER struct buffer again = {0};
    struct error err;

    from_hex(text(vector, "input_hex"), input, size_bytes);
    assert_ok(
        decode_and_encode(number(vector, "ioctl"), (struct span){input, size_bytes}, &again, &err));
    ck_assert_uint_eq(again.size_bytes, size_bytes);
    ck_assert_mem_eq(again.bytes, input, size_bytes);
    while (size_bytes-- > 0) {
        /* An exact copy, so that the sanitizer sees a read past the end. */
        AUTO_FREE uint8_t *cut = memcpy(xcalloc(size_bytes, 1), input, size_bytes);

        assert_fails(decode_and_encode(number(vector, "ioctl"), (struct span){cut, size_bytes},
                                       &again, &err),
                     ERR_INVALID_REQUEST);
    }
}
END_TEST

START_TEST(an_allocation_map_survives_both_versions)
{
    uint32_t version = _i ? ALLOCATION_V2 : ALLOCATION_V1;
    struct allocation_map map = {65536, 512, 33};
    struct allocation_map decoded;
    AUTO_BUFFER struct buffer output = {0};
    struct error err;

    allocation_encode(version, &map, &output)[4] = 1;
    ck_assert_uint_eq(output.size_bytes, _i ? 84 : 72);
    assert_ok(allocation_decode(buffer_span(&output), &decoded, &err));
    ck_assert_uint_eq(decoded.slab_bytes, 65536);
    ck_assert_uint_eq(decoded.delta_bytes, 512);
    ck_assert_uint_eq(decoded.bit_count, 33);
    ck_assert_mem_eq(decoded.bitmap.bytes, "\0\0\0\0\1\0\0\0", 8);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, encoding_reproduces_the_vector, 0, VECTOR_COUNT);
    tcase_add_loop_test(tests, decoding_keeps_every_field_and_refuses_every_truncation, 0,
                        VECTOR_COUNT);
    tcase_add_loop_test(tests, an_allocation_map_survives_both_versions, 0, 2);
}
