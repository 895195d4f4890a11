#include "daemon/base/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>
#include <strings.h>

#include "daemon/base/text.h"

static const char prefixes[] = "KMGTPE";

struct quantity {
    uint64_t digits;  /* the number with its decimal point left out */
    uint64_t divisor; /* the power of ten that puts the point back */
    char unit[8];
};

static bool read_quantity(const char *text, struct quantity *ret_quantity)
{
    bool in_fraction = false;

    *ret_quantity = (struct quantity){.divisor = 1};
    text += strspn(text, " \t");
    if (!isdigit((unsigned char)*text))
        return false;
    for (; isdigit((unsigned char)*text) || (*text == '.' && !in_fraction); text++) {
        if (*text == '.') {
            in_fraction = true;
        } else if (__builtin_mul_overflow(ret_quantity->digits, 10, &ret_quantity->digits) ||
                   __builtin_add_overflow(ret_quantity->digits, *text - '0',
                                          &ret_quantity->digits) ||
                   __builtin_mul_overflow(ret_quantity->divisor, in_fraction ? 10 : 1,
                                          &ret_quantity->divisor)) {
            return false;
        }
    }
    text += strspn(text, " \t");
    size_t length = strcspn(text, " \t");
    if (length >= sizeof ret_quantity->unit || text[length + strspn(text + length, " \t")])
        return false;
    memcpy(ret_quantity->unit, text, length);
    return true;
}

static int scale(const char *text, struct quantity quantity, uint64_t factor, uint64_t *ret_value,
                 struct error *err)
{
    __extension__ unsigned __int128 product = (unsigned __int128)quantity.digits * factor;

    if (product % quantity.divisor)
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not a whole number; use a smaller unit",
                    text);
    if (product / quantity.divisor > INT64_MAX)
        return fail(err, ERR_OUT_OF_RANGE, "\"%s\" is above the largest value, %" PRId64, text,
                    INT64_MAX);
    *ret_value = (uint64_t)(product / quantity.divisor);
    return 0;
}

/* Returns 0 for an unknown unit. */
static uint64_t size_factor(const char *unit)
{
    if (!unit[0] || !strcasecmp(unit, "B"))
        return 1;
    const char *prefix = strchr(prefixes, toupper((unsigned char)unit[0]));
    bool decimal = !strcasecmp(unit + 1, "B");
    uint64_t factor = 1;

    if (!prefix ||
        (unit[1] && !decimal && strcasecmp(unit + 1, "iB") != 0 && strcasecmp(unit + 1, "i") != 0))
        return 0;
    for (const char *step = prefixes; step <= prefix; step++)
        factor *= decimal ? 1000 : 1024;
    return factor;
}

int size_parse(const char *text, uint64_t *ret_bytes, struct error *err)
{
    struct quantity quantity;
    uint64_t factor = read_quantity(text, &quantity) ? size_factor(quantity.unit) : 0;

    if (!factor)
        return fail(err, ERR_INVALID_REQUEST,
                    "\"%s\" is not a size; write bytes, or a number and unit such as 64MiB", text);
    return scale(text, quantity, factor, ret_bytes, err);
}

int duration_parse(const char *text, uint64_t *ret_s, struct error *err)
{
    static const struct {
        const char *unit;
        uint64_t factor;
    } units[] = {{"", 1},     {"s", 1},     {"m", 60},    {"min", 60},
                 {"h", 3600}, {"d", 86400}, {"w", 604800}};
    struct quantity quantity;

    if (read_quantity(text, &quantity))
        for (size_t i = 0; i < COUNT_OF(units); i++)
            if (!strcasecmp(quantity.unit, units[i].unit))
                return scale(text, quantity, units[i].factor, ret_s, err);
    return fail(err, ERR_INVALID_REQUEST,
                "\"%s\" is not a duration; write seconds, or a number with s, m, h, d or w", text);
}

struct size_text size_format(uint64_t size_bytes)
{
    struct size_text result;
    double value = (double)size_bytes;
    int steps = 0;

    for (; value >= 1024; steps++)
        value /= 1024;
    if (steps == 0)
        FORMAT(result.text, "%" PRIu64 " B", size_bytes);
    else
        FORMAT(result.text, "%.*f %ciB", size_bytes % (UINT64_C(1) << (10 * steps)) ? 1 : 0, value,
               prefixes[steps - 1]);
    return result;
}
