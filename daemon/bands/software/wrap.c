#include "daemon/bands/software/wrap.h"

#include <inttypes.h>
#include <sodium.h>

#include "daemon/bands/software/software.h"
#include "daemon/keys/argon2.h"

#define ARGON2_PASSES 3
#define ARGON2_MEMORY_KIB (64 * 1024)
/* A header is parsed before it can be authenticated, so it must not order unbounded work. */
#define ARGON2_MAX_PASSES 16
#define ARGON2_MIN_MEMORY_KIB 8
#define ARGON2_MAX_MEMORY_KIB (1024 * 1024)

#define BINDING_BYTES 40
#define PLAIN_BYTES offsetof(struct sw_plain, wrapping_key)

enum {
    AT_KDF = 0,
    AT_PASSES = 4,
    AT_MEMORY = 8,
    AT_SALT = 12,
    AT_NONCE = 28,
    AT_SEALED = 52,
};

struct sw_plain *sw_plain_new(void)
{
    return (struct sw_plain *)secret_new(sizeof(struct sw_plain))->bytes;
}

void sw_plain_free(struct sw_plain *plain)
{
    secret_free((struct secret *)(void *)((uint8_t *)plain - offsetof(struct secret, bytes)));
}

void sw_wrap_encode(const struct sw_wrap *wrap, uint8_t *bytes)
{
    put_le32(bytes + AT_KDF, wrap->kdf);
    put_le32(bytes + AT_PASSES, wrap->passes);
    put_le32(bytes + AT_MEMORY, wrap->memory_kib);
    memcpy(bytes + AT_SALT, wrap->salt, sizeof wrap->salt);
    memcpy(bytes + AT_NONCE, wrap->nonce, sizeof wrap->nonce);
    memcpy(bytes + AT_SEALED, wrap->sealed, sizeof wrap->sealed);
}

bool sw_wrap_decode(const uint8_t *bytes, struct sw_wrap *ret_wrap)
{
    struct sw_wrap *wrap = ret_wrap;

    wrap->kdf = get_le32(bytes + AT_KDF);
    wrap->passes = get_le32(bytes + AT_PASSES);
    wrap->memory_kib = get_le32(bytes + AT_MEMORY);
    memcpy(wrap->salt, bytes + AT_SALT, sizeof wrap->salt);
    memcpy(wrap->nonce, bytes + AT_NONCE, sizeof wrap->nonce);
    memcpy(wrap->sealed, bytes + AT_SEALED, sizeof wrap->sealed);
    if (wrap->kdf == SW_KDF_NONE)
        return sodium_is_zero(bytes, SW_WRAP_BYTES);
    if (wrap->kdf == SW_KDF_ARGON2ID)
        return wrap->passes >= 1 && wrap->passes <= ARGON2_MAX_PASSES &&
               wrap->memory_kib >= ARGON2_MIN_MEMORY_KIB &&
               wrap->memory_kib <= ARGON2_MAX_MEMORY_KIB;
    return wrap->kdf <= SW_KDF_HASH && !wrap->passes && !wrap->memory_kib;
}

static void derive_by_hash(const struct sw_wrap *wrap, struct span key, struct sw_plain *plain)
{
    crypto_generichash(plain->wrapping_key, SW_KEY_BYTES, key.bytes, key.size_bytes, wrap->salt,
                       sizeof wrap->salt);
}

static int derive(const struct sw_wrap *wrap, struct span key, struct sw_plain *plain,
                  struct error *err)
{
    struct argon2_cost cost = {wrap->passes, wrap->memory_kib * KIB};

    if (wrap->kdf != SW_KDF_ARGON2ID) {
        derive_by_hash(wrap, key, plain);
        return 0;
    }
    return argon2_derive(key, wrap->salt, cost, plain->wrapping_key, err);
}

static void encode_binding(struct sw_binding binding, uint8_t bytes[BINDING_BYTES])
{
    memcpy(bytes, binding.uuid, SW_UUID_BYTES);
    put_le32(bytes + 16, binding.purpose);
    put_le32(bytes + 20, binding.id);
    put_le64(bytes + 24, binding.range.offset_bytes);
    put_le64(bytes + 32, binding.range.length_bytes);
}

void sw_wrap_reseal(struct sw_wrap *wrap, struct sw_binding binding, const struct sw_plain *plain)
{
    uint8_t bound[BINDING_BYTES];

    encode_binding(binding, bound);
    randombytes_buf(wrap->nonce, sizeof wrap->nonce);
    crypto_aead_xchacha20poly1305_ietf_encrypt(wrap->sealed, NULL, (const uint8_t *)plain,
                                               PLAIN_BYTES, bound, sizeof bound, NULL, wrap->nonce,
                                               plain->wrapping_key);
}

static bool unseal(const struct sw_wrap *wrap, struct sw_binding binding, struct sw_plain *plain)
{
    uint8_t bound[BINDING_BYTES];

    encode_binding(binding, bound);
    return crypto_aead_xchacha20poly1305_ietf_decrypt((uint8_t *)plain, NULL, NULL, wrap->sealed,
                                                      sizeof wrap->sealed, bound, sizeof bound,
                                                      wrap->nonce, plain->wrapping_key) == 0;
}

void sw_wrap_for_host(struct sw_wrap *wrap, struct sw_binding binding, const uint8_t *host_key,
                      struct sw_plain *plain)
{
    *wrap = (struct sw_wrap){.kdf = SW_KDF_HOST};
    randombytes_buf(wrap->salt, sizeof wrap->salt);
    derive_by_hash(wrap, (struct span){host_key, SW_KEY_BYTES}, plain);
    sw_wrap_reseal(wrap, binding, plain);
}

bool sw_wrap_open_as_host(const struct sw_wrap *wrap, struct sw_binding binding,
                          const uint8_t *host_key, struct sw_plain *plain)
{
    if (wrap->kdf != SW_KDF_HOST || !host_key)
        return false;
    derive_by_hash(wrap, (struct span){host_key, SW_KEY_BYTES}, plain);
    return unseal(wrap, binding, plain);
}

int sw_wrap_create(struct sw_wrap *wrap, struct sw_binding binding, struct auth_key key,
                   const uint8_t *host_key, struct sw_plain *plain, struct error *err)
{
    if (!key.span.size_bytes) {
        sw_wrap_for_host(wrap, binding, host_key, plain);
        return 0;
    }
    *wrap = key.generated ? (struct sw_wrap){SW_KDF_HASH}
                          : (struct sw_wrap){SW_KDF_ARGON2ID, ARGON2_PASSES, ARGON2_MEMORY_KIB};
    randombytes_buf(wrap->salt, sizeof wrap->salt);
    if (derive(wrap, key.span, plain, err) < 0)
        return -1;
    sw_wrap_reseal(wrap, binding, plain);
    return 0;
}

int sw_wrap_open(const struct sw_wrap *wrap, struct sw_binding binding, struct span key,
                 const uint8_t *host_key, struct sw_plain *plain, struct error *err)
{
    if (!key.size_bytes && sw_wrap_open_as_host(wrap, binding, host_key, plain))
        return 0;
    if (key.size_bytes && wrap->kdf >= SW_KDF_HASH) {
        if (derive(wrap, key, plain, err) < 0)
            return -1;
        if (unseal(wrap, binding, plain))
            return 0;
    }
    if (binding.purpose == SW_PURPOSE_ADMIN)
        return fail(err, ERR_WRONG_KEY, "that is not the disk's admin key");
    return fail(err, ERR_WRONG_KEY, "that is not the key of band %" PRIu32, binding.id);
}
