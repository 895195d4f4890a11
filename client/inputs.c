#include "client/inputs.h"

#include <errno.h>

#include "client/document.h"
#include "client/terminal.h"
#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/keys/recovery.h"

#define MAX_INPUT_BYTES (256 * MIB)
#define MAX_KEY_BYTES (8 * KIB)

static int read_limited(const char *path, size_t limit_bytes, struct buffer *out, struct error *err)
{
    if (strcmp(path, "-") ? file_read(path, limit_bytes, out, err) == 0
                          : fd_read_all(STDIN_FILENO, limit_bytes, out, err) == 0)
        return 0;
    err->code = ERR_INVALID_REQUEST;
    return -1;
}

int input_read_bytes(const char *path, struct buffer *out, struct error *err)
{
    return read_limited(path, MAX_INPUT_BYTES, out, err);
}

int input_read_json(const char *path, json_t **ret_object, struct error *err)
{
    AUTO_BUFFER struct buffer raw = {0};
    AUTO_BUFFER struct buffer text = {0};
    json_error_t error;

    if (input_read_bytes(path, &raw, err) < 0)
        return -1;
    if (text_decode(buffer_span(&raw), &text, err) < 0)
        return fail_within(err, "%s", path);
    AUTO_JSON json_t *object =
        json_loads(text.size_bytes ? (char *)text.bytes : "", JSON_REJECT_DUPLICATES, &error);

    /* The parser's message ends with a quotation, which could be from a key file. */
    if (!object) {
        const char *quotation = strstr(error.text, " near ");

        return fail(err, ERR_INVALID_REQUEST, "%s is not JSON at line %d, column %d: %.*s", path,
                    error.line, error.column,
                    (int)(quotation ? (size_t)(quotation - error.text) : strlen(error.text)),
                    error.text);
    }
    if (!json_is_object(object))
        return fail(err, ERR_INVALID_REQUEST, "%s must hold a JSON object, not a list", path);
    *ret_object = TAKE(object);
    return 0;
}

int input_read_recovery_key(const struct invocation *invocation, struct secret **ret_key,
                            struct error *err)
{
    const char *path = text_at(invocation->settings, "secret_key");

    if (recovery_read_secret_key(strcmp(path, "-") ? path : "/dev/stdin", ret_key, err) == 0)
        return 0;
    err->code = ERR_INVALID_REQUEST;
    return -1;
}

static int add_psid(const struct buffer *saved, json_t *fields, struct error *err)
{
    AUTO_BUFFER struct buffer text = {0};

    if (text_decode(buffer_span(saved), &text, err) < 0)
        return fail_within(err, "the PSID");
    return json_object_set_new(
        fields, "psid", json_string_nocheck(text.size_bytes ? text_trim((char *)text.bytes) : ""));
}

static int add_key(const char *field, const struct buffer *key, json_t *fields, struct error *err)
{
    if (!key->size_bytes)
        return fail(err, ERR_INVALID_REQUEST, "the %s is empty; nothing was sent", field);
    if (!strcmp(field, "psid"))
        return add_psid(key, fields, err);
    AUTO_FREE char *name = xasprintf("%s_base64", field);
    AUTO_FREE char *encoded = base64_encode(buffer_span(key));

    json_object_set_new(fields, name, json_string(encoded));
    explicit_bzero(encoded, strlen(encoded));
    return 0;
}

int input_ask_key(const char *field, bool is_new, json_t *fields, struct error *err)
{
    const char *question = is_new ? "New key" : strcmp(field, "psid") ? "Key" : "PSID";
    AUTO_BUFFER struct buffer key = {0};
    AUTO_BUFFER struct buffer again = {0};

    if (terminal_ask(question, true, &key, err) < 0 ||
        (is_new && terminal_ask("The same again", true, &again, err) < 0))
        return -1;
    if (is_new && !span_equal(buffer_span(&key), buffer_span(&again)))
        return fail(err, ERR_INVALID_REQUEST, "the two keys differ; nothing was changed");
    return add_key(field, &key, fields, err);
}

/* Unbuffered, so that the next line stays for the next key, and no copy is left behind. */
static int read_line(struct buffer *line, struct error *err)
{
    char letter = 0;
    ssize_t count = 0;

    while ((count = read(STDIN_FILENO, &letter, 1)) > 0 && letter != '\n') {
        if (line->size_bytes == MAX_KEY_BYTES)
            return fail(err, ERR_INVALID_REQUEST,
                        "the line on standard input is too long for a key");
        buffer_append(line, &letter, 1);
    }
    if (count < 0)
        return fail_errno(err, errno, "cannot read standard input");
    if (count && line->size_bytes && line->bytes[line->size_bytes - 1] == '\r')
        line->size_bytes--;
    return 0;
}

static int read_key(const char *field, const json_t *source, json_t *fields,
                    const struct output *messages, struct error *err)
{
    enum value_kind kind = (enum value_kind)number_at(source, "kind");
    const char *path = text_or(source, "path", "");
    bool from_input = kind == VALUE_KEY_LINE || !strcmp(path, "-");
    AUTO_BUFFER struct buffer key = {0};

    /* Read from a terminal in the plain way, the key would show. */
    if (kind == VALUE_KEY_PROMPT || (from_input && isatty(STDIN_FILENO)))
        return input_ask_key(field, number_at(source, "flags") & NEW_KEY, fields, err);
    if (kind == VALUE_KEY_LINE)
        return read_line(&key, err) < 0 ? -1 : add_key(field, &key, fields, err);
    if (read_limited(path, MAX_KEY_BYTES, &key, err) < 0)
        return -1;
    if (number_at(source, "flags") & NEW_KEY && key.size_bytes &&
        key.bytes[key.size_bytes - 1] == '\n')
        say(messages, "note: the newline that ends %s is part of the key, so it cannot be typed",
            from_input ? "the input" : path);
    return add_key(field, &key, fields, err);
}

int inputs_read(struct invocation *invocation, const struct output *messages, struct error *err)
{
    /* The order of the prompts and of the lines, whatever that of the options. */
    static const char *const key_fields[] = {"key", "psid", "new_key"};
    const struct command *command = invocation->command;

    for (size_t i = 0; i < COUNT_OF(key_fields); i++) {
        const json_t *source = json_object_get(invocation->key_sources, key_fields[i]);

        if (source && read_key(key_fields[i], source, invocation->fields, messages, err) < 0)
            return -1;
    }
    return command->prepare ? command->prepare(invocation, err) : 0;
}
