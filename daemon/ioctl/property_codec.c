#include "daemon/ioctl/property_codec.h"

#define QUERY_BYTES 12
#define DESCRIPTOR_HEADER_BYTES 8
#define PROVISIONING_V1_BYTES 32

#define THIN_PROVISIONING_ENABLED 0x01
#define THIN_PROVISIONING_READ_ZEROS 0x02
#define UNMAP_GRANULARITY_ALIGNMENT_VALID 0x20

int property_query_decode(struct span input, struct property_query *ret_query, struct error *err)
{
    if (input.size_bytes < QUERY_BYTES)
        return fail_status(err, ERR_INVALID_REQUEST, STATUS_INFO_LENGTH_MISMATCH,
                           "the input has %zu bytes, and needs 12", input.size_bytes);
    *ret_query = (struct property_query){get_le32(input.bytes), get_le32(input.bytes + 4)};
    return 0;
}

static uint8_t *begin_descriptor(struct buffer *out, uint32_t size_bytes)
{
    uint8_t *fields = buffer_extend(out, size_bytes);

    put_le32(fields, size_bytes);
    put_le32(fields + 4, size_bytes);
    return fields;
}

static uint32_t bus_type(const char *transport)
{
    static const struct {
        const char *transport;
        uint32_t bus_type;
    } buses[] = {{"scsi", 1},    {"usb", 7},   {"sas", 10},  {"sata", 11},
                 {"virtio", 14}, {"loop", 15}, {"file", 15}, {"nvme", 17}};

    for (size_t i = 0; i < COUNT_OF(buses); i++)
        if (!strcmp(transport, buses[i].transport))
            return buses[i].bus_type;
    return 0;
}

static void encode_device(const struct drive_identity *identity, struct buffer *out)
{
    const char *strings[] = {identity->vendor, identity->model, identity->firmware,
                             identity->serial};

    put_le32(begin_descriptor(out, 40) + 28, bus_type(identity->transport));
    for (size_t i = 0; i < COUNT_OF(strings); i++) {
        if (!strings[i][0])
            continue;
        put_le32(out->bytes + 12 + 4 * i, (uint32_t)out->size_bytes);
        for (const char *letter = strings[i]; *letter; letter++)
            buffer_append(out, *letter & 0x80 ? "?" : letter, 1);
        buffer_extend(out, 1);
    }
    put_le32(out->bytes + 4, (uint32_t)out->size_bytes);
}

static void encode_provisioning(const struct disk_geometry *geometry, struct buffer *out)
{
    uint8_t *fields = begin_descriptor(out, 40);

    if (!geometry->can_trim)
        return;
    fields[8] = (uint8_t)(THIN_PROVISIONING_ENABLED |
                          (geometry->trim_reads_zeros ? THIN_PROVISIONING_READ_ZEROS : 0) |
                          (geometry->slab_alignment_bytes ? UNMAP_GRANULARITY_ALIGNMENT_VALID : 0));
    put_le64(fields + 16, geometry->slab_bytes);
    put_le64(fields + 24, geometry->slab_alignment_bytes);
    /* The dispatcher splits long ranges and long lists itself. */
    put_le32(fields + 32, UINT32_MAX);
    put_le32(fields + 36, UINT32_MAX);
}

int property_encode(uint32_t property_id, const struct disk_geometry *geometry,
                    const struct drive_identity *identity, struct buffer *out, struct error *err)
{
    if (property_id == PROPERTY_DEVICE) {
        encode_device(identity, out);
    } else if (property_id == PROPERTY_ACCESS_ALIGNMENT) {
        uint8_t *fields = begin_descriptor(out, 28);

        put_le32(fields + 16, geometry->sector_bytes);
        put_le32(fields + 20, geometry->physical_sector_bytes);
    } else if (property_id == PROPERTY_TRIM) {
        begin_descriptor(out, 12)[8] = geometry->can_trim;
    } else if (property_id == PROPERTY_PROVISIONING) {
        encode_provisioning(geometry, out);
    } else {
        return fail(err, ERR_NOT_SUPPORTED, "the property %u is not one of 0, 6, 8 and 11",
                    property_id);
    }
    return 0;
}

int property_fit(uint32_t property_id, size_t capacity_bytes, struct buffer *descriptor,
                 struct error *err)
{
    if (capacity_bytes >= descriptor->size_bytes)
        return 0;
    if (capacity_bytes < DESCRIPTOR_HEADER_BYTES) {
        descriptor->size_bytes = 0;
        return fail_status(err, ERR_INVALID_REQUEST, STATUS_BUFFER_TOO_SMALL,
                           "the output needs at least 8 bytes");
    }
    if (property_id == PROPERTY_PROVISIONING && capacity_bytes >= PROVISIONING_V1_BYTES) {
        put_le32(descriptor->bytes, PROVISIONING_V1_BYTES);
        put_le32(descriptor->bytes + 4, PROVISIONING_V1_BYTES);
        descriptor->size_bytes = PROVISIONING_V1_BYTES;
    } else {
        descriptor->size_bytes = DESCRIPTOR_HEADER_BYTES;
    }
    return 0;
}
