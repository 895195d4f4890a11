#include "api/fields.h"

#include <inttypes.h>
#include <string.h>
#include <strings.h>

#include "daemon/base/text.h"
#include "daemon/base/units.h"
#include "daemon/config/suggest.h"

/* Up to here every whole number is exact as a double. */
#define MAX_EXACT_REAL 9007199254740992.0

static json_t *field_get(const json_t *fields, const char *name)
{
    json_t *value = json_object_get(fields, name);

    return json_is_null(value) ? NULL : value;
}

static const char *type_name(const json_t *value)
{
    static const char *const names[] = {
        [JSON_OBJECT] = "an object", [JSON_ARRAY] = "a list",  [JSON_STRING] = "text",
        [JSON_INTEGER] = "a number", [JSON_REAL] = "a number", [JSON_TRUE] = "true",
        [JSON_FALSE] = "false",      [JSON_NULL] = "null"};

    return names[value ? json_typeof(value) : JSON_NULL];
}

static int refuse_type(const char *name, const json_t *value, const char *wanted, struct error *err)
{
    return fail(err, ERR_INVALID_REQUEST, "%s must be %s, not %s", name, wanted, type_name(value));
}

bool field_present(const json_t *fields, const char *name)
{
    return field_get(fields, name) != NULL;
}

int field_require(const json_t *fields, const char *name, struct error *err)
{
    if (!field_present(fields, name))
        return fail(err, ERR_INVALID_REQUEST, "the field \"%s\" is required", name);
    return 0;
}

int fields_check(const json_t *object, const char *allowed, struct error *err)
{
    const char *name = NULL;
    const json_t *value = NULL;

    if (!json_is_object(object))
        return fail(err, ERR_INVALID_REQUEST, "expected an object, not %s", type_name(object));
    json_object_foreach ((json_t *)object, name, value)
        if (!names_contain(allowed, name))
            return fail(err, ERR_INVALID_REQUEST, "unknown field \"%.64s\"; %s", name,
                        suggest(name, allowed).text);
    return 0;
}

/* Some JSON writers, PowerShell among them, spell a whole number as 4096.0. */
static int read_whole(const char *name, const json_t *field, uint64_t *value, struct error *err)
{
    double real = json_number_value(field);

    if (!json_is_number(field))
        return refuse_type(name, field, "a whole number", err);
    if (real < 0)
        return fail(err, ERR_OUT_OF_RANGE, "%s is %.17g, and must not be negative", name, real);
    if (json_is_real(field) && (real >= MAX_EXACT_REAL || real != (double)(uint64_t)real))
        return fail(err, ERR_INVALID_REQUEST, "%s is %.17g; write an exact whole number", name,
                    real);
    *value = json_is_real(field) ? (uint64_t)real : (uint64_t)json_integer_value(field);
    return 0;
}

int field_size(const json_t *fields, const char *name, uint64_t *value, struct error *err)
{
    const json_t *field = field_get(fields, name);

    if (!json_is_string(field))
        return field ? read_whole(name, field, value, err) : 0;
    return size_parse(json_string_value(field), value, err) < 0 ? fail_within(err, "%s", name) : 0;
}

static int read_between(const json_t *fields, const char *name, uint64_t min, uint64_t max,
                        uint64_t *value, struct error *err)
{
    uint64_t number = 0;

    if (!field_present(fields, name))
        return 0;
    if (field_size(fields, name, &number, err) < 0)
        return -1;
    if (number < min || number > max)
        return fail(err, ERR_OUT_OF_RANGE, "%s is %" PRIu64 "; use %" PRIu64 " to %" PRIu64, name,
                    number, min, max);
    *value = number;
    return 0;
}

int field_size_up_to(const json_t *fields, const char *name, uint64_t max_bytes, uint64_t *value,
                     struct error *err)
{
    return read_between(fields, name, 0, max_bytes, value, err);
}

int field_number(const json_t *fields, const char *name, uint64_t min, uint64_t max,
                 uint64_t *value, struct error *err)
{
    const char *text = json_string_value(field_get(fields, name));

    if (text && (!*text || text[strspn(text, "0123456789 ")]))
        return fail(err, ERR_INVALID_REQUEST,
                    "%s is \"%.64s\"; use a whole number from %" PRIu64 " to %" PRIu64, name, text,
                    min, max);
    return read_between(fields, name, min, max, value, err);
}

int field_bool(const json_t *fields, const char *name, bool *value, struct error *err)
{
    static const char *const words[] = {"false", "true", "0", "1", "no", "yes"};
    const json_t *field = field_get(fields, name);

    if (json_is_boolean(field))
        *value = json_is_true(field);
    if (!field || json_is_boolean(field))
        return 0;
    if (!json_is_string(field))
        return refuse_type(name, field, "true or false", err);
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (!strcasecmp(json_string_value(field), words[i])) {
            *value = i % 2;
            return 0;
        }
    }
    return fail(err, ERR_INVALID_REQUEST, "%s is \"%.64s\"; use true or false", name,
                json_string_value(field));
}

int field_text(const json_t *fields, const char *name, const char **value, struct error *err)
{
    const json_t *field = field_get(fields, name);

    if (field && !json_is_string(field))
        return refuse_type(name, field, "text", err);
    if (field)
        *value = json_string_value(field);
    return 0;
}

int field_array(const json_t *fields, const char *name, json_t **value, struct error *err)
{
    json_t *field = field_get(fields, name);

    if (field && !json_is_array(field))
        return refuse_type(name, field, "a list", err);
    if (field)
        *value = field;
    return 0;
}

int field_key(const json_t *fields, const char *name, struct secret **value, struct error *err)
{
    /* Far above any disk's maximum: it only bounds the guarded memory that a request can take. */
    const size_t max_text_bytes = 16384;
    AUTO_FREE char *encoded_name = xasprintf("%s_base64", name);
    AUTO_BUFFER struct buffer decoded = {0};
    const char *text = NULL;
    const char *encoded = NULL;

    if (field_text(fields, name, &text, err) < 0 ||
        field_text(fields, encoded_name, &encoded, err) < 0)
        return -1;
    if (text && encoded)
        return fail(err, ERR_INVALID_REQUEST, "give %s or %s, not both", name, encoded_name);
    if (!text && !encoded)
        return 0;
    if (strlen(text ? text : encoded) > max_text_bytes)
        return fail(err, ERR_INVALID_REQUEST, "%s is longer than any disk accepts", name);
    if (encoded && base64_decode(encoded, &decoded, err) < 0)
        return fail_within(err, "%s", encoded_name);
    *value = secret_copy(text ? span_of_string(text) : buffer_span(&decoded));
    return 0;
}
