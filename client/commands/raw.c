/* Routes that take or give something other than JSON. Their results are {"length", "base64"}. */
#include "client/commands/commands.h"
#include "client/inputs.h"
#include "daemon/base/bytes.h"
#include "daemon/base/text.h"

#define DEFAULT_OUTPUT_BYTES MIB

static int read_body(struct invocation *invocation, struct error *err)
{
    const char *path = text_at(invocation->settings, "file");

    return path ? input_read_bytes(path, &invocation->body, err) : 0;
}

static int prepare_ioctl(struct invocation *invocation, struct error *err)
{
    if (!json_object_get(invocation->fields, "output_length"))
        set_number(invocation->fields, "output_length", DEFAULT_OUTPUT_BYTES);
    return read_body(invocation, err);
}

static int run_for_bytes(struct session *session, json_t **ret_document, struct error *err)
{
    struct api_request request = session_request(session);
    AUTO_REPLY struct reply reply = {0};

    if (session_send(session, &request, &reply, err) < 0)
        return -1;
    AUTO_FREE char *encoded = base64_encode(buffer_span(&reply.body));

    *ret_document =
        json_pack("{sI ss}", "length", (json_int_t)reply.body.size_bytes, "base64", encoded);
    return 0;
}

static int prepare_metadata(struct invocation *invocation, struct error *err)
{
    const json_t *key_source = json_object_get(invocation->key_sources, "key");

    /* The key would take it all, and the metadata would become zeros. */
    if (!strcmp(text_or(key_source, "path", ""), "-") &&
        !strcmp(text_at(invocation->settings, "file"), "-"))
        return fail(err, ERR_INVALID_REQUEST,
                    "--key-file - leaves no standard input for the bytes; use --key-stdin, whose "
                    "key is the first line");
    return read_body(invocation, err);
}

/* The raw request has its fields in the URL, so a key goes only in the JSON one. */
static int run_set_metadata(struct session *session, json_t **ret_document, struct error *err)
{
    const struct invocation *invocation = session->invocation;
    AUTO_JSON json_t *fields = json_deep_copy(invocation->fields);
    struct api_request request = session_request(session);

    if (!text_at(fields, "key_base64")) {
        if (session_call(session, &request, ret_document, err) == 0)
            return 0;
        if (err->code == ERR_WRONG_KEY)
            error_set(err, ERR_WRONG_KEY, "no working key is stored");
        if (run_ask_for_missing_key(session, fields, err) < 0)
            return -1;
    }
    AUTO_FREE char *encoded = base64_encode(buffer_span(&invocation->body));

    json_object_set_new(fields, "data_base64", json_string(encoded));
    request.method = invocation->command->other_method;
    request.fields = fields;
    request.is_raw = false;
    return session_call(session, &request, ret_document, err);
}

static int run_ioctl(struct session *session, json_t **ret_document, struct error *err)
{
    struct connection *connection = session->connection;

    if (flag_at(session->invocation->settings, "dry_run"))
        return run_request(session, ret_document, err);
    if (run_for_bytes(session, ret_document, err) < 0)
        return -1;
    json_object_set_new(*ret_document, "status",
                        json_string(connection_header(connection, "Bandd-Status")));
    const char *status = text_or(*ret_document, "status", "missing");
    const char *information = connection_header(connection, "Bandd-Information");

    set_number(*ret_document, "information", information ? strtoull(information, NULL, 10) : 0);
    if (!strcmp(status, "0x00000000"))
        return 0;
    const char *code = connection_header(connection, "Bandd-Error");

    return fail(err, error_code_named(code ? code : ""), "the IOCTL ended with status %s (%s)",
                status, code ? code : "unknown");
}

static int decode(const json_t *document, struct buffer *out)
{
    struct error ignored;

    return base64_decode(text_or(document, "base64", ""), out, &ignored);
}

static SHOW(show_bytes)
{
    AUTO_BUFFER struct buffer bytes = {0};

    if (decode(document, &bytes) == 0)
        put_bytes(out, buffer_span(&bytes));
}

static SHOW(show_ioctl)
{
    say(messages, "status %s, information %ju", text_or(document, "status", "?"),
        (uintmax_t)number_at(document, "information"));
    show_bytes(invocation, document, out, messages);
}

static SHOW(show_text)
{
    AUTO_BUFFER struct buffer text = {0};

    if (decode(document, &text) == 0 && text.size_bytes) {
        buffer_extend(&text, 1);
        say_lines(out, 0, (char *)text.bytes);
    }
}

static SHOW(show_stored)
{
    say(out, "Stored %zu bytes in the metadata of band %s.", invocation->body.size_bytes,
        text_at(invocation->settings, "b"));
}

/* clang-format off */
const struct command raw_commands[] = {
    {"metadata get", "read a band's metadata", "GET", BAND_PATH "/metadata",
     PARAMETERS(BAND_ARGUMENTS,
                {"--offset", VALUE_SIZE, "offset", "SIZE", "default 0"},
                {"--length", VALUE_SIZE, "length", "SIZE", "default: to the end"}, OUTPUT_OPTION),
     "bandctl metadata get d0 db > saved.bin",
     "A terminal gets a hexadecimal dump, and anything else the bytes.",
     .run = run_for_bytes, .show = show_bytes},
    {"metadata set", "write a band's metadata", "PUT", BAND_PATH "/metadata",
     PARAMETERS(BAND_ARGUMENTS,
                {"FILE", VALUE_PATH, "file", NULL, "the bytes; - is standard input",
                 REQUIRED | LOCAL},
                {"--offset", VALUE_SIZE, "offset", "SIZE",
                 "write here and keep the rest, which otherwise becomes zeros"},
                CURRENT_KEY_OPTIONS),
     "echo owner=billing | bandctl metadata set d0 db -\n"
     "bandctl metadata set d0 vault saved.bin --ask-key",
     "It needs the band's key, unless that is stored.",
     COMMAND_RAW_BODY, prepare_metadata, run_set_metadata, show_stored, .other_method = "POST"},
    {"ioctl", "send a raw storage IOCTL", "POST", DISK_PATH "/ioctl/{code}",
     PARAMETERS(DISK_ARGUMENT,
                {"CODE", VALUE_TEXT, "code", NULL, "such as 0x002D1480 or QUERY_CAPABILITIES",
                 REQUIRED | LOCAL},
                {"--input", VALUE_PATH, "file", "FILE",
                 "the input buffer; - is standard input", LOCAL},
                {"--output-length", VALUE_SIZE, "output_length", "SIZE",
                 "the size of the output buffer; default 1MiB"},
                OUTPUT_OPTION),
     "bandctl ioctl d0 QUERY_CAPABILITIES\n"
     "bandctl ioctl d0 ENUMERATE_BANDS --input in.bin --output out.bin",
     "It asks for no confirmation, whatever the IOCTL destroys. The NTSTATUS goes to standard "
     "error, and decides the exit status.",
     COMMAND_RAW_BODY, prepare_ioctl, run_ioctl, show_ioctl},
    {"metrics", "print the Prometheus metrics", "GET", "/metrics",
     .examples = "bandctl metrics | grep bandd_band", .run = run_for_bytes, .show = show_text},
    {"openapi", "print the description of the API", "GET", "/openapi.yaml",
     .examples = "bandctl openapi > openapi.yaml", .flags = COMMAND_PUBLIC,
     .run = run_for_bytes, .show = show_text},
    {0},
};
/* clang-format on */
