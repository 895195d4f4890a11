#include "api/idempotency/stretch.h"

#include <sodium.h>

#include "api/fields.h"
#include "daemon/ioctl/codes.h"

/* The cost of a key in a software header. Stored records depend on it. */
#define ARGON2_PASSES 3
#define ARGON2_MEMORY_BYTES (64 * MIB)
/* Every control code whose buffer has a key asks for both read and write access. */
#define READ_WRITE_ACCESS 0xC000U

_Static_assert(DIGEST_BYTES >= crypto_pwhash_SALTBYTES, "a digest serves as the salt");

static bool may_hold_key(const struct request *request)
{
    static const char *const names[] = {"key", "key_base64", "new_key", "new_key_base64"};
    struct error ignored;
    uint32_t code = 0;

    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (field_present(request->fields, names[i]))
            return true;
    return strstr(request->route->pattern, "{code}") &&
           ioctl_code_parse(request->parameter, &code, &ignored) == 0 &&
           (code & READ_WRITE_ACCESS) == READ_WRITE_ACCESS;
}

int stretch_digest(const struct request *request, const uint8_t salt[DIGEST_BYTES],
                   uint8_t digest[DIGEST_BYTES], struct error *err)
{
    /* One at a time, which bounds the memory. */
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    char quick[DIGEST_BYTES];

    if (!may_hold_key(request))
        return 0;
    HOLD(&mutex);
    memcpy(quick, digest, sizeof quick);
    int outcome = crypto_pwhash(digest, DIGEST_BYTES, quick, sizeof quick, salt, ARGON2_PASSES,
                                ARGON2_MEMORY_BYTES, crypto_pwhash_ALG_ARGON2ID13);

    sodium_memzero(quick, sizeof quick);
    return outcome ? fail(err, ERR_BUSY, "no memory to hash the request; try again later") : 0;
}
