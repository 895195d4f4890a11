#include "daemon/fleet/etcd.h"

#include <curl/curl.h>
#include <sodium.h>
#include <string.h>

#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"

/* Longer than an election at etcd's default timing, and short enough to try three members. */
#define SILENCE_MS 2500
#define TRANSFER_MS 30000
#define ANSWER_MAX_BYTES (40 * MIB)
#define PASSWORD_MAX_BYTES 4096
#define TOKEN_MAX_BYTES 8192

struct etcd {
    const struct config *config;
    const atomic_bool *cancelled;
    CURL *curl;
    json_t *endpoints;
    size_t preferred; /* the endpoint that answered last */
    json_t *token;    /* NULL until logged in */
};

struct transfer {
    const struct etcd *etcd;
    struct buffer body;
    uint64_t heard_ms;
    long status; /* 0 without an answer */
};

DEFINE_AUTO(struct curl_slist, curl_slist_free_all)

static void transfer_clear(struct transfer *transfer)
{
    buffer_clear(&transfer->body);
}

static size_t receive(char *bytes, size_t unit, size_t size_bytes, void *context)
{
    struct transfer *transfer = context;

    if (transfer->body.size_bytes + size_bytes > ANSWER_MAX_BYTES)
        return 0;
    buffer_append(&transfer->body, bytes, size_bytes);
    transfer->heard_ms = clock_monotonic_ms();
    return size_bytes;
}

static int should_give_up(void *context, curl_off_t to_receive, curl_off_t received,
                          curl_off_t to_send, curl_off_t sent)
{
    const struct transfer *transfer = context;

    return *transfer->etcd->cancelled || clock_monotonic_ms() - transfer->heard_ms > SILENCE_MS;
}

static void configure(CURL *curl, const struct config *config)
{
    curl_easy_setopt(curl, CURLOPT_PROXY, ""); /* whatever the environment says */
    curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "http,https");
    /* etcd hands HTTP/2 to its gRPC server. */
    curl_easy_setopt(curl, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(curl, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, (long)TRANSFER_MS);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, should_give_up);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
    curl_easy_setopt(curl, CURLOPT_SSLCERT, config->fleet.certificate);
    curl_easy_setopt(curl, CURLOPT_SSLKEY, config->fleet.key);
    if (config->fleet.ca) {
        curl_easy_setopt(curl, CURLOPT_CAINFO, config->fleet.ca);
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
}

static json_t *split_endpoints(const char *list)
{
    AUTO_FREE char *copy = xstrdup(list);
    json_t *endpoints = json_array();

    for (char *rest = copy; rest;) {
        const char *url = text_trim(strsep(&rest, ","));
        size_t length = strlen(url);

        if (length)
            json_array_append_new(endpoints, json_stringn(url, length - (url[length - 1] == '/')));
    }
    return endpoints;
}

/* Read at each login, so that a new password needs no restart. */
static int read_password(const struct config *config, json_t **ret_password, struct error *err)
{
    AUTO_BUFFER struct buffer text = {0};

    if (file_read_text(config->fleet.password_file, PASSWORD_MAX_BYTES, &text, err) < 0)
        return fail_within(err, "password_file");
    size_t length = text.size_bytes ? strcspn((char *)text.bytes, "\r\n") : 0;
    if (!length)
        return fail(err, ERR_INVALID_REQUEST, "%s is empty; put the password on its first line",
                    config->fleet.password_file);
    *ret_password = json_stringn((char *)text.bytes, length);
    return 0;
}

int etcd_new(const struct config *config, const atomic_bool *cancelled, struct etcd **ret_etcd,
             struct error *err)
{
    AUTO_JSON json_t *password = NULL;

    if (config->fleet.user && read_password(config, &password, err) < 0)
        return -1;
    CURL *curl = curl_easy_init();
    if (!curl)
        return fail(err, ERR_INTERNAL, "libcurl cannot start");
    configure(curl, config);
    *ret_etcd = xcalloc(1, sizeof **ret_etcd);
    **ret_etcd = (struct etcd){config, cancelled, curl, split_endpoints(config->fleet.etcd)};
    /* Spreads a fleet with one configuration over the members. */
    (*ret_etcd)->preferred = randombytes_uniform((uint32_t)json_array_size((*ret_etcd)->endpoints));
    return 0;
}

void etcd_free(struct etcd *etcd)
{
    if (!etcd)
        return;
    curl_easy_cleanup(etcd->curl);
    json_decref(etcd->endpoints);
    json_decref(etcd->token);
    free(etcd);
}

static const char *endpoint(const struct etcd *etcd)
{
    return json_string_value(json_array_get(etcd->endpoints, etcd->preferred));
}

static int post(struct etcd *etcd, const char *method, const json_t *request,
                struct transfer *transfer, struct error *err)
{
    AUTO_FREE char *url = xasprintf("%s/v3/%s", endpoint(etcd), method);
    AUTO(curl_slist_free_all) struct curl_slist *headers = curl_slist_append(NULL, "Expect:");
    AUTO_BUFFER struct buffer authorization = {0};
    AUTO_BUFFER struct buffer body = {0};

    buffer_append_json(&body, request, 0);
    headers = curl_slist_append(headers, "Content-Type: application/json");
    if (etcd->token) {
        buffer_printf(&authorization, "Authorization: %s", json_string_value(etcd->token));
        headers = curl_slist_append(headers, (char *)authorization.bytes);
    }
    curl_easy_setopt(etcd->curl, CURLOPT_URL, url);
    curl_easy_setopt(etcd->curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(etcd->curl, CURLOPT_POSTFIELDS, body.bytes);
    curl_easy_setopt(etcd->curl, CURLOPT_WRITEDATA, transfer);
    curl_easy_setopt(etcd->curl, CURLOPT_XFERINFODATA, transfer);
    CURLcode code = curl_easy_perform(etcd->curl);
    if (code == CURLE_WRITE_ERROR)
        return fail(err, ERR_TOO_LARGE, "the answer of etcd at %s is too large", endpoint(etcd));
    if (code != CURLE_OK)
        return fail(err, ERR_FLEET_UNAVAILABLE, "etcd at %s: %s", endpoint(etcd),
                    code == CURLE_ABORTED_BY_CALLBACK ? "no answer in time"
                                                      : curl_easy_strerror(code));
    curl_easy_getinfo(etcd->curl, CURLINFO_RESPONSE_CODE, &transfer->status);
    return 0;
}

/* A streaming method, such as a keep-alive, reports its error inside a 200. */
static int exchange(struct etcd *etcd, const char *method, const json_t *request,
                    json_t **ret_answer, struct error *err)
{
    CLEANUP(transfer_clear) struct transfer transfer = {etcd, .heard_ms = clock_monotonic_ms()};
    char message[200];

    if (post(etcd, method, request, &transfer, err) < 0)
        return -1;
    const char *body = transfer.body.size_bytes ? (char *)transfer.body.bytes : "";
    AUTO_JSON json_t *answer = json_loads(body, JSON_DISABLE_EOF_CHECK, NULL);
    json_t *problem = json_object_get(answer, "error");
    json_t *result = json_object_get(answer, "result");

    /* Without this, any server's "{}" would pass for an empty range. */
    if (transfer.status == 200 && json_object_get(result ? result : answer, "header")) {
        *ret_answer = json_incref(result ? result : answer);
        return 0;
    }
    const char *said =
        json_string_value(json_object_get(json_is_object(problem) ? problem : answer, "message"));
    text_copy_printable(message, sizeof message, said ? said : body);
    return fail(err, ERR_FLEET_UNAVAILABLE, "etcd at %s answers %ld: %s", endpoint(etcd),
                transfer.status, message);
}

static int log_in(struct etcd *etcd, struct error *err)
{
    AUTO_JSON json_t *password = NULL;
    AUTO_JSON json_t *answer = NULL;

    json_decref(TAKE(etcd->token));
    if (read_password(etcd->config, &password, err) < 0) {
        err->code = ERR_FLEET_UNAVAILABLE;
        return -1;
    }
    AUTO_JSON json_t *request =
        json_pack("{ss sO}", "name", etcd->config->fleet.user, "password", password);
    if (exchange(etcd, "auth/authenticate", request, &answer, err) < 0)
        return -1;
    json_t *token = json_object_get(answer, "token");
    if (!json_is_string(token) || json_string_length(token) > TOKEN_MAX_BYTES ||
        !text_is_printable(span_of_string(json_string_value(token))))
        return fail(err, ERR_FLEET_UNAVAILABLE, "etcd at %s gave no usable token", endpoint(etcd));
    etcd->token = json_incref(token);
    return 0;
}

/* etcd has several words for a token that is stale, but each mentions "auth". */
static int call_member(struct etcd *etcd, const char *method, const json_t *request,
                       json_t **ret_answer, struct error *err)
{
    if (etcd->token || !etcd->config->fleet.user) {
        if (exchange(etcd, method, request, ret_answer, err) == 0)
            return 0;
        if (!etcd->token || !strstr(err->detail, "auth"))
            return -1;
    }
    return log_in(etcd, err) < 0 ? -1 : exchange(etcd, method, request, ret_answer, err);
}

int etcd_call(struct etcd *etcd, const char *method, json_t *request, json_t **ret_answer,
              struct error *err)
{
    AUTO_JSON json_t *owned = request;
    AUTO_JSON json_t *unwanted = NULL;
    size_t count = json_array_size(etcd->endpoints);

    error_set(err, ERR_FLEET_UNAVAILABLE, "the daemon is stopping");
    for (size_t tried = 0; tried < count && !*etcd->cancelled; tried++) {
        if (call_member(etcd, method, owned, ret_answer ? ret_answer : &unwanted, err) == 0)
            return 0;
        if (err->code == ERR_TOO_LARGE)
            break;
        etcd->preferred = (etcd->preferred + 1) % count;
    }
    return -1;
}

int64_t etcd_number(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));

    return text ? strtoll(text, NULL, 10) : 0;
}
