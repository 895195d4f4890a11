/* Sizes, durations and text in any encoding: each is refused, or read to something consistent. */
#include <inttypes.h>
#include <string.h>

#include "daemon/base/text.h"
#include "daemon/base/units.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes);

static void require(bool condition)
{
    if (!condition)
        abort();
}

/* What was read fits a JSON integer, and reads the same when written without a unit. */
static void check_quantity(int (*parse)(const char *, uint64_t *, struct error *), const char *text)
{
    struct error err;
    uint64_t value = 0;
    uint64_t again = 0;
    char plain[24];

    if (parse(text, &value, &err) < 0) {
        require(err.detail[0] && text_is_printable(span_of_string(err.detail)));
        return;
    }
    FORMAT(plain, "%" PRIu64, value);
    require(value <= INT64_MAX && parse(plain, &again, &err) == 0 && again == value);
}

/* jansson's own check of UTF-8 is the judge. */
static void check_decoding(struct span input)
{
    AUTO_BUFFER struct buffer text = {0};
    struct error err;

    if (text_decode(input, &text, &err) < 0)
        return;
    AUTO_JSON json_t *accepted = json_stringn((char *)text.bytes, text.size_bytes);

    require(accepted && strlen((char *)text.bytes) == text.size_bytes);
    require(text.size_bytes <= input.size_bytes + input.size_bytes / 2);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes)
{
    AUTO_BUFFER struct buffer text = {0};
    char shown[32];

    buffer_append(&text, bytes, size_bytes);
    check_quantity(size_parse, (char *)text.bytes);
    check_quantity(duration_parse, (char *)text.bytes);
    check_decoding((struct span){bytes, size_bytes});
    text_copy_printable(shown, sizeof shown, (char *)text.bytes);
    require(text_is_printable(span_of_string(shown)));
    return 0;
}
