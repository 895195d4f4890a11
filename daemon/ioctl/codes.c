#include "daemon/ioctl/codes.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "daemon/base/mem.h"

#define BANDS "IOCTL_EHSTOR_BANDMGMT_"
#define NAMED(prefix, name) IOCTL_##name, (prefix), #name

static const struct {
    uint32_t code;
    const char *prefix;
    const char *name;
} names[] = {
    {NAMED(BANDS, QUERY_CAPABILITIES)},
    {NAMED(BANDS, ACTIVATE)},
    {NAMED(BANDS, REVERT)},
    {NAMED(BANDS, ENUMERATE_BANDS)},
    {NAMED(BANDS, CREATE_BAND)},
    {NAMED(BANDS, SET_BAND_LOCATION)},
    {NAMED(BANDS, SET_BAND_SECURITY)},
    {NAMED(BANDS, GET_BAND_METADATA)},
    {NAMED(BANDS, SET_BAND_METADATA)},
    {NAMED(BANDS, DELETE_BAND)},
    {NAMED(BANDS, ERASE_BAND)},
    {NAMED(BANDS, SET_SID)},
    {NAMED(BANDS, ERASE_ALL_BANDS)},
    {NAMED("IOCTL_EHSTOR_TCGDRV_", RELINQUISH_SILO)},
    {NAMED("IOCTL_STORAGE_", MANAGE_DATA_SET_ATTRIBUTES)},
    {NAMED("IOCTL_STORAGE_", QUERY_PROPERTY)},
    {NAMED("IOCTL_DISK_", GET_LENGTH_INFO)},
};

int ioctl_code_parse(const char *text, uint32_t *ret_code, struct error *err)
{
    char *end = NULL;
    unsigned long long number = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);

    if (isdigit((unsigned char)text[0]) && !*end && number <= UINT32_MAX) {
        *ret_code = (uint32_t)number;
        return 0;
    }
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        size_t prefix_bytes = strlen(names[i].prefix);
        bool prefixed = !strncasecmp(text, names[i].prefix, prefix_bytes);

        if (!strcasecmp(prefixed ? text + prefix_bytes : text, names[i].name)) {
            *ret_code = names[i].code;
            return 0;
        }
    }
    return fail(err, ERR_INVALID_REQUEST,
                "\"%s\" is not a control code; give a number such as 0x002D1480, or a name such as "
                "QUERY_CAPABILITIES",
                text);
}
