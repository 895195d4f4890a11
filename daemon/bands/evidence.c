#include "daemon/bands/evidence.h"

#include <sodium.h>

void evidence_digest(const struct erase_evidence *evidence, const void *bytes, size_t size_bytes,
                     uint8_t ret_digest[EVIDENCE_DIGEST_BYTES])
{
    crypto_auth_hmacsha256(ret_digest, bytes, size_bytes, evidence->digest_key);
}

const struct erase_sample *evidence_find_unchanged(const struct erase_evidence *evidence)
{
    for (size_t i = 0; i < evidence->count; i++)
        if (!memcmp(evidence->samples[i].before, evidence->samples[i].after, EVIDENCE_DIGEST_BYTES))
            return &evidence->samples[i];
    return NULL;
}
