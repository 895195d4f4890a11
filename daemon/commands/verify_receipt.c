#include "daemon/audit/receipt.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/options.h"

#define KEY_FILE_MAX_BYTES 4096

static const char usage[] =
    "usage: bandd verify-receipt --public-key FILE RECEIPT\n"
    "Checks the signature of an erase receipt. RECEIPT is a file (- for standard input) with the\n"
    "receipt, or with the whole answer to an erase.\n"
    "  --public-key FILE  the answer to GET /v1/receipt-key, or the key in it, in base64 or PEM.\n"
    "                     The key inside a receipt is not used: anyone can sign with their own.\n";

static int read_public_key(const char *path, uint8_t ret_key[RECEIPT_PUBLIC_KEY_BYTES],
                           struct error *err)
{
    AUTO_BUFFER struct buffer text = {0};

    if (file_read_text(path, KEY_FILE_MAX_BYTES, &text, err) < 0)
        return -1;
    const char *key = text.size_bytes ? (char *)text.bytes : "";
    AUTO_JSON json_t *answer = json_loads(key, 0, NULL);
    json_unpack(answer, "{s:s}", "public_key_pem", &key);
    return receipt_parse_public_key(key, ret_key, err) < 0 ? fail_within(err, "%s", path) : 0;
}

static void print_member(const char *label, const json_t *value)
{
    AUTO_FREE char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);

    printf("%-9s %s\n", label, text ? text : "null");
}

int command_verify_receipt(int argc, char **argv, struct error *err)
{
    static const char *const shown[] = {"time",   "host", "caller", "action",
                                        "method", "disk", "band",   "ranges"};
    const char *key_path = NULL;
    const char *path = NULL;
    const struct command_option options[] = {{"public-key", &key_path, .required = true}, {0}};
    uint8_t key[RECEIPT_PUBLIC_KEY_BYTES];
    AUTO_JSON json_t *document = NULL;
    bool done = false;

    if (options_parse(argc, argv, &(struct command_syntax){usage, options, &path}, &done, err) <
            0 ||
        done)
        return done ? 0 : -1;
    if (read_public_key(key_path, key, err) < 0 || options_read_json(path, &document, err) < 0)
        return -1;
    /* A forged receipt must not pass by carrying a true one inside. */
    bool is_answer = json_object_get(document, "receipt") && !json_object_get(document, "format");
    json_t *receipt = is_answer ? json_object_get(document, "receipt") : document;
    if (receipt_verify(receipt, key, err) < 0)
        return fail_within(err, "%s", path);
    puts("The signature is good.");
    for (size_t i = 0; i < COUNT_OF(shown); i++)
        print_member(shown[i], json_object_get(receipt, shown[i]));
    print_member("evidence", json_object_get(json_object_get(receipt, "evidence"), "statement"));
    return 0;
}
