#include "daemon/ioctl/dsm_codec.h"

#include "daemon/ioctl/wire.h"

#define INPUT_HEADER_BYTES 28
#define OUTPUT_HEADER_BYTES 36
#define STATE_PARAMETERS_BYTES 16
#define STATE_PARAMETERS_VERSION 1
#define NOTIFICATION_HEADER_BYTES 12
#define GUID_BYTES 16
#define NOTIFY_FLAG_BEGIN 1
#define NOTIFY_FLAG_END 2

void dsm_request_encode(const struct dsm_request *request, struct buffer *out)
{
    uint8_t *header = buffer_extend(out, INPUT_HEADER_BYTES);

    put_le32(header, INPUT_HEADER_BYTES);
    put_le32(header + 4, request->action);
    put_le32(header + 8, request->flags);
    if (request->allocation_version) {
        uint32_t at = wire_append(out, STATE_PARAMETERS_BYTES, 4);

        put_le32(out->bytes + 12, at);
        put_le32(out->bytes + 16, STATE_PARAMETERS_BYTES);
        put_le32(out->bytes + at, STATE_PARAMETERS_VERSION);
        put_le32(out->bytes + at + 4, STATE_PARAMETERS_BYTES);
        put_le32(out->bytes + at + 12, request->allocation_version);
    }
    if (request->range_count) {
        uint32_t at = wire_append(out, request->range_count * DSM_RANGE_BYTES, 8);

        put_le32(out->bytes + 20, at);
        put_le32(out->bytes + 24, (uint32_t)(request->range_count * DSM_RANGE_BYTES));
        for (size_t i = 0; i < request->range_count; i++, at += DSM_RANGE_BYTES) {
            put_le64(out->bytes + at, request->ranges[i].offset_bytes);
            put_le64(out->bytes + at + 8, request->ranges[i].length_bytes);
        }
    }
}

/* An absent block has both its offset and its length 0. */
static int find_block(struct span input, struct range place, const char *name,
                      struct span *ret_block, struct error *err)
{
    *ret_block = (struct span){NULL, place.length_bytes};
    if (!place.offset_bytes && !place.length_bytes)
        return 0;
    if (!place.length_bytes)
        return fail(err, ERR_INVALID_REQUEST, "%s has an offset but no length", name);
    return wire_part(input, INPUT_HEADER_BYTES, place, name, &ret_block->bytes, err);
}

static int decode_allocation_parameters(struct span block, struct dsm_request *request,
                                        struct error *err)
{
    request->allocation_version = ALLOCATION_V1;
    /* The class driver ignores a block that it does not recognise. */
    if (block.size_bytes < STATE_PARAMETERS_BYTES ||
        get_le32(block.bytes) != STATE_PARAMETERS_VERSION ||
        get_le32(block.bytes + 4) < STATE_PARAMETERS_BYTES)
        return 0;
    request->allocation_version = get_le32(block.bytes + 12);
    if (request->allocation_version != ALLOCATION_V1 &&
        request->allocation_version != ALLOCATION_V2)
        return fail(err, ERR_INVALID_REQUEST, "OutputVersion is %u, and must be 32 or 40",
                    request->allocation_version);
    return 0;
}

static int check_notification_parameters(struct span block, struct error *err)
{
    if (block.size_bytes < NOTIFICATION_HEADER_BYTES + GUID_BYTES)
        return fail(err, ERR_INVALID_REQUEST, "a notification needs a parameter block with a GUID");
    uint32_t flags = get_le32(block.bytes + 4);
    uint64_t guid_count = get_le32(block.bytes + 8);
    uint64_t size_bytes = NOTIFICATION_HEADER_BYTES + GUID_BYTES * guid_count;

    if (!guid_count || get_le32(block.bytes) != size_bytes || size_bytes > block.size_bytes)
        return fail(err, ERR_INVALID_REQUEST,
                    "a notification's Size must be 12 plus 16 for each GUID, within its block");
    if (flags != NOTIFY_FLAG_BEGIN && flags != NOTIFY_FLAG_END)
        return fail(err, ERR_INVALID_REQUEST, "a notification's Flags must be 1 or 2, not %u",
                    flags);
    return 0;
}

static int decode_parameters(struct span block, struct dsm_request *request, struct error *err)
{
    uint32_t known_flags = DSM_FLAG_ENTIRE_DATA_SET_RANGE;

    if (request->action == DSM_ACTION_TRIM)
        known_flags |= DSM_FLAG_TRIM_NOT_FS_ALLOCATED | DSM_FLAG_TRIM_BYPASS_RZAT;
    if (request->action == DSM_ACTION_ALLOCATION)
        known_flags |= DSM_FLAG_ALLOCATION_CONSOLIDATEABLE_ONLY;
    if (request->flags & ~known_flags)
        return fail(err, ERR_INVALID_REQUEST, "Flags 0x%X has a flag that this action lacks",
                    request->flags);
    if (request->action == DSM_ACTION_ALLOCATION)
        return decode_allocation_parameters(block, request, err);
    if (request->action == DSM_ACTION_NOTIFICATION)
        return check_notification_parameters(block, err);
    if (block.size_bytes)
        return fail(err, ERR_INVALID_REQUEST, "this action takes no parameter block");
    return 0;
}

static int decode_ranges(struct span block, struct dsm_request *request, struct error *err)
{
    size_t count = block.size_bytes / DSM_RANGE_BYTES;

    if (!count == !(request->flags & DSM_FLAG_ENTIRE_DATA_SET_RANGE))
        return fail(err, ERR_INVALID_REQUEST, "give either ranges or the entire-range flag");
    if (request->action == DSM_ACTION_ALLOCATION && count > 1)
        return fail(err, ERR_INVALID_REQUEST, "an allocation query takes one range, not %zu",
                    count);
    request->ranges = xcalloc(count, sizeof *request->ranges);
    request->range_count = count;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *entry = block.bytes + i * DSM_RANGE_BYTES;

        request->ranges[i] = (struct range){get_le64(entry), get_le64(entry + 8)};
    }
    return 0;
}

static bool is_handled(uint32_t action)
{
    return action == DSM_ACTION_TRIM || action == DSM_ACTION_WRITE_ZEROES ||
           action == DSM_ACTION_NOTIFICATION || action == DSM_ACTION_ALLOCATION;
}

int dsm_request_decode(struct span input, struct dsm_request *ret_request, struct error *err)
{
    struct span parameters;
    struct span ranges;

    *ret_request = (struct dsm_request){0};
    if (input.size_bytes < INPUT_HEADER_BYTES || get_le32(input.bytes) != INPUT_HEADER_BYTES)
        return fail(err, ERR_INVALID_REQUEST,
                    "the input must start with a header whose Size is 28");
    ret_request->action = get_le32(input.bytes + 4);
    ret_request->flags = get_le32(input.bytes + 8);
    /* There is no lower driver to pass a non-destructive action to, so that fails as well. */
    if (!is_handled(ret_request->action))
        return fail_status(err, ERR_NOT_SUPPORTED, STATUS_INVALID_DEVICE_REQUEST,
                           "the action 0x%08X is not supported", ret_request->action);

    struct range parameters_at = {get_le32(input.bytes + 12), get_le32(input.bytes + 16)};
    struct range ranges_at = {get_le32(input.bytes + 20), get_le32(input.bytes + 24)};
    if (find_block(input, parameters_at, "the parameter block", &parameters, err) < 0 ||
        find_block(input, ranges_at, "the range block", &ranges, err) < 0)
        return -1;
    if (ranges_at.offset_bytes % 8 || ranges_at.length_bytes % DSM_RANGE_BYTES)
        return fail(err, ERR_INVALID_REQUEST,
                    "the range block must start at a multiple of 8, and be a multiple of 16 long");
    if (range_overlaps(parameters_at, ranges_at))
        return fail(err, ERR_INVALID_REQUEST, "the parameter block and the range block overlap");
    if (decode_parameters(parameters, ret_request, err) < 0)
        return -1;
    return decode_ranges(ranges, ret_request, err);
}

void dsm_request_clear(struct dsm_request *request)
{
    free(TAKE(request->ranges));
}

static uint32_t word_count(uint32_t bit_count)
{
    return (uint32_t)(round_up(bit_count, 32) / 32);
}

/* V1 goes where the class driver puts it; V2 is aligned, as the SDK's own readers demand. */
static uint32_t state_offset_bytes(uint32_t version)
{
    return version == ALLOCATION_V1 ? OUTPUT_HEADER_BYTES : 40;
}

/* The two versions differ only in the width of SlabOffsetDeltaInBytes, which precedes this. */
static uint32_t bit_count_at(uint32_t version)
{
    return version == ALLOCATION_V1 ? 20 : 24;
}

uint64_t allocation_output_bytes(uint32_t version, uint32_t bit_count)
{
    return state_offset_bytes(version) + version + 4 * ((uint64_t)word_count(bit_count) - 1);
}

uint8_t *allocation_encode(uint32_t version, const struct allocation_map *map, struct buffer *out)
{
    uint8_t *header = buffer_extend(out, allocation_output_bytes(version, map->bit_count));
    uint8_t *state = header + state_offset_bytes(version);
    uint32_t state_bytes = (uint32_t)out->size_bytes - state_offset_bytes(version);
    uint8_t *counts = state + bit_count_at(version);

    put_le32(header, OUTPUT_HEADER_BYTES);
    put_le32(header + 4, DSM_ACTION_ALLOCATION);
    put_le32(header + 28, state_offset_bytes(version));
    put_le32(header + 32, state_bytes);
    put_le32(state, state_bytes);
    put_le32(state + 4, version);
    put_le64(state + 8, map->slab_bytes);
    put_le64(state + 16, map->delta_bytes); /* in V1 the bit count overwrites the high half */
    put_le32(counts, map->bit_count);
    put_le32(counts + 4, word_count(map->bit_count));
    return counts + 8;
}

int allocation_decode(struct span output, struct allocation_map *ret_map, struct error *err)
{
    const uint8_t *state = NULL;

    if (output.size_bytes < OUTPUT_HEADER_BYTES)
        return fail(err, ERR_CORRUPT, "the answer is shorter than its header");
    uint64_t state_at = get_le32(output.bytes + 28);
    if (wire_part(output, OUTPUT_HEADER_BYTES, (struct range){state_at, ALLOCATION_V1},
                  "the provisioning state", &state, err) < 0)
        return -1;
    uint32_t version = get_le32(state + 4);
    if (version != ALLOCATION_V1 && version != ALLOCATION_V2)
        return fail(err, ERR_CORRUPT, "the provisioning state has the unknown version %u", version);
    ret_map->slab_bytes = get_le64(state + 8);
    ret_map->delta_bytes = version == ALLOCATION_V1 ? get_le32(state + 16) : get_le64(state + 16);
    ret_map->bit_count = get_le32(state + bit_count_at(version));
    ret_map->bitmap.size_bytes = 4 * (size_t)word_count(ret_map->bit_count);
    return wire_part(
        output, OUTPUT_HEADER_BYTES,
        (struct range){state_at + bit_count_at(version) + 8, ret_map->bitmap.size_bytes},
        "the bitmap", &ret_map->bitmap.bytes, err);
}
