/* The read-back that shows an erasure: digests of the same sectors before and after it. */
#pragma once

#include "daemon/base/bytes.h"

#define EVIDENCE_MAX_SAMPLES 24
#define EVIDENCE_DIGEST_BYTES 32

enum sample_kind {
    SAMPLE_DATA,     /* a sector as a user of the band reads it; the offset is the API's */
    SAMPLE_KEY_SLOT, /* header bytes that held the wrapped media key; the offset is the device's */
};

/*
 * The digests are HMAC-SHA-256 under a random key that is then thrown away: they show a change,
 * and cannot be used to confirm a guess at the erased data.
 */
struct erase_sample {
    enum sample_kind kind;
    struct range range;
    uint8_t before[EVIDENCE_DIGEST_BYTES];
    uint8_t after[EVIDENCE_DIGEST_BYTES];
};

/*
 * A provider records only sectors that it read both times and that an erasure must change, so not
 * unwritten ones. The dispatcher claims nothing without samples, and fails if one is unchanged.
 */
struct erase_evidence {
    const char *method; /* static, such as "software-media-key-replacement" */
    uint8_t digest_key[EVIDENCE_DIGEST_BYTES]; /* set by the dispatcher */
    size_t count;
    struct erase_sample samples[EVIDENCE_MAX_SAMPLES];
};

void evidence_digest(const struct erase_evidence *evidence, const void *bytes, size_t size_bytes,
                     uint8_t ret_digest[EVIDENCE_DIGEST_BYTES]);
/* Returns the first sample that did not change, or NULL. */
const struct erase_sample *evidence_find_unchanged(const struct erase_evidence *evidence);
