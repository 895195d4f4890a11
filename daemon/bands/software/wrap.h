/* Keys wrapped under an AUTH_KEY or the host key. docs/disk-format.md gives the construction. */
#pragma once

#include "daemon/bands/software/volume.h"
#include "daemon/base/secret.h"

#define SW_UUID_BYTES 16
#define SW_KEY_BYTES 32 /* of the header key, the host key and a wrapping key */
#define SW_WRAP_BYTES 164
#define SW_WRAP_SEALED_BYTES (MEDIA_KEY_BYTES + SW_KEY_BYTES + 16)

/* The numbers of both enums are part of the format. */
enum sw_kdf {
    SW_KDF_NONE = 0, /* there is no wrap */
    SW_KDF_HOST = 1, /* the default key, which stands for the host key */
    SW_KDF_HASH = 2,
    SW_KDF_ARGON2ID = 3,
};

enum sw_purpose {
    SW_PURPOSE_BAND = 1,
    SW_PURPOSE_HOST = 2,
    SW_PURPOSE_ADMIN = 3,
};

struct sw_wrap {
    uint32_t kdf;
    uint32_t passes;
    uint32_t memory_kib;
    uint8_t salt[16];
    uint8_t nonce[24];
    uint8_t sealed[SW_WRAP_SEALED_BYTES];
};

/* Where a wrap belongs. It opens nowhere else. */
struct sw_binding {
    const uint8_t *uuid;
    enum sw_purpose purpose;
    uint32_t id;
    struct range range;
};

/* What a wrap holds, and the key that it was last opened or made with. In guarded memory. */
struct sw_plain {
    uint8_t payload[MEDIA_KEY_BYTES]; /* a media key; for the admin key, the host key and zeros */
    uint8_t header_key[SW_KEY_BYTES];
    uint8_t wrapping_key[SW_KEY_BYTES];
};

struct sw_plain *sw_plain_new(void) __attribute__((returns_nonnull));
void sw_plain_free(struct sw_plain *plain);
DEFINE_AUTO(struct sw_plain, sw_plain_free)
#define AUTO_PLAIN AUTO(sw_plain_free)

/* Both use SW_WRAP_BYTES. Decoding returns false for an unknown or unbounded derivation. */
void sw_wrap_encode(const struct sw_wrap *wrap, uint8_t *bytes);
bool sw_wrap_decode(const uint8_t *bytes, struct sw_wrap *ret_wrap);

/* Wraps `plain` with a new salt; an empty key means host_key. */
int sw_wrap_create(struct sw_wrap *wrap, struct sw_binding binding, struct auth_key key,
                   const uint8_t *host_key, struct sw_plain *plain, struct error *err);
/* Wraps again under the key that `plain` was opened with, which spares a derivation. */
void sw_wrap_reseal(struct sw_wrap *wrap, struct sw_binding binding, const struct sw_plain *plain);
/* ERR_WRONG_KEY only if the key is certainly wrong. host_key may be NULL. */
int sw_wrap_open(const struct sw_wrap *wrap, struct sw_binding binding, struct span key,
                 const uint8_t *host_key, struct sw_plain *plain, struct error *err);

/* The same two for the default key, where nothing else can go wrong. */
void sw_wrap_for_host(struct sw_wrap *wrap, struct sw_binding binding, const uint8_t *host_key,
                      struct sw_plain *plain);
bool sw_wrap_open_as_host(const struct sw_wrap *wrap, struct sw_binding binding,
                          const uint8_t *host_key, struct sw_plain *plain);
