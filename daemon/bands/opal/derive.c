/* The keys that other tools make of a password. */
#include <openssl/evp.h>

#include "daemon/bands/opal/device.h"
#include "daemon/bands/opal/opal.h"
#include "daemon/bands/opal/transport.h"

struct scheme {
    const char *name;
    const EVP_MD *(*digest)(void);
    int rounds;
};

/* PBKDF2, salted with the serial number: sedutil itself, ChubbyAnt's fork and ladar's fork. */
static const struct scheme schemes[] = {
    {"sedutil-sha1", EVP_sha1, 75000},
    {"sedutil-sha512", EVP_sha512, 500000},
    {"sedutil-sha512-75000", EVP_sha512, 75000},
};

static int stretch(struct driver *driver, const struct scheme *scheme, struct span password,
                   struct secret **ret_key, struct error *err)
{
    AUTO_SECRET struct secret *key = secret_new(OPAL_PIN_MAX_BYTES);
    uint8_t salt[SERIAL_FIELD_BYTES];

    if (opal_transport_serial_field(driver, salt, err) < 0)
        return -1;
    if (password.size_bytes > INT_MAX ||
        !PKCS5_PBKDF2_HMAC((const char *)password.bytes, (int)password.size_bytes, salt,
                           sizeof salt, scheme->rounds, scheme->digest(), OPAL_PIN_MAX_BYTES,
                           key->bytes))
        return fail(err, ERR_INTERNAL, "OpenSSL cannot derive a %s key", scheme->name);
    *ret_key = TAKE(key);
    return 0;
}

int opal_derive_key(struct driver *driver, const char *scheme, struct span password,
                    struct secret **ret_key, struct error *err)
{
    if (password.size_bytes == 0)
        return fail(err, ERR_INVALID_REQUEST,
                    "the key is empty; give the password that the drive was set up with");
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (!strcmp(scheme, schemes[i].name))
            return stretch(driver, &schemes[i], password, ret_key, err);
    if (strcmp(scheme, "raw") != 0)
        return fail(err, ERR_INVALID_REQUEST,
                    "there is no scheme \"%s\"; use raw, sedutil-sha1, sedutil-sha512 or "
                    "sedutil-sha512-75000",
                    scheme);
    /* cryptsetup sends a passphrase of any length, and some drives take more than they must. */
    if (password.size_bytes > UINT8_MAX)
        return fail(err, ERR_INVALID_REQUEST,
                    "a raw key of %zu bytes is too long; Linux sends at most %d",
                    password.size_bytes, UINT8_MAX);
    *ret_key = secret_copy(password);
    return 0;
}
