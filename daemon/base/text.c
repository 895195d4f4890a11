#include "daemon/base/text.h"

#include <ctype.h>
#include <sodium.h>

#include "daemon/base/bytes.h"

#define BYTE_ORDER_MARK 0xFEFF

void text_format(char *out, size_t out_bytes, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(out, out_bytes, format, arguments);
    va_end(arguments);
}

static bool is_scalar(uint32_t point)
{
    return point <= 0x10FFFF && (point < 0xD800 || point > 0xDFFF);
}

/* Returns the length of the UTF-8 character at `bytes`, or 0 if there is none. */
static size_t read_utf8(const uint8_t *bytes, size_t size_bytes, uint32_t *ret_point)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    size_t length = (size_t)__builtin_clz(~((uint32_t)bytes[0] << 24));

    *ret_point = bytes[0];
    if (length == 0)
        return 1;
    if (length == 1 || length > 4 || length > size_bytes)
        return 0;
    *ret_point &= 0xFFU >> (length + 1);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        *ret_point = *ret_point << 6 | (bytes[i] & 0x3FU);
    }
    return *ret_point >= smallest[length] && is_scalar(*ret_point) ? length : 0;
}

static void append_utf8(struct buffer *out, uint32_t point)
{
    size_t length = 1U + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    uint8_t *bytes = buffer_extend(out, length);

    for (size_t i = length - 1; i > 0; i--, point >>= 6)
        bytes[i] = (uint8_t)(0x80 | (point & 0x3F));
    bytes[0] = (uint8_t)(length == 1 ? point : point | 0xF00U >> length);
}

static size_t printable_length(const uint8_t *bytes, size_t size_bytes)
{
    uint32_t point = 0;
    size_t length = read_utf8(bytes, size_bytes, &point);
    bool control = point < 0x20 || (point >= 0x7F && point < 0xA0);
    bool layout = (point >= 0x2028 && point <= 0x202E) || (point >= 0x2066 && point <= 0x2069);

    return control || layout ? 0 : length;
}

void text_copy_printable(char *out, size_t out_bytes, const char *text)
{
    size_t size_bytes = strlen(text);
    size_t at = 0;

    while (at < size_bytes) {
        size_t length = printable_length((const uint8_t *)text + at, size_bytes - at);
        const char *source = length ? text + at : "?";

        length = length ? length : 1;
        if (at + length >= out_bytes)
            break;
        memmove(out + at, source, length);
        at += length;
    }
    out[at] = 0;
}

bool text_is_printable(struct span text)
{
    for (size_t at = 0; at < text.size_bytes;) {
        size_t length = printable_length(text.bytes + at, text.size_bytes - at);

        if (!length)
            return false;
        at += length;
    }
    return true;
}

char *text_trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    for (size_t end = strlen(text); end > 0 && isspace((unsigned char)text[end - 1]); end--)
        text[end - 1] = 0;
    return text;
}

json_t *json_text_or_null(const char *text)
{
    return text && text[0] ? json_string(text) : json_null();
}

struct encoding {
    size_t unit_bytes;
    bool big_endian;
};

/* By the mark or, without one, by the zero bytes of a first character that is ASCII. */
static struct encoding detect_encoding(struct span input)
{
    for (size_t unit_bytes = 4; unit_bytes >= 2; unit_bytes /= 2) {
        if (input.size_bytes < unit_bytes)
            continue;
        uint32_t little = unit_bytes == 4 ? get_le32(input.bytes) : get_le16(input.bytes);
        uint32_t big = unit_bytes == 4 ? get_be32(input.bytes) : get_be16(input.bytes);

        if (little == BYTE_ORDER_MARK || little < 0x80)
            return (struct encoding){unit_bytes, false};
        if (big == BYTE_ORDER_MARK || big < 0x80)
            return (struct encoding){unit_bytes, true};
    }
    return (struct encoding){1, false};
}

static uint32_t read_unit(struct encoding encoding, const uint8_t *bytes)
{
    if (encoding.unit_bytes == 4)
        return encoding.big_endian ? get_be32(bytes) : get_le32(bytes);
    return encoding.big_endian ? get_be16(bytes) : get_le16(bytes);
}

static size_t read_character(struct encoding encoding, const uint8_t *bytes, size_t size_bytes,
                             uint32_t *ret_point)
{
    if (encoding.unit_bytes == 1)
        return read_utf8(bytes, size_bytes, ret_point);
    if (size_bytes < encoding.unit_bytes)
        return 0;
    *ret_point = read_unit(encoding, bytes);
    if (is_scalar(*ret_point))
        return encoding.unit_bytes;
    if (encoding.unit_bytes == 4 || *ret_point >= 0xDC00 || size_bytes < 4)
        return 0;
    uint32_t low = read_unit(encoding, bytes + 2) - 0xDC00;
    *ret_point = 0x10000 + ((*ret_point - 0xD800) << 10) + low;
    return low < 0x400 ? 4 : 0;
}

int text_decode(struct span input, struct buffer *out, struct error *err)
{
    struct encoding encoding = detect_encoding(input);
    size_t line = 1;
    size_t copied = 0; /* UTF-8 is only checked in the loop, and copied in one piece */

    for (size_t at = 0; at < input.size_bytes;) {
        uint32_t point = 0;
        size_t length = read_character(encoding, input.bytes + at, input.size_bytes - at, &point);

        if (!length || !point)
            return fail(err, ERR_INVALID_REQUEST, "line %zu is not UTF-%zu text; save it as UTF-8",
                        line, encoding.unit_bytes * 8);
        if (at == 0 && point == BYTE_ORDER_MARK)
            copied = length;
        else if (encoding.unit_bytes > 1)
            append_utf8(out, point);
        line += point == '\n';
        at += length;
    }
    if (encoding.unit_bytes == 1 && input.size_bytes)
        buffer_append(out, input.bytes + copied, input.size_bytes - copied);
    buffer_extend(out, 0);
    return 0;
}

char *base64_encode(struct span bytes)
{
    size_t text_bytes = sodium_base64_encoded_len(bytes.size_bytes, sodium_base64_VARIANT_ORIGINAL);

    return sodium_bin2base64(xcalloc(text_bytes, 1), text_bytes, bytes.bytes, bytes.size_bytes,
                             sodium_base64_VARIANT_ORIGINAL);
}

int base64_decode(const char *text, struct buffer *out, struct error *err)
{
    size_t length = strlen(text);
    size_t start_bytes = out->size_bytes;
    size_t decoded_bytes = 0;
    int variant = strpbrk(text, "-_") ? sodium_base64_VARIANT_URLSAFE_NO_PADDING
                                      : sodium_base64_VARIANT_ORIGINAL_NO_PADDING;

    while (length > 0 && strchr("= \t\r\n", text[length - 1]))
        length--;
    int result = sodium_base642bin(buffer_extend(out, length), length, text, length, " \t\r\n",
                                   &decoded_bytes, NULL, variant);
    out->size_bytes = start_bytes + (result == 0 ? decoded_bytes : 0);
    return result == 0 ? 0 : fail(err, ERR_INVALID_REQUEST, "the value is not base64");
}

char *hex_encode(struct span bytes)
{
    size_t text_bytes = 2 * bytes.size_bytes + 1;

    return sodium_bin2hex(xcalloc(text_bytes, 1), text_bytes, bytes.bytes, bytes.size_bytes);
}
