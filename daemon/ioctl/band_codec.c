#include "daemon/ioctl/band_codec.h"

#include "daemon/ioctl/wire.h"

#define INFO_BYTES 56 /* BAND_LOCATION_INFO and BAND_SECURITY_INFO alike */
#define KEY_HEADER_BYTES 4
#define CAPABILITIES_BYTES 40
#define TABLE_HEADER_BYTES 16
#define TABLE_ENTRY_BYTES 120
#define ENTRY_LOCATION_AT 8
#define ENTRY_SECURITY_AT 64

#define CAPS_ACTIVATED 1U
#define CAPS_BANDCROSSING_SUPPORTED 2U
#define CAPS_SID_SECURED 4U
#define MEDIAKEY_PROTECTEDBY_AUTHKEY 2
#define ALGO_ID_TYPE_OID_STRING 1

enum part {
    PART_NONE,
    PART_KEY,
    PART_NEW_KEY,
    PART_LOCATION,
    PART_SECURITY,
    PART_METADATA,
};

/* Where the fields of a parameter structure are. StructSize is at 0, so 0 means "no such field". */
struct layout {
    uint32_t code;
    uint32_t size_bytes;
    uint32_t known_flags;
    uint8_t flags_at;
    uint8_t reserved_at;
    uint8_t id_at; /* BandStart follows it */
    uint8_t band_size_at;
    uint8_t metadata_at; /* MetadataOffset; MetadataSize follows it */
    uint8_t offsets_at;  /* the offsets of the parts, one after another */
    enum part parts[3];
};

#define SELECTING .flags_at = 4, .reserved_at = 8, .id_at = 12, .offsets_at = 24

static const struct layout layouts[] = {
    {IOCTL_ACTIVATE, 12, ACTIVATE_DISABLE_SID | ACTIVATE_IGNORE_POLICY, .flags_at = 4,
     .offsets_at = 8, .parts = {PART_KEY}},
    {IOCTL_REVERT, 12, REVERT_PSID_AUTHKEY, .flags_at = 4, .offsets_at = 8, .parts = {PART_KEY}},
    {IOCTL_ENUMERATE_BANDS, 32, ENUMBANDS_ENUM_ALL_BANDS | ENUMBANDS_REPORT_CRYPTO_ALGO,
     .flags_at = 4, .reserved_at = 8, .id_at = 12, .band_size_at = 24},
    {IOCTL_CREATE_BAND, 20, AUTHKEY_CACHING_ENABLED, .flags_at = 4, .offsets_at = 8,
     .parts = {PART_LOCATION, PART_SECURITY, PART_NEW_KEY}},
    {IOCTL_SET_BAND_LOCATION, 24, .id_at = 4, .offsets_at = 16, .parts = {PART_KEY, PART_LOCATION}},
    {IOCTL_SET_BAND_SECURITY, 40, AUTHKEY_CACHING_ENABLED, SELECTING,
     .parts = {PART_KEY, PART_NEW_KEY, PART_SECURITY}},
    {IOCTL_GET_BAND_METADATA, 24, .id_at = 4, .metadata_at = 16},
    {IOCTL_SET_BAND_METADATA, 32, .id_at = 4, .metadata_at = 16, .offsets_at = 24,
     .parts = {PART_METADATA, PART_KEY}},
    {IOCTL_DELETE_BAND, 32, DELBAND_ERASE_BEFORE_DELETE, SELECTING, .parts = {PART_KEY}},
    {IOCTL_ERASE_BAND, 32, AUTHKEY_CACHING_ENABLED, SELECTING, .parts = {PART_NEW_KEY}},
    {IOCTL_SET_SID, 12, .offsets_at = 4, .parts = {PART_KEY, PART_NEW_KEY}},
};

/* NULL for a request without input. */
static const struct layout *find_layout(uint32_t code)
{
    for (size_t i = 0; i < COUNT_OF(layouts); i++)
        if (layouts[i].code == code)
            return &layouts[i];
    return NULL;
}

static void put_location(uint8_t *info, const struct band_location *location)
{
    put_le32(info, INFO_BYTES);
    put_le64(info + 8, location->range.offset_bytes);
    put_le64(info + 16, location->range.length_bytes);
    memcpy(info + 24, location->metadata, BAND_TAG_BYTES);
}

static void put_security(uint8_t *info, const struct band_security *security)
{
    put_le32(info, INFO_BYTES);
    put_le32(info + 4, security->read_lock);
    put_le32(info + 8, security->write_lock);
    memcpy(info + 24, security->metadata, BAND_TAG_BYTES);
}

static uint32_t append_key(struct buffer *out, struct span key)
{
    uint32_t at = wire_append(out, KEY_HEADER_BYTES, 4);

    put_le32(out->bytes + at, (uint32_t)key.size_bytes);
    buffer_append(out, key.bytes, key.size_bytes);
    return at;
}

/* Returns the offset of the part, or 0 if the request lacks it. */
static uint32_t append_part(const struct band_request *request, enum part part, struct buffer *out)
{
    uint32_t at = 0;

    if (part == PART_KEY && request->has_key) {
        at = append_key(out, request->key);
    } else if (part == PART_NEW_KEY && request->has_new_key) {
        at = append_key(out, request->new_key);
    } else if (part == PART_LOCATION && request->has_location) {
        at = wire_append(out, INFO_BYTES, 8);
        put_location(out->bytes + at, &request->location);
    } else if (part == PART_SECURITY && request->has_security) {
        at = wire_append(out, INFO_BYTES, 4);
        put_security(out->bytes + at, &request->security);
    } else if (part == PART_METADATA) {
        at = (uint32_t)out->size_bytes;
        buffer_append(out, request->metadata.bytes, request->metadata.size_bytes);
    }
    return at;
}

void band_request_encode(const struct band_request *request, struct buffer *out)
{
    const struct layout *layout = find_layout(request->code);

    if (!layout)
        return;
    uint8_t *fixed = buffer_extend(out, layout->size_bytes);
    put_le32(fixed, layout->size_bytes);
    if (layout->flags_at)
        put_le32(fixed + layout->flags_at, request->flags);
    if (layout->id_at) {
        put_le32(fixed + layout->id_at, request->band_id);
        put_le64(fixed + layout->id_at + 4, (uint64_t)request->band_start_bytes);
    }
    if (layout->band_size_at)
        put_le64(fixed + layout->band_size_at, (uint64_t)request->band_size_bytes);
    if (layout->metadata_at) {
        put_le32(fixed + layout->metadata_at, request->metadata_offset_bytes);
        put_le32(fixed + layout->metadata_at + 4, (uint32_t)request->metadata.size_bytes);
    }
    for (size_t i = 0; i < COUNT_OF(layout->parts) && layout->parts[i]; i++) {
        uint32_t at = append_part(request, layout->parts[i], out);

        put_le32(out->bytes + layout->offsets_at + 4 * i, at);
    }
}

static int check_struct_size(const uint8_t *structure, uint32_t size_bytes, struct error *err)
{
    if (get_le32(structure) != size_bytes)
        return fail(err, ERR_INVALID_REQUEST, "StructSize is %u, and must be %u",
                    get_le32(structure), size_bytes);
    return 0;
}

static int get_location(const uint8_t *info, struct band_location *ret_location, struct error *err)
{
    if (check_struct_size(info, INFO_BYTES, err) < 0)
        return fail_within(err, "BAND_LOCATION_INFO");
    if (get_le32(info + 4))
        return fail(err, ERR_INVALID_REQUEST, "BAND_LOCATION_INFO: Reserved must be 0");
    ret_location->range = (struct range){get_le64(info + 8), get_le64(info + 16)};
    memcpy(ret_location->metadata, info + 24, BAND_TAG_BYTES);
    return 0;
}

static int get_lock(const uint8_t *field, enum lock_state *ret_lock, struct error *err)
{
    uint32_t value = get_le32(field);

    if (value < LOCK_ALWAYS_UNLOCKED || value > LOCK_LOCKED)
        return fail(err, ERR_INVALID_REQUEST, "%u is not a lock state; use 1, 2 or 3", value);
    *ret_lock = (enum lock_state)value;
    return 0;
}

static int get_security(const uint8_t *info, struct band_security *ret_security, struct error *err)
{
    if (check_struct_size(info, INFO_BYTES, err) < 0 ||
        get_lock(info + 4, &ret_security->read_lock, err) < 0 ||
        get_lock(info + 8, &ret_security->write_lock, err) < 0)
        return fail_within(err, "BAND_SECURITY_INFO");
    memcpy(ret_security->metadata, info + 24, BAND_TAG_BYTES);
    return 0;
}

static int get_key(struct span input, size_t fixed_bytes, uint32_t at, struct span *ret_key,
                   struct error *err)
{
    const uint8_t *header = NULL;

    if (wire_part(input, fixed_bytes, (struct range){at, KEY_HEADER_BYTES}, "AUTH_KEY", &header,
                  err) < 0)
        return -1;
    ret_key->size_bytes = get_le32(header);
    return wire_part(input, fixed_bytes,
                     (struct range){(uint64_t)at + KEY_HEADER_BYTES, ret_key->size_bytes},
                     "the key of an AUTH_KEY", &ret_key->bytes, err);
}

static int decode_part(struct span input, size_t fixed_bytes, enum part part, uint32_t at,
                       struct band_request *request, struct error *err)
{
    const uint8_t *info = NULL;

    if (part == PART_METADATA && (at || request->metadata.size_bytes))
        return wire_part(input, fixed_bytes, (struct range){at, request->metadata.size_bytes},
                         "the metadata", &request->metadata.bytes, err);
    if (!at && part != PART_LOCATION)
        return 0;
    if (part == PART_KEY) {
        request->has_key = true;
        return get_key(input, fixed_bytes, at, &request->key, err);
    }
    if (part == PART_NEW_KEY) {
        request->has_new_key = true;
        return get_key(input, fixed_bytes, at, &request->new_key, err);
    }
    if (wire_part(input, fixed_bytes, (struct range){at, INFO_BYTES},
                  part == PART_LOCATION ? "BAND_LOCATION_INFO" : "BAND_SECURITY_INFO", &info,
                  err) < 0)
        return -1;
    if (part == PART_LOCATION) {
        request->has_location = true;
        return get_location(info, &request->location, err);
    }
    if (get_le32(info + 12) || get_le64(info + 16))
        return fail(err, ERR_INVALID_REQUEST, "the algorithm fields must be 0 in an input");
    request->has_security = true;
    return get_security(info, &request->security, err);
}

static int decode_fixed(const struct layout *layout, struct span input,
                        struct band_request *request, struct error *err)
{
    const uint8_t *fixed = input.bytes;

    if (input.size_bytes < layout->size_bytes)
        return fail_status(err, ERR_INVALID_REQUEST, STATUS_INVALID_BUFFER_SIZE,
                           "the input has %zu bytes, and needs at least %u", input.size_bytes,
                           layout->size_bytes);
    if (check_struct_size(fixed, layout->size_bytes, err) < 0)
        return -1;
    request->flags = layout->flags_at ? get_le32(fixed + layout->flags_at) : 0;
    if (request->flags & ~layout->known_flags)
        return fail(err, ERR_INVALID_REQUEST, "Flags 0x%X has an unknown flag", request->flags);
    /* An old document omits Reserved; a buffer built from it would select the global band. */
    if (layout->reserved_at && get_le32(fixed + layout->reserved_at))
        return fail(err, ERR_INVALID_REQUEST, "Reserved must be 0; BandId is at offset %u",
                    layout->id_at);
    if (layout->id_at) {
        request->band_id = get_le32(fixed + layout->id_at);
        request->band_start_bytes = (int64_t)get_le64(fixed + layout->id_at + 4);
    }
    if (layout->band_size_at)
        request->band_size_bytes = (int64_t)get_le64(fixed + layout->band_size_at);
    if (layout->metadata_at) {
        request->metadata_offset_bytes = get_le32(fixed + layout->metadata_at);
        request->metadata.size_bytes = get_le32(fixed + layout->metadata_at + 4);
    }
    return 0;
}

int band_request_decode(uint32_t code, struct span input, struct band_request *ret_request,
                        struct error *err)
{
    const struct layout *layout = find_layout(code);

    *ret_request = (struct band_request){.code = code};
    if (!layout)
        return 0;
    if (decode_fixed(layout, input, ret_request, err) < 0)
        return -1;
    for (size_t i = 0; i < COUNT_OF(layout->parts) && layout->parts[i]; i++)
        if (decode_part(input, layout->size_bytes, layout->parts[i],
                        get_le32(input.bytes + layout->offsets_at + 4 * i), ret_request, err) < 0)
            return -1;
    if (code == IOCTL_SET_BAND_SECURITY && ret_request->new_key.bytes == ret_request->key.bytes)
        ret_request->has_new_key = false;
    return 0;
}

void band_capabilities_encode(const struct band_capabilities *capabilities, struct buffer *out)
{
    uint8_t *fields = buffer_extend(out, CAPABILITIES_BYTES);

    put_le32(fields, CAPABILITIES_BYTES);
    put_le32(fields + 4, (capabilities->activated ? CAPS_ACTIVATED : 0) |
                             (capabilities->band_crossing ? CAPS_BANDCROSSING_SUPPORTED : 0) |
                             (capabilities->sid_secured ? CAPS_SID_SECURED : 0));
    put_le64(fields + 8, MEDIAKEY_PROTECTEDBY_AUTHKEY);
    put_le32(fields + 16, capabilities->min_key_bytes);
    put_le32(fields + 20, capabilities->max_key_bytes);
    put_le32(fields + 24, capabilities->max_band_count);
    put_le32(fields + 32, capabilities->metadata_bytes);
}

void band_table_encode(const struct band *bands, size_t count, const char *cipher_oid,
                       struct buffer *out)
{
    size_t oid_at = TABLE_HEADER_BYTES + count * TABLE_ENTRY_BYTES;
    size_t oid_bytes = cipher_oid ? strlen(cipher_oid) + 1 : 0;
    uint8_t *table = buffer_extend(out, oid_at);

    put_le32(table, TABLE_HEADER_BYTES);
    put_le32(table + 4, TABLE_HEADER_BYTES);
    put_le32(table + 8, (uint32_t)count);
    put_le32(table + 12, TABLE_ENTRY_BYTES);
    for (size_t i = 0; i < count; i++) {
        uint8_t *entry = table + TABLE_HEADER_BYTES + i * TABLE_ENTRY_BYTES;
        uint8_t *security = entry + ENTRY_SECURITY_AT;

        put_le32(entry, bands[i].id);
        put_location(entry + ENTRY_LOCATION_AT, &bands[i].location);
        put_security(security, &bands[i].security);
        if (cipher_oid) {
            /* Every entry points at one string, each from its own security info. */
            put_le32(security + 12, ALGO_ID_TYPE_OID_STRING);
            put_le32(security + 16, (uint32_t)(table + oid_at - security));
            put_le32(security + 20, (uint32_t)oid_bytes);
        }
    }
    buffer_append(out, cipher_oid, oid_bytes);
}

int band_table_decode(struct span output, struct band_table *ret_table, struct error *err)
{
    const uint8_t *entry = NULL;

    if (output.size_bytes < TABLE_HEADER_BYTES || get_le32(output.bytes + 8) > MAX_BAND_COUNT ||
        get_le32(output.bytes + 12) < TABLE_ENTRY_BYTES)
        return fail(err, ERR_CORRUPT, "the answer is not a BAND_TABLE");
    uint64_t entry_bytes = get_le32(output.bytes + 12);
    ret_table->count = get_le32(output.bytes + 8);
    if (wire_part(output, TABLE_HEADER_BYTES,
                  (struct range){get_le32(output.bytes + 4), ret_table->count * entry_bytes},
                  "the band table", &entry, err) < 0)
        return -1;
    for (size_t i = 0; i < ret_table->count; i++, entry += entry_bytes) {
        struct band *band = &ret_table->bands[i];

        *band = (struct band){.id = get_le32(entry)};
        if (get_location(entry + ENTRY_LOCATION_AT, &band->location, err) < 0 ||
            get_security(entry + ENTRY_SECURITY_AT, &band->security, err) < 0)
            return -1;
    }
    return 0;
}
