#include "client/session.h"

#include <ctype.h>
#include <inttypes.h>
#include <sodium.h>

#include "client/document.h"
#include "client/status.h"
#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"

#define DEFAULT_TIMEOUT_S 300
#define MAX_TIMEOUT_S (20 * 86400) /* libcurl counts milliseconds in an int */
#define DEFAULT_RETRIES 4
#define FIRST_PAUSE_MS 250
#define LONGEST_PAUSE_MS 10000

static void append_escaped(struct buffer *out, const char *text)
{
    for (const uint8_t *at = (const uint8_t *)text; *at; at++) {
        if (*at < 0x80 && (isalnum(*at) || strchr("-._~", *at)))
            buffer_append(out, at, 1);
        else
            buffer_printf(out, "%%%02X", *at);
    }
}

static void append_path(struct buffer *target, const char *pattern, const json_t *settings)
{
    for (const char *open = NULL; (open = strchr(pattern, '{')); pattern = strchr(open, '}') + 1) {
        const char *value =
            json_string_value(json_object_getn(settings, open + 1, strcspn(open + 1, "}")));

        buffer_append(target, pattern, (size_t)(open - pattern));
        append_escaped(target, value ? value : "");
    }
    buffer_append_text(target, pattern);
}

char *session_path(const char *folder, const char *name)
{
    AUTO_BUFFER struct buffer path = {0};

    buffer_append_text(&path, folder);
    append_escaped(&path, name);
    return xstrdup((char *)path.bytes);
}

static void append_query(struct buffer *target, const json_t *fields, bool dry_run)
{
    const char *separator = dry_run ? "&" : "?";
    const char *name = NULL;
    json_t *value = NULL;

    if (dry_run)
        buffer_append_text(target, "?dry_run=true");
    json_object_foreach ((json_t *)fields, name, value) {
        AUTO_FREE char *literal = json_dumps(value, JSON_ENCODE_ANY);

        buffer_printf(target, "%s%s=", separator, name);
        append_escaped(target, json_is_string(value) ? json_string_value(value) : literal);
        separator = "&";
    }
}

bool session_is_interrupted(const struct session *session)
{
    const atomic_uint *interrupts = session->console->interrupts;

    return interrupts && *interrupts > session->ignored_interrupts;
}

void session_pause(const struct session *session, uint64_t pause_ms)
{
    uint64_t end_ms = clock_monotonic_ms() + pause_ms;

    for (uint64_t now_ms = 0;
         (now_ms = clock_monotonic_ms()) < end_ms && !session_is_interrupted(session);)
        usleep((useconds_t)(1000 * min_u64(end_ms - now_ms, 50)));
}

int session_refuse(struct session *session, const json_t *problem, struct error *err)
{
    json_decref(session->problem);
    session->problem = json_deep_copy(problem);
    return fail(err, error_code_named(text_or(problem, "code", "")), "%s",
                text_or(problem, "detail", "the daemon gave no reason"));
}

static int check_status(struct session *session, const struct reply *reply, struct error *err)
{
    if (reply->status / 100 == 2)
        return 0;
    AUTO_JSON json_t *problem =
        json_loadb((char *)reply->body.bytes, reply->body.size_bytes, 0, NULL);

    if (!text_at(problem, "code"))
        return fail(err, ERR_UNREACHABLE,
                    "the answer (HTTP %u) is not one of bandd's; check the URL", reply->status);
    return session_refuse(session, problem, err);
}

static uint64_t pause_before_retry_ms(struct session *session, uint64_t attempt)
{
    const char *asked_s = connection_header(session->connection, "Retry-After");
    uint64_t pause_ms = (uint64_t)FIRST_PAUSE_MS << min_u64(attempt, 8);

    if (session->problem && asked_s)
        pause_ms = max_u64(pause_ms, 1000 * min_u64(strtoull(asked_s, NULL, 10), 3600));
    return min_u64(pause_ms, LONGEST_PAUSE_MS);
}

/* Whoever must find out about a change that got no answer needs its key. */
static int give_up(const struct exchange *exchange, bool may_have_acted, struct error *err)
{
    struct error cause = *err;

    if (!exchange->idempotency_key || !may_have_acted)
        return -1;
    return fail(err, cause.code,
                "%.300s; the change may have been made: repeat the command with "
                "--idempotency-key %.100s, and it acts only once",
                cause.detail, exchange->idempotency_key);
}

static int send_with_retries(struct session *session, const struct exchange *exchange,
                             struct reply *reply, struct error *err)
{
    const json_t *settings = session->invocation->settings;
    uint64_t retries =
        json_object_get(settings, "retries") ? number_at(settings, "retries") : DEFAULT_RETRIES;
    bool was_lost = false;

    for (uint64_t attempt = 0;; attempt++) {
        json_decref(TAKE(session->problem));
        if (session_is_interrupted(session)) {
            error_set(err, ERR_CANCELLED, "interrupted");
            return give_up(exchange, was_lost, err);
        }
        if (connection_exchange(session->connection, exchange, reply, err) == 0 &&
            check_status(session, reply, err) == 0)
            return 0;
        was_lost |= reply->was_sent;
        /* A daemon that was there a moment ago may be restarting; otherwise say so at once. */
        bool may_pass = session->problem
                            ? err->code == ERR_BUSY
                            : reply->may_recover && (was_lost || attempt || session->has_answered);
        if (!may_pass || attempt >= retries)
            return session->problem ? -1 : give_up(exchange, was_lost, err);
        session_pause(session, pause_before_retry_ms(session, attempt));
    }
}

int session_send(struct session *session, const struct api_request *request, struct reply *reply,
                 struct error *err)
{
    const json_t *settings = session->invocation->settings;
    uint64_t timeout_s = min_u64(number_at(settings, "timeout"), MAX_TIMEOUT_S);
    bool is_change = strcmp(request->method, "GET") != 0;
    bool has_json = is_change && !request->is_raw;
    AUTO_BUFFER struct buffer target = {0};
    AUTO_BUFFER struct buffer body = {0};
    uint8_t random[16];

    randombytes_buf(random, sizeof random);
    AUTO_FREE char *fresh_key = hex_encode((struct span){random, sizeof random});
    const char *key =
        request->is_incidental ? fresh_key : text_or(settings, "idempotency_key", fresh_key);

    append_path(&target, request->path, settings);
    append_query(&target, has_json ? NULL : request->fields, is_change && request->dry_run);
    if (has_json && request->fields)
        buffer_append_json(&body, request->fields, JSON_SORT_KEYS);
    struct exchange exchange = {
        .method = request->method,
        .target = (char *)target.bytes,
        .body = buffer_span(has_json ? &body : &session->invocation->body),
        .content_type = has_json    ? "application/json"
                        : is_change ? "application/octet-stream"
                                    : NULL,
        .idempotency_key = is_change && !request->dry_run ? key : NULL,
        .as_job = request->as_job && !request->dry_run,
        .timeout_s = timeout_s ? timeout_s : DEFAULT_TIMEOUT_S,
        .interrupts = session->console->interrupts,
        .ignored_interrupts = session->ignored_interrupts,
        .consume = request->consume,
        .context = request->context,
    };
    /* A job can be cancelled only by its id, so the first Ctrl-C waits for that. */
    exchange.ignored_interrupts += exchange.as_job;
    int result = send_with_retries(session, &exchange, reply, err);

    session->has_answered |= result == 0;
    return result;
}

int reply_document(const struct reply *reply, json_t **ret_document, struct error *err)
{
    AUTO_JSON json_t *document = reply->status == 204 ? json_object()
                                                      : json_loadb((char *)reply->body.bytes,
                                                                   reply->body.size_bytes, 0, NULL);

    if (!json_is_object(document))
        return fail(err, ERR_UNREACHABLE, "the answer is not bandd's JSON; check the URL");
    *ret_document = TAKE(document);
    return 0;
}

int session_call(struct session *session, const struct api_request *request, json_t **ret_document,
                 struct error *err)
{
    AUTO_REPLY struct reply reply = {0};

    if (session_send(session, request, &reply, err) < 0)
        return -1;
    return reply_document(&reply, ret_document, err);
}

int session_get(struct session *session, const char *path, const json_t *fields,
                json_t **ret_document, struct error *err)
{
    return session_call(session, &(struct api_request){"GET", path, fields}, ret_document, err);
}

struct api_request session_request(const struct session *session)
{
    const struct invocation *invocation = session->invocation;
    const struct command *command = invocation->command;

    return (struct api_request){command->method,
                                command->path,
                                invocation->fields,
                                .is_raw = command->flags & COMMAND_RAW_BODY,
                                .dry_run = flag_at(invocation->settings, "dry_run"),
                                .as_job = command->flags & COMMAND_JOB};
}
