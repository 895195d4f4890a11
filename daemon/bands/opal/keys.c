#include "daemon/bands/opal/keys.h"

#include <openssl/evp.h>
#include <sodium.h>

#include "daemon/bands/opal/keyring.h"
#include "daemon/base/fault.h"

#define DEFAULT_PIN "bandd default key"
#define SEAL_CONTEXT "bandd opal intent"
#define ADOPTED_DIGEST_ROUNDS 75000
#define PADDED_PIN_BYTES (1 + OPAL_PIN_MAX_BYTES)
#define NONCE_BYTES crypto_secretbox_NONCEBYTES

_Static_assert(OPAL_SEALED_KEY_BYTES == NONCE_BYTES + PADDED_PIN_BYTES + crypto_secretbox_MACBYTES,
               "the table has room for exactly one sealed key");

struct span opal_pin(struct span key)
{
    return key.size_bytes ? key : span_of_string(DEFAULT_PIN);
}

uint64_t opal_new_key_serial(void)
{
    uint64_t serial = 0;

    randombytes_buf(&serial, sizeof serial);
    return serial;
}

bool opal_is_admin_key(const struct opal *opal, struct span pin)
{
    return opal->admin_key && span_equal(opal_admin_key(opal), pin);
}

void opal_hold_admin_key(struct opal *opal, struct span pin)
{
    if (pin.bytes && opal_is_admin_key(opal, pin))
        return;
    AUTO_SECRET struct secret *old = opal->admin_key;

    opal->admin_key = pin.bytes ? secret_copy(pin) : NULL;
    if (old)
        opal_forget(opal);
}

int opal_try_admin_key(struct opal *opal, struct span pin, struct error *err)
{
    struct opal_login login = {OPAL_AUTHORITY_ADMIN, pin};
    struct opal_range range;

    if (opal_device_get_range(&opal->device, login, GLOBAL_BAND_ID, &range, err) < 0) {
        if (err->code != ERR_WRONG_KEY)
            return -1;
        return fail(err, ERR_WRONG_KEY,
                    "the drive refused the admin key; check it and its scheme before trying "
                    "again, because the drive allows only a few tries");
    }
    opal_hold_admin_key(opal, pin);
    secret_free(TAKE(opal->refused_key));
    return 0;
}

/* Slow, because the key may be a typed password that is still the drive's owner key. */
static bool digest_adopted_key(const struct opal_table *table, struct span pin, uint8_t *ret_digest)
{
    return PKCS5_PBKDF2_HMAC((const char *)pin.bytes, (int)pin.size_bytes, table->adopted_salt,
                             OPAL_SALT_BYTES, ADOPTED_DIGEST_ROUNDS, EVP_sha256(),
                             OPAL_DIGEST_BYTES, ret_digest);
}

void opal_remember_adopted_key(struct opal *opal)
{
    struct opal_table *table = &opal->table;

    for (uint32_t id = 0; id < opal->range_count && !table->has_adopted_digest; id++) {
        if (!opal_band_exists(opal, id) || !(opal_entry_of(opal, id).flags & ENTRY_ADOPTED))
            continue;
        randombytes_buf(table->adopted_salt, sizeof table->adopted_salt);
        table->has_adopted_digest =
            digest_adopted_key(table, opal_admin_key(opal), table->adopted_digest);
    }
}

static bool is_adopted_key(const struct opal *opal, struct span pin)
{
    uint8_t digest[OPAL_DIGEST_BYTES];

    if (opal_is_admin_key(opal, pin))
        return true;
    return opal->table.has_adopted_digest && digest_adopted_key(&opal->table, pin, digest) &&
           sodium_memcmp(digest, opal->table.adopted_digest, sizeof digest) == 0;
}

static int log_in_as_user(struct opal *opal, uint32_t id, struct span pin, struct error *err)
{
    struct opal_login login = {opal_user_of(id), pin};
    struct opal_range range;

    if (opal_device_get_range(&opal->device, login, id, &range, err) < 0)
        return -1;
    /* Unless the admin sees the same, this was a garbled reply, which proves no key. */
    if (range.bits == OPAL_BITS_UNKNOWN && opal->ranges[id].bits != OPAL_BITS_UNKNOWN)
        return fail(err, ERR_IO, "the kernel could not parse the drive's reply; retry");
    return 0;
}

int opal_check_band_key(struct opal *opal, uint32_t id, struct span pin, struct error *err)
{
    if (opal_require_band(opal, id, err) < 0)
        return -1;
    uint8_t flags = opal_entry_of(opal, id).flags;
    bool adopted = (flags & ENTRY_ADOPTED) && is_adopted_key(opal, pin);

    /* Wrong keys for a band without a user never reach the drive, which counts no tries there. */
    opal->provider.key_skipped_login = adopted && (flags & ENTRY_USER_KEY);
    if (adopted)
        return 0;
    if (flags & ENTRY_USER_KEY) {
        if (log_in_as_user(opal, id, pin, err) == 0)
            return 0;
        /* Another tool's range may have no user at all. */
        if (err->code != ERR_WRONG_KEY && !((flags & ENTRY_ADOPTED) && opal->device.no_such_object))
            return -1;
    }
    return fail(err, ERR_WRONG_KEY, "that is not the key of band %u; check it before trying again",
                id);
}

int opal_require_user(const struct opal *opal, uint32_t id, struct error *err)
{
    if (opal_user_of(id) > opal->device.features.user_count)
        return fail(err, ERR_NOT_SUPPORTED,
                    "band %u cannot have a key of its own, because the drive has only %u users", id,
                    opal->device.features.user_count);
    return 0;
}

int opal_enroll_user(struct opal *opal, uint32_t id, struct error *err)
{
    return opal_as_admin(
        opal_device_grant(&opal->device, opal_admin_key(opal), opal_user_of(id), id, err), err);
}

void opal_clear_keyring(struct opal *opal)
{
    struct error why;

    if (opal_keyring_overwrite(&why) < 0)
        opal_warn(opal,
                  "the new key stays in the kernel's .sed_opal keyring, where root can use it; "
                  "allow the daemon keyctl and /proc/keys: %s",
                  why.detail);
}

int opal_send_key(struct opal *opal, struct opal_login login, struct error *err)
{
    if (opal_as_admin(opal_device_set_key(&opal->device, opal_admin_key(opal), login, err), err) ||
        fault_point("opal.clear_keyring", err) < 0)
        return -1;
    opal_clear_keyring(opal);
    return 0;
}

int opal_verify_user_key(struct opal *opal, uint32_t id, struct span pin, struct error *err)
{
    if (log_in_as_user(opal, id, pin, err) == 0)
        return 0;
    if (err->code != ERR_LOCKED_OUT && !opal->device.no_such_object)
        return -1;
    if (err->code != ERR_LOCKED_OUT)
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive accepted a new key for band %u but does not answer to it; do not "
                    "rely on this drive",
                    id);
    opal_warn(opal, "band %u is locked out, so its new key is untested; power-cycle the drive", id);
    return 0;
}

static struct secret *sealing_key(const struct opal *opal)
{
    struct secret *key = secret_new(crypto_secretbox_KEYBYTES);

    crypto_generichash(key->bytes, key->size_bytes, opal->admin_key->bytes,
                       opal->admin_key->size_bytes, (const uint8_t *)SEAL_CONTEXT,
                       strlen(SEAL_CONTEXT));
    return key;
}

void opal_seal_key(const struct opal *opal, struct span pin,
                   uint8_t ret_sealed[OPAL_SEALED_KEY_BYTES])
{
    AUTO_SECRET struct secret *key = sealing_key(opal);
    AUTO_SECRET struct secret *padded = secret_new(PADDED_PIN_BYTES);

    padded->bytes[0] = (uint8_t)min_u64(pin.size_bytes, OPAL_PIN_MAX_BYTES);
    memcpy(padded->bytes + 1, pin.bytes, padded->bytes[0]);
    randombytes_buf(ret_sealed, NONCE_BYTES);
    crypto_secretbox_easy(ret_sealed + NONCE_BYTES, padded->bytes, PADDED_PIN_BYTES, ret_sealed,
                          key->bytes);
}

int opal_unseal_key(const struct opal *opal, const uint8_t sealed[OPAL_SEALED_KEY_BYTES],
                    struct secret **ret_pin, struct error *err)
{
    AUTO_SECRET struct secret *key = sealing_key(opal);
    AUTO_SECRET struct secret *padded = secret_new(PADDED_PIN_BYTES);

    if (crypto_secretbox_open_easy(padded->bytes, sealed + NONCE_BYTES,
                                   OPAL_SEALED_KEY_BYTES - NONCE_BYTES, sealed, key->bytes) < 0 ||
        padded->bytes[0] == 0 || padded->bytes[0] > OPAL_PIN_MAX_BYTES)
        return fail(err, ERR_NOT_VERIFIED, "the admin key changed while a rekey was unfinished");
    *ret_pin = secret_copy((struct span){padded->bytes + 1, padded->bytes[0]});
    return 0;
}
