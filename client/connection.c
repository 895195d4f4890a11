#include "client/connection.h"

#include <curl/curl.h>

#include "client/status.h"
#include "daemon/base/bytes.h"

#define CONNECT_TIMEOUT_S 10
#define MAX_REPLY_BYTES (256 * MIB)

struct connection {
    const struct endpoint *endpoint;
    CURL *curl;
    char reason[CURL_ERROR_SIZE];
};

struct transfer {
    struct connection *connection;
    const struct exchange *exchange;
    struct reply *reply;
    bool has_enough;
};

struct connection *connection_new(const struct endpoint *endpoint)
{
    struct connection *connection = xcalloc(1, sizeof *connection);

    connection->endpoint = endpoint;
    connection->curl = curl_easy_init();
    if (!connection->curl)
        abort();
    return connection;
}

void connection_free(struct connection *connection)
{
    curl_easy_cleanup(connection->curl);
    free(connection);
}

void reply_clear(struct reply *reply)
{
    buffer_clear(&reply->body);
    *reply = (struct reply){0};
}

const char *connection_header(struct connection *connection, const char *name)
{
    struct curl_header *header = NULL;

    return curl_easy_header(connection->curl, name, 0, CURLH_HEADER, -1, &header) ? NULL
                                                                                  : header->value;
}

static long transfer_figure(const struct connection *connection, CURLINFO which)
{
    long figure = 0;

    curl_easy_getinfo(connection->curl, which, &figure);
    return figure;
}

static size_t on_data(char *bytes, size_t one, size_t size_bytes, void *context)
{
    struct transfer *transfer = context;
    const struct exchange *exchange = transfer->exchange;
    struct buffer *body = &transfer->reply->body;

    if (body->size_bytes + size_bytes > MAX_REPLY_BYTES)
        return 0;
    buffer_append(body, bytes, size_bytes);
    if (exchange->consume && transfer_figure(transfer->connection, CURLINFO_RESPONSE_CODE) == 200)
        transfer->has_enough = !exchange->consume(exchange->context, body);
    return transfer->has_enough ? 0 : size_bytes;
}

static int on_tick(void *context, curl_off_t to_get, curl_off_t got, curl_off_t to_send,
                   curl_off_t sent)
{
    const struct exchange *exchange = context;

    return exchange->interrupts && *exchange->interrupts > exchange->ignored_interrupts;
}

static void free_headers(struct curl_slist *headers)
{
    for (struct curl_slist *header = headers; header; header = header->next)
        explicit_bzero(header->data, strlen(header->data));
    curl_slist_free_all(headers);
}
DEFINE_AUTO(struct curl_slist, free_headers)

static void add_header(struct curl_slist **headers, const char *start, struct span rest)
{
    AUTO_BUFFER struct buffer line = {0};

    buffer_append_text(&line, start);
    buffer_append(&line, rest.bytes, rest.size_bytes);
    *headers = curl_slist_append(*headers, (char *)line.bytes);
    if (!*headers)
        abort();
}

static struct curl_slist *make_headers(const struct endpoint *endpoint,
                                       const struct exchange *exchange)
{
    struct curl_slist *headers = NULL;

    if (endpoint->token)
        add_header(&headers, "Authorization: Bearer ", secret_span(endpoint->token));
    if (exchange->content_type)
        add_header(&headers, "Content-Type: ", span_of_string(exchange->content_type));
    if (exchange->idempotency_key)
        add_header(&headers, "Idempotency-Key: ", span_of_string(exchange->idempotency_key));
    if (exchange->as_job)
        add_header(&headers, "Prefer: ", span_of_string("respond-async"));
    return headers;
}

/* libcurl verifies the chain and the host name, and follows no redirect, unless told otherwise. */
static void set_endpoint(CURL *curl, const struct endpoint *endpoint)
{
    curl_easy_setopt(curl, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    if (endpoint->is_direct)
        curl_easy_setopt(curl, CURLOPT_PROXY, "");
    if (endpoint->ca_path) {
        curl_easy_setopt(curl, CURLOPT_CAINFO, endpoint->ca_path);
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
    curl_easy_setopt(curl, CURLOPT_CONNECT_TO, endpoint->route);
    curl_easy_setopt(curl, CURLOPT_SSLCERT, endpoint->certificate_path);
    curl_easy_setopt(curl, CURLOPT_SSLKEY, endpoint->key_path);
}

static void set_exchange(CURL *curl, const struct exchange *exchange)
{
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, exchange->method);
    curl_easy_setopt(curl, CURLOPT_USERAGENT, "bandctl/" BANDD_VERSION);
    curl_easy_setopt(curl, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_TIMEOUT_S);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, on_tick);
    curl_easy_setopt(curl, CURLOPT_XFERINFODATA, exchange);
    if (exchange->consume)
        curl_easy_setopt(curl, CURLOPT_TCP_KEEPALIVE, 1L);
    else
        curl_easy_setopt(curl, CURLOPT_TIMEOUT, (long)exchange->timeout_s);
    if (exchange->content_type) {
        curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)exchange->body.size_bytes);
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS,
                         exchange->body.size_bytes ? (const char *)exchange->body.bytes : "");
    }
}

static int explain_distrust(const struct endpoint *endpoint, const char *reason, struct error *err)
{
    /* Another URL no longer gets the admin token by itself, so the remedy names all three. */
    if (endpoint->state_dir)
        return fail(err, ERR_UNREACHABLE,
                    "%s is not trusted (%.140s); if bandd has a certificate under [tls], give "
                    "--url https://NAME%s with a name in it, --ca-file with its authority, and "
                    "--token-file %s/admin.token, or set BANDD_URL, BANDD_CA_FILE and "
                    "BANDD_TOKEN_FILE",
                    endpoint->url, reason, strrchr(endpoint->url, ':'), endpoint->state_dir);
    return fail(err, ERR_UNREACHABLE,
                "%s is not trusted (%s); give --ca-file its tls.crt or its authority's "
                "certificate, and use a host name that the certificate lists",
                endpoint->url, reason);
}

static int explain(const struct connection *connection, CURLcode code, struct reply *reply,
                   struct error *err)
{
    const char *reason = connection->reason[0] ? connection->reason : curl_easy_strerror(code);
    const char *url = connection->endpoint->url;

    reply->was_sent = transfer_figure(connection, CURLINFO_REQUEST_SIZE) > 0;
    switch (code) {
    case CURLE_ABORTED_BY_CALLBACK:
        return fail(err, ERR_CANCELLED, "interrupted");
    case CURLE_WRITE_ERROR:
        return fail(err, ERR_IO, "the answer of %s is too long; ask for less", url);
    case CURLE_PEER_FAILED_VERIFICATION:
        return explain_distrust(connection->endpoint, reason, err);
    case CURLE_SSL_CACERT_BADFILE:
    case CURLE_SSL_CERTPROBLEM:
        return fail(err, ERR_INVALID_REQUEST, "%s; certificates and keys must be PEM files",
                    reason);
    case CURLE_OPERATION_TIMEDOUT:
        return fail(err, ERR_UNREACHABLE, "%s did not answer in time (%s)", url, reason);
    case CURLE_COULDNT_CONNECT:
        reply->may_recover = true;
        return fail(err, ERR_UNREACHABLE, "cannot connect to %s; is bandd running there?", url);
    default:
        reply->may_recover = code == CURLE_GOT_NOTHING || code == CURLE_RECV_ERROR ||
                             code == CURLE_SEND_ERROR || code == CURLE_PARTIAL_FILE;
        return fail(err, ERR_UNREACHABLE, "no answer from %s: %s", url, reason);
    }
}

int connection_exchange(struct connection *connection, const struct exchange *exchange,
                        struct reply *reply, struct error *err)
{
    AUTO(free_headers) struct curl_slist *headers = make_headers(connection->endpoint, exchange);
    AUTO_FREE char *url = xasprintf("%s%s", connection->endpoint->url, exchange->target);
    struct transfer transfer = {connection, exchange, reply};
    CURL *curl = connection->curl;

    reply_clear(reply);
    curl_easy_reset(curl);
    set_endpoint(curl, connection->endpoint);
    set_exchange(curl, exchange);
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, connection->reason);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_data);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, &transfer);
    CURLcode code = curl_easy_perform(curl);

    reply->status = (unsigned)transfer_figure(connection, CURLINFO_RESPONSE_CODE);
    return code == CURLE_OK || transfer.has_enough ? 0 : explain(connection, code, reply, err);
}
