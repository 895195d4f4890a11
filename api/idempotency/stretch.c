#include "api/idempotency/stretch.h"

#include <sodium.h>

#include "api/fields.h"
#include "daemon/ioctl/codes.h"
#include "daemon/keys/argon2.h"

/* The cost of a key in a software header. Stored records depend on it. */
static const struct argon2_cost cost = {3, 64 * MIB};
/* Every control code whose buffer has a key asks for both read and write access. */
#define READ_WRITE_ACCESS 0xC000U

_Static_assert(DIGEST_BYTES == ARGON2_KEY_BYTES, "a digest serves as the result and the salt");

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
    uint8_t quick[DIGEST_BYTES];

    if (!may_hold_key(request))
        return 0;
    memcpy(quick, digest, sizeof quick);
    int result = argon2_derive((struct span){quick, sizeof quick}, salt, cost, digest, err);

    sodium_memzero(quick, sizeof quick);
    return result;
}
