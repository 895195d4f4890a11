/* Following the daemon's server-sent events. */
#include "client/commands/commands.h"
#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"

#define RECONNECT_MS 1000

struct follower {
    const struct output *out;
    bool as_json;
    uint64_t remaining;
    json_t *query; /* names the last event, so that a new connection goes on from there */
    json_t *event; /* the one being read */
};

static void say_event(const struct output *out, const json_t *event)
{
    const char *type = text_or(event, "event", "?");
    const json_t *data = json_object_get(event, "data");

    put_styled(out, STYLE_DIM, "%s", text_or(data, "time", time_format(clock_unix_s()).text));
    put(out, "  %-5s  ", type);
    if (!strcmp(type, "audit"))
        say(out, "%s %s on %s by %s: %s", text_or(data, "action", "?"),
            text_or(data, "outcome", "?"), text_or(data, "disk", "the host"),
            text_or(data, "caller", "?"), text_or(data, "detail", ""));
    else if (!strcmp(type, "job"))
        say(out, "%s %s %s, %s done", text_or(data, "id", "?"), text_or(data, "action", "?"),
            text_or(data, "state", "?"), amount(out, number_at(data, "done_bytes")).text);
    else if (!strcmp(type, "disk"))
        say(out, "%s changed", text_or(data, "id", "?"));
    else if (!strcmp(type, "reset"))
        say(out, "some events were missed");
    else
        say_json(out, data, true);
}

static void end_event(struct follower *follower)
{
    if (json_object_get(follower->event, "data")) {
        if (follower->as_json)
            say_json(follower->out, follower->event, true);
        else
            say_event(follower->out, follower->event);
        set_number(follower->query, "last_event_id", number_at(follower->event, "id"));
        follower->remaining = fflush(follower->out->stream) == 0 ? follower->remaining - 1 : 0;
    }
    json_object_clear(follower->event);
}

static void take_line(struct follower *follower, const char *line)
{
    if (!*line)
        end_event(follower);
    else if (!strncmp(line, "id: ", 4))
        set_number(follower->event, "id", strtoull(line + 4, NULL, 10));
    else if (!strncmp(line, "event: ", 7))
        json_object_set_new(follower->event, "event", json_string(line + 7));
    else if (!strncmp(line, "data: ", 6))
        json_object_set_new(follower->event, "data", json_loads(line + 6, 0, NULL));
}

static bool take_lines(void *context, struct buffer *body)
{
    struct follower *follower = context;
    size_t at = 0;

    for (uint8_t *end = NULL;
         follower->remaining && (end = memchr(body->bytes + at, '\n', body->size_bytes - at));
         at = (size_t)(end - body->bytes) + 1) {
        *end = 0;
        take_line(follower, (char *)body->bytes + at);
    }
    body->size_bytes -= at;
    memmove(body->bytes, body->bytes + at, body->size_bytes);
    return follower->remaining;
}

int run_events(struct session *session, json_t **ret_document, struct error *err)
{
    const json_t *settings = session->invocation->settings;
    AUTO_JSON json_t *query = json_deep_copy(session->invocation->fields);
    AUTO_JSON json_t *event = json_object();
    struct follower follower = {session->console->stream, flag_at(settings, "json"),
                                json_object_get(settings, "count") ? number_at(settings, "count")
                                                                   : UINT64_MAX,
                                query, event};
    struct api_request request = {"GET", "/v1/events", query, .consume = take_lines, &follower};

    while (follower.remaining && !session_is_interrupted(session)) {
        AUTO_REPLY struct reply reply = {0};

        if (session_send(session, &request, &reply, err) < 0)
            return session_is_interrupted(session) ? 0 : -1;
        session_pause(session, follower.remaining ? RECONNECT_MS : 0);
    }
    return 0;
}
