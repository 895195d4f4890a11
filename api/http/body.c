#include "api/http/body.h"

#include "daemon/base/text.h"

/* What jansson allocates at most for each part of a document, with malloc's overhead. */
static const uint16_t part_bytes[256] = {
    ['{'] = 256, ['['] = 160, [':'] = 112, [','] = 56, ['"'] = 48};

/* Bounds the depth, and estimates the parser's memory, before the parser sees anything. */
static int measure(struct span text, uint64_t *ret_bytes, struct error *err)
{
    int64_t depth = 0;
    bool in_string = false;

    *ret_bytes = 0;
    for (size_t at = 0; at < text.size_bytes; at++) {
        uint8_t letter = text.bytes[at];

        if (in_string) {
            at += letter == '\\';
            in_string = letter != '"';
            *ret_bytes += 3; /* the string, and the parser's growing copy of it */
            continue;
        }
        in_string = letter == '"';
        *ret_bytes += part_bytes[letter];
        depth += (letter == '{' || letter == '[') - (letter == '}' || letter == ']');
        if (depth > MAX_JSON_DEPTH)
            return fail(err, ERR_INVALID_REQUEST, "the body is nested deeper than %d levels",
                        MAX_JSON_DEPTH);
    }
    return 0;
}

static const char *explain(const json_error_t *error)
{
    switch (json_error_code(error)) {
    case json_error_duplicate_key:
        return "a field appears twice; keep only one";
    case json_error_premature_end_of_input:
        return "it ends early; look for a missing quote or bracket";
    case json_error_end_of_input_expected:
        return "more follows the closing bracket";
    case json_error_numeric_overflow:
        return "a number is too large; the largest is 9223372036854775807";
    case json_error_null_character:
    case json_error_null_byte_in_key:
        return "text holds \\u0000; send such a key as base64";
    default:
        return "expected JSON such as {\"name\": \"value\"}, with straight double quotes and "
               "without comments or trailing commas";
    }
}

int body_parse(struct work *work, struct error *err)
{
    struct request *request = &work->request;
    AUTO_BUFFER struct buffer text = {0};
    uint64_t parsed_bytes = 0;
    json_error_t error;

    if (request->body.size_bytes) {
        if (text_decode(buffer_span(&request->body), &text, err) < 0)
            return fail_within(err, "the body");
        buffer_clear(&request->body);
    }
    if (!text.size_bytes || strspn((char *)text.bytes, " \t\r\n") == text.size_bytes) {
        request->fields = json_object();
        return 0;
    }
    if (measure(buffer_span(&text), &parsed_bytes, err) < 0 ||
        work_charge(work, parsed_bytes, err) < 0)
        return -1;
    request->fields =
        json_loadb((char *)text.bytes, text.size_bytes, JSON_REJECT_DUPLICATES, &error);
    explicit_bzero(error.text, sizeof error.text - 1); /* the last byte is the error's code */
    if (!request->fields)
        return fail(err, ERR_INVALID_REQUEST,
                    "the body is not valid JSON at line %d, column %d: %s", error.line,
                    error.column, explain(&error));
    if (!json_is_object(request->fields))
        return fail(err, ERR_INVALID_REQUEST, "the body must be a JSON object, not a list");
    return 0;
}
