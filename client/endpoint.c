#include "client/endpoint.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <errno.h>

#include "client/document.h"
#include "client/status.h"
#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"

#define SYSTEM_STATE_DIR "/var/lib/bandd"
#define SMALL_FILE_BYTES (256 * KIB)

DEFINE_AUTO(CURLU, curl_url_cleanup)
DEFINE_AUTO(char, curl_free)

void endpoint_clear(struct endpoint *endpoint)
{
    free(endpoint->url);
    free(endpoint->state_dir);
    free(endpoint->ca_path);
    curl_slist_free_all(endpoint->route);
    free(endpoint->certificate_path);
    free(endpoint->key_path);
    secret_free(endpoint->token);
    *endpoint = (struct endpoint){0};
}

static bool is_loopback(const char *host)
{
    struct in_addr address;

    return !strcasecmp(host, "localhost") || !strcmp(host, "[::1]") ||
           (inet_pton(AF_INET, host, &address) > 0 && ntohl(address.s_addr) >> 24 == 127);
}

static char *url_part(CURLU *url, CURLUPart part)
{
    char *text = NULL;

    return curl_url_get(url, part, &text, CURLU_DEFAULT_PORT) ? NULL : text;
}

int endpoint_set_url(struct endpoint *endpoint, const char *url, struct error *err)
{
    AUTO(curl_url_cleanup) CURLU *parsed = curl_url();

    if (strpbrk(url, "@?#"))
        return fail(err, ERR_INVALID_REQUEST,
                    "the URL may hold no user, password or query; use --token-file for a token");
    bool valid = curl_url_set(parsed, CURLUPART_URL, url, CURLU_DEFAULT_SCHEME) == CURLUE_OK;
    AUTO(curl_free) char *scheme = url_part(parsed, CURLUPART_SCHEME);
    AUTO(curl_free) char *host = url_part(parsed, CURLUPART_HOST);
    AUTO(curl_free) char *port = url_part(parsed, CURLUPART_PORT);
    AUTO(curl_free) char *path = url_part(parsed, CURLUPART_PATH);

    if (!valid || !scheme || !host || !port || !path || strcmp(path, "/") != 0 ||
        (strcmp(scheme, "https") != 0 && strcmp(scheme, "http") != 0))
        return fail(err, ERR_INVALID_REQUEST,
                    "\"%s\" is not a daemon's URL; write it like https://host:7443", url);
    if (!strcmp(scheme, "http") && !is_loopback(host))
        return fail(err, ERR_INVALID_REQUEST,
                    "%s would carry tokens and keys in clear over the network; use https://", url);
    free(endpoint->url);
    endpoint->url = xasprintf("%s://%s:%s", scheme, host, port);
    endpoint->is_direct = is_loopback(host);
    return 0;
}

int endpoint_for_host(const struct endpoint *member, const char *name, const char *url,
                      struct endpoint *ret_endpoint, struct error *err)
{
    AUTO_ENDPOINT struct endpoint address = {0};
    const char *scheme = "https://";

    if (strncmp(url, scheme, strlen(scheme)) != 0)
        return fail(err, ERR_UNREACHABLE, "%s cannot prove that it is %s; serve https:// there",
                    url, name);
    if (endpoint_set_url(&address, url, err) < 0)
        return -1;
    AUTO_FREE char *named = xasprintf("%s%s%s", scheme, name, strrchr(address.url, ':'));
    AUTO_FREE char *route = xasprintf("::%s", address.url + strlen(scheme));

    if (endpoint_set_url(ret_endpoint, named, err) < 0)
        return -1;
    ret_endpoint->is_direct = address.is_direct;
    ret_endpoint->route = curl_slist_append(NULL, route);
    ret_endpoint->ca_path = xstrdup(member->ca_path);
    ret_endpoint->certificate_path = xstrdup(member->certificate_path);
    ret_endpoint->key_path = member->key_path ? xstrdup(member->key_path) : NULL;
    return 0;
}

static const char *environment(const char *name)
{
    const char *value = getenv(name);

    return value && *value ? value : NULL;
}

/* A user's own daemon if there is one, otherwise the system's. */
static char *find_state_dir(const json_t *settings)
{
    const char *given = text_or(settings, "state_dir", environment("BANDD_STATE_DIR"));
    const char *state_home = environment("XDG_STATE_HOME");
    const char *home = environment("HOME");

    if (given || geteuid() == 0)
        return xstrdup(given ? given : SYSTEM_STATE_DIR);
    AUTO_FREE char *own = state_home && *state_home == '/'
                              ? xasprintf("%s/bandd", state_home)
                              : xasprintf("%s/.local/state/bandd", home ? home : "");

    return access(own, F_OK) == 0 ? TAKE(own) : xstrdup(SYSTEM_STATE_DIR);
}

static int read_local_url(const char *state_dir, struct endpoint *local, struct error *err)
{
    AUTO_FREE char *path = xasprintf("%s/url", state_dir);
    AUTO_BUFFER struct buffer text = {0};

    if (file_read_text(path, SMALL_FILE_BYTES, &text, err) < 0) {
        struct error cause = *err;

        return fail(err, ERR_UNREACHABLE, "found no daemon (%s); %s, or name one with %s",
                    cause.detail, cause.errno_value == EACCES ? "run this as root" : "start bandd",
                    "--url, BANDD_URL or --state-dir");
    }
    if (endpoint_set_url(local, text.size_bytes ? text_trim((char *)text.bytes) : "", err) < 0)
        return fail_within(err, "%s", path);
    return 0;
}

/* Takes the token alone, a copied header value, or the answer of `token create --json`. */
static int take_token(struct endpoint *endpoint, const char *source, struct span saved,
                      struct error *err)
{
    AUTO_BUFFER struct buffer text = {0};

    if (text_decode(saved, &text, err) < 0)
        return fail_within(err, "%s", source);
    const char *token = text.size_bytes ? text_trim((char *)text.bytes) : "";
    AUTO_JSON json_t *answer = json_loads(token, 0, NULL);

    token = text_or(answer, "token", token);
    if (!strncasecmp(token, "Bearer ", 7))
        token += 7;
    if (!*token)
        return fail(err, ERR_INVALID_REQUEST, "%s is empty; it must hold a token", source);
    for (const char *at = token; *at; at++)
        if (*at <= ' ' || *at > '~')
            return fail(err, ERR_INVALID_REQUEST, "%s must hold one token and nothing else",
                        source);
    endpoint->token = secret_copy(span_of_string(token));
    return 0;
}

static int read_token(struct endpoint *endpoint, const char *path, struct error *err)
{
    AUTO_BUFFER struct buffer saved = {0};

    if (file_read(path, SMALL_FILE_BYTES, &saved, err) < 0) {
        err->code = ERR_UNAUTHORIZED;
        return fail_within(err, "no token");
    }
    return take_token(endpoint, path, buffer_span(&saved), err);
}

struct sources {
    const json_t *settings;
    bool use_environment;
};

static const char *choose(const struct sources *sources, const char *setting, const char *variable)
{
    return text_or(sources->settings, setting,
                   sources->use_environment ? environment(variable) : NULL);
}

static int take_path(const char *path, char **ret_path, struct error *err)
{
    if (path && access(path, R_OK) < 0)
        return fail(err, ERR_INVALID_REQUEST, "cannot read %s: %m", path);
    *ret_path = path ? xstrdup(path) : NULL;
    return 0;
}

static int choose_tls(const struct sources *sources, struct endpoint *endpoint, struct error *err)
{
    if (take_path(choose(sources, "ca_file", "BANDD_CA_FILE"), &endpoint->ca_path, err) < 0 ||
        take_path(choose(sources, "cert", "BANDD_CERT"), &endpoint->certificate_path, err) < 0 ||
        take_path(choose(sources, "cert_key", "BANDD_CERT_KEY"), &endpoint->key_path, err) < 0)
        return -1;
    if (endpoint->key_path && !endpoint->certificate_path)
        return fail(err, ERR_INVALID_REQUEST, "--cert-key needs its certificate; add --cert FILE");
    endpoint->has_chosen_ca = endpoint->ca_path != NULL;
    if (endpoint->ca_path || !endpoint->state_dir)
        return 0;
    AUTO_FREE char *own = xasprintf("%s/tls.crt", endpoint->state_dir);

    if (access(own, F_OK) == 0)
        endpoint->ca_path = TAKE(own);
    return 0;
}

static int choose_token(const struct sources *sources, struct endpoint *endpoint, struct error *err)
{
    const char *variable = sources->use_environment ? environment("BANDD_TOKEN") : NULL;
    const char *path = choose(sources, "token_file", "BANDD_TOKEN_FILE");

    if (text_at(sources->settings, "token_file"))
        return read_token(endpoint, path, err);
    /* The daemon prefers a token, which would silently overrule the option. */
    if (text_at(sources->settings, "cert"))
        return 0;
    if (variable)
        return take_token(endpoint, "BANDD_TOKEN", span_of_string(variable), err);
    if (path)
        return read_token(endpoint, path, err);
    if (endpoint->certificate_path)
        return 0;
    if (!endpoint->state_dir)
        return fail(err, ERR_UNAUTHORIZED,
                    "no token for %s; give --token-file, BANDD_TOKEN or --cert (a local "
                    "admin.token goes only to the URL in its own state directory)",
                    endpoint->url);
    AUTO_FREE char *admin_path = xasprintf("%s/admin.token", endpoint->state_dir);

    return read_token(endpoint, admin_path, err);
}

int endpoint_resolve(const json_t *settings, bool needs_credential, struct endpoint *ret_endpoint,
                     struct error *err)
{
    AUTO_FREE char *state_dir = find_state_dir(settings);
    AUTO_ENDPOINT struct endpoint local = {0};
    /* When --state-dir overrules BANDD_URL, the other variables were meant for another daemon. */
    struct sources sources = {settings, !text_at(settings, "state_dir") ||
                                            text_at(settings, "url") || !environment("BANDD_URL")};
    const char *url = choose(&sources, "url", "BANDD_URL");

    if ((read_local_url(state_dir, &local, err) < 0 && !url) ||
        endpoint_set_url(ret_endpoint, url ? url : local.url, err) < 0)
        return -1;
    if (local.url && !strcasecmp(local.url, ret_endpoint->url)) {
        ret_endpoint->state_dir = TAKE(state_dir);
        ret_endpoint->is_direct = true;
    }
    if (choose_tls(&sources, ret_endpoint, err) < 0)
        return -1;
    return needs_credential ? choose_token(&sources, ret_endpoint, err) : 0;
}
