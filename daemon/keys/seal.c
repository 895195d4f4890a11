#include "daemon/keys/seal.h"

#include <sodium.h>

#include "daemon/base/bytes.h"

#define SEAL_VERSION 1
#define NONCE_BYTES crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define PREFIX_BYTES (1 + NONCE_BYTES)
#define OVERHEAD_BYTES (PREFIX_BYTES + crypto_aead_xchacha20poly1305_ietf_ABYTES)

void seal(const struct secret *key, struct span binding, struct span plain, struct buffer *out)
{
    uint8_t *sealed = buffer_extend(out, OVERHEAD_BYTES + plain.size_bytes);

    sealed[0] = SEAL_VERSION;
    randombytes_buf(sealed + 1, NONCE_BYTES);
    crypto_aead_xchacha20poly1305_ietf_encrypt(sealed + PREFIX_BYTES, NULL, plain.bytes,
                                               plain.size_bytes, binding.bytes, binding.size_bytes,
                                               NULL, sealed + 1, key->bytes);
}

int unseal(const struct secret *key, struct span binding, struct span sealed,
           struct secret **ret_plain, struct error *err)
{
    if (sealed.size_bytes < OVERHEAD_BYTES || sealed.bytes[0] != SEAL_VERSION)
        return fail(err, ERR_CORRUPT, "its sealed form is unknown; restore it from a backup");
    AUTO_SECRET struct secret *plain = secret_new(sealed.size_bytes - OVERHEAD_BYTES);
    if (crypto_aead_xchacha20poly1305_ietf_decrypt(
            plain->bytes, NULL, NULL, sealed.bytes + PREFIX_BYTES, sealed.size_bytes - PREFIX_BYTES,
            binding.bytes, binding.size_bytes, sealed.bytes + 1, key->bytes) != 0)
        return fail(err, ERR_CORRUPT, "it was damaged or moved; restore it from a backup");
    *ret_plain = TAKE(plain);
    return 0;
}

struct secret *seal_derive(struct span key, const char *purpose)
{
    struct secret *derived = secret_new(SEAL_KEY_BYTES);

    crypto_generichash(derived->bytes, derived->size_bytes, (const uint8_t *)purpose,
                       strlen(purpose), key.bytes, key.size_bytes);
    return derived;
}

void seal_bind_key(const char *disk_uid, int32_t slot, uint64_t generation, struct buffer *out)
{
    buffer_printf(out, "bandd key 1");
    put_le32(buffer_extend(out, 4), (uint32_t)slot);
    put_le64(buffer_extend(out, 8), generation);
    buffer_append(out, disk_uid, strlen(disk_uid));
}
