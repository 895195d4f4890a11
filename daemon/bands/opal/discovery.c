#include "daemon/bands/opal/discovery.h"

#include <inttypes.h>

#include "daemon/base/bytes.h"

#define REPLY_HEADER_BYTES 48
#define DESCRIPTOR_HEADER_BYTES 4
#define UNCOPIED_BYTES 4

enum {
    FEATURE_LOCKING = 0x002,
    FEATURE_GEOMETRY = 0x003,
    FEATURE_OPAL2 = 0x203,
    FEATURE_BLOCK_SID = 0x402,
};

static int parse_geometry(const uint8_t *body, struct opal_features *features, struct error *err)
{
    bool must_align = body[0] & 1;
    uint64_t granularity = get_be64(body + 12);
    uint64_t lowest_lba = get_be64(body + 20);

    features->block_bytes = get_be32(body + 8);
    if (!must_align || granularity == 0)
        return 0;
    if (granularity > UINT32_MAX || lowest_lba > UINT32_MAX)
        return fail(err, ERR_CORRUPT,
                    "the drive reports an impossible Opal alignment (%" PRIu64
                    " blocks from LBA %" PRIu64 "); update its firmware",
                    granularity, lowest_lba);
    features->alignment_blocks = (uint32_t)granularity;
    features->lowest_aligned_lba = (uint32_t)lowest_lba;
    return 0;
}

static int parse_feature(uint16_t code, const uint8_t *body, struct opal_features *features,
                         struct error *err)
{
    switch (code) {
    case FEATURE_LOCKING:
        features->locking_supported = body[0] & 0x01;
        features->locking_enabled = body[0] & 0x02;
        features->media_encryption = body[0] & 0x08;
        features->mbr_enabled = body[0] & 0x10;
        features->mbr_done = body[0] & 0x20;
        return 0;
    case FEATURE_GEOMETRY:
        return parse_geometry(body, features, err);
    case FEATURE_OPAL2:
        features->is_opal2 = true;
        features->com_id = get_be16(body);
        features->band_crossing = !(body[4] & 1);
        features->user_count = get_be16(body + 7);
        return 0;
    case FEATURE_BLOCK_SID:
        features->reports_owner = true;
        features->sid_changed = body[0] & 0x01;
        features->sid_blocked = body[0] & 0x02;
        return 0;
    default:
        return 0;
    }
}

int opal_features_parse(struct span reply, struct opal_features *ret_features, struct error *err)
{
    struct opal_features features = {.alignment_blocks = 1};

    if (reply.size_bytes < REPLY_HEADER_BYTES - UNCOPIED_BYTES)
        return fail(err, ERR_CORRUPT, "the drive's Opal discovery reply has only %zu bytes",
                    reply.size_bytes);
    /* The length field does not count itself. */
    size_t end = min_u64(reply.size_bytes, (uint64_t)get_be32(reply.bytes) + 4);
    for (size_t at = REPLY_HEADER_BYTES; at + DESCRIPTOR_HEADER_BYTES <= end;) {
        uint8_t body[UINT8_MAX] = {0}; /* so fields past a short descriptor read as zero */
        uint16_t code = get_be16(reply.bytes + at);
        size_t body_bytes = reply.bytes[at + 3];

        at += DESCRIPTOR_HEADER_BYTES;
        if (at + body_bytes > end + UNCOPIED_BYTES)
            return fail(err, ERR_CORRUPT,
                        "feature 0x%04x runs past the end of the drive's Opal discovery reply",
                        code);
        memcpy(body, reply.bytes + at, min_u64(body_bytes, end - at));
        if (parse_feature(code, body, &features, err) < 0)
            return -1;
        at += body_bytes;
    }
    *ret_features = features;
    return 0;
}
