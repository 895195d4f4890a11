#include "api/events.h"

#include <inttypes.h>
#include <poll.h>

#include "api/http/peers.h"
#include "daemon/audit/audit.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"

#define HISTORY_EVENTS 2048
#define MAX_STREAMS 256
#define KEEP_ALIVE_MS 15000

struct event {
    char *text; /* as it is sent */
    enum role role;
    char *disk_id;
};

struct event_stream {
    LIST_ENTRY(event_stream) link;
    struct MHD_Connection *connection;
    struct peer *peer;
    struct caller caller;
    struct proof proof;
    uint64_t next_id;
    struct buffer unsent; /* at most one event */
    size_t sent_bytes;
    uint64_t keep_alive_ms; /* when one is due */
    bool suspended;
    bool ended;
};

static struct {
    pthread_mutex_t mutex;
    bool open;
    uint64_t first_id;
    uint64_t next_id;
    struct event history[HISTORY_EVENTS]; /* by id, modulo its size */
    LIST_HEAD(, event_stream) streams;
    size_t stream_count;
} events = {PTHREAD_MUTEX_INITIALIZER};

#define EACH_STREAM(stream)                                    \
    struct event_stream *stream = LIST_FIRST(&events.streams); \
    (stream);                                                  \
    (stream) = LIST_NEXT(stream, link)

static void wake(struct event_stream *stream)
{
    if (stream->suspended)
        MHD_resume_connection(stream->connection);
    stream->suspended = false;
}

static void end(struct event_stream *stream)
{
    stream->ended = true;
    wake(stream);
}

static void event_clear(struct event *event)
{
    free(TAKE(event->text));
    free(TAKE(event->disk_id));
}

void events_publish(const char *type, enum role role, const char *disk_id, const json_t *data)
{
    AUTO_FREE char *json = json_dumps(data, JSON_COMPACT);
    HOLD(&events.mutex);

    if (!events.open || !json)
        return;
    uint64_t id = events.next_id++;
    struct event *event = &events.history[id % HISTORY_EVENTS];

    event_clear(event);
    *event = (struct event){xasprintf("id: %" PRIu64 "\nevent: %s\ndata: %s\n\n", id, type, json),
                            role, disk_id ? xstrdup(disk_id) : NULL};
    for (EACH_STREAM(stream))
        wake(stream);
}

static void on_disk(const char *id)
{
    AUTO_JSON json_t *data = json_pack("{ss}", "id", id);

    events_publish("disk", ROLE_VIEWER, id, data);
}

static void on_audit(json_t *entry)
{
    events_publish("audit", ROLE_VIEWER, json_string_value(json_object_get(entry, "disk")), entry);
}

void events_open(void)
{
    {
        HOLD(&events.mutex);
        /* Above the ids of earlier runs, so that a client that resumes from one is reset. */
        events.first_id = events.next_id =
            (uint64_t)clock_unix_s() * 1000000 + clock_monotonic_us() % 1000000;
        events.open = true;
    }
    registry_listen(on_disk);
    audit_listen(on_audit);
}

void events_quiesce(void)
{
    HOLD(&events.mutex);

    events.open = false;
    for (EACH_STREAM(stream))
        end(stream);
}

void events_close(void)
{
    HOLD(&events.mutex);

    events.open = false;
    for (size_t i = 0; i < HISTORY_EVENTS; i++)
        event_clear(&events.history[i]);
}

void events_end_certificate_streams(void)
{
    HOLD(&events.mutex);

    for (EACH_STREAM(stream))
        if (!stream->proof.is_token)
            end(stream);
}

static bool is_entitled(const struct event_stream *stream)
{
    return stream->proof.is_token ? tokens_is_live(stream->proof.token_hash)
                                  : clock_unix_s() <= stream->proof.certificate_expires_unix_s;
}

/* The library does not watch a suspended connection. */
static bool has_hung_up(const struct event_stream *stream)
{
    return stream->suspended && poll(&(struct pollfd){stream->peer->fd, POLLRDHUP}, 1, 0) > 0;
}

void events_tick(void)
{
    HOLD(&events.mutex);

    for (EACH_STREAM(stream)) {
        if (!is_entitled(stream) || has_hung_up(stream))
            end(stream);
        else if (clock_monotonic_ms() >= stream->keep_alive_ms)
            wake(stream);
    }
}

/* Puts the next thing to send in `unsent`, if there is one. */
static void refill(struct event_stream *stream)
{
    uint64_t oldest_id = max_u64(events.first_id, events.next_id - HISTORY_EVENTS);
    struct error ignored;

    stream->unsent.size_bytes = stream->sent_bytes = 0;
    if (stream->next_id < oldest_id || stream->next_id > events.next_id) {
        stream->next_id = events.next_id;
        buffer_printf(&stream->unsent, "id: %" PRIu64 "\nevent: reset\ndata: {}\n\n",
                      events.next_id - 1);
    }
    while (!stream->unsent.size_bytes && stream->next_id < events.next_id) {
        const struct event *event = &events.history[stream->next_id++ % HISTORY_EVENTS];

        if (caller_authorise(&stream->caller, event->role, event->disk_id, &ignored) == 0)
            buffer_printf(&stream->unsent, "%s", event->text);
    }
    if (!stream->unsent.size_bytes && clock_monotonic_ms() >= stream->keep_alive_ms)
        buffer_printf(&stream->unsent, ": keep-alive\n\n");
}

static ssize_t read_stream(void *context, uint64_t position, char *out, size_t room_bytes)
{
    struct event_stream *stream = context;
    HOLD(&events.mutex);

    if (stream->sent_bytes == stream->unsent.size_bytes) {
        if (stream->ended || !is_entitled(stream))
            return MHD_CONTENT_READER_END_OF_STREAM;
        refill(stream);
    }
    size_t size_bytes = min_u64(room_bytes, stream->unsent.size_bytes - stream->sent_bytes);

    if (!size_bytes) {
        stream->peer->deadline_ms = 0;
        stream->suspended = true;
        MHD_suspend_connection(stream->connection);
        return 0;
    }
    memcpy(out, stream->unsent.bytes + stream->sent_bytes, size_bytes);
    stream->sent_bytes += size_bytes;
    stream->keep_alive_ms = clock_monotonic_ms() + KEEP_ALIVE_MS;
    peer_expect(stream->peer, size_bytes);
    return (ssize_t)size_bytes;
}

static void free_stream(void *context)
{
    struct event_stream *stream = context;
    HOLD(&events.mutex);

    LIST_REMOVE(stream, link);
    events.stream_count--;
    scope_unref(stream->caller.disks);
    buffer_clear(&stream->unsent);
    free(stream);
}

int event_stream_new(const struct request *request, uint64_t last_id,
                     struct event_stream **ret_stream, struct error *err)
{
    HOLD(&events.mutex);
    /* Streams never end by themselves, so they must leave connections for other requests. */
    uint64_t limit = min_u64(MAX_STREAMS, (request->config->limits.connections + 1) / 2);

    if (!events.open)
        return fail(err, ERR_BUSY, "the daemon is shutting down");
    if (events.stream_count >= limit)
        return fail(err, ERR_BUSY, "%" PRIu64 " event streams are open already; close one", limit);
    struct event_stream *stream = xcalloc(1, sizeof *stream);

    stream->caller = request->caller;
    scope_ref(stream->caller.disks);
    stream->proof = request->proof;
    stream->next_id = last_id ? last_id + 1 : events.next_id;
    buffer_printf(&stream->unsent, "retry: 2000\n\n");
    LIST_INSERT_HEAD(&events.streams, stream, link);
    events.stream_count++;
    *ret_stream = stream;
    return 0;
}

struct MHD_Response *event_stream_respond(struct event_stream *stream,
                                          struct MHD_Connection *connection)
{
    stream->connection = connection;
    stream->peer = peer_of(connection);
    struct MHD_Response *response = MHD_create_response_from_callback(
        MHD_SIZE_UNKNOWN, 4 * KIB, read_stream, stream, free_stream);

    if (!response)
        free_stream(stream);
    return response;
}
