#include "daemon/config/address.h"

#include <netdb.h>
#include <string.h>
#include <strings.h>

#include "daemon/base/text.h"

#define DEFAULT_PORT 7443
#define DIGITS "0123456789"
#define HOST_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ._-" DIGITS

DEFINE_AUTO(struct addrinfo, freeaddrinfo)

/* Returns what follows the host, or NULL if there is no host. */
static const char *read_host(const char *text, struct url *url)
{
    bool bracketed = *text == '[';
    const char *host = text + bracketed;
    size_t length = strspn(host, bracketed ? DIGITS "abcdefABCDEF:." : HOST_LETTERS);

    if (!length || length >= sizeof url->host || (bracketed && host[length] != ']'))
        return NULL;
    memcpy(url->host, host, length);
    return host + length + bracketed;
}

int url_parse(const char *text, struct url *ret_url, struct error *err)
{
    *ret_url = (struct url){.tls = !strncasecmp(text, "https://", 8), .port = -1};
    bool has_scheme = ret_url->tls || !strncasecmp(text, "http://", 7);
    const char *rest = has_scheme ? read_host(text + 7 + ret_url->tls, ret_url) : NULL;

    if (rest && *rest == ':' && strspn(rest + 1, DIGITS)) {
        char *end = NULL;
        unsigned long port = strtoul(rest + 1, &end, 10);

        if (port > UINT16_MAX)
            return fail(err, ERR_INVALID_REQUEST, "the port in \"%s\" is above 65535", text);
        ret_url->port = (int)port;
        rest = end;
    }
    if (!rest || rest[*rest == '/'])
        return fail(err, ERR_INVALID_REQUEST,
                    "\"%s\" is not a URL of the form https://HOST:PORT, without a path", text);
    return 0;
}

static int resolve(struct listen_address *address, struct error *err)
{
    const char *host = address->url.host;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    AUTO(freeaddrinfo) struct addrinfo *found = NULL;
    char port[16];

    FORMAT(port, "%d", address->url.port);
    int result =
        getaddrinfo(strcasecmp(host, "localhost") ? host : "127.0.0.1", port, &hints, &found);
    if (result != 0)
        return fail(err, ERR_INVALID_REQUEST, "cannot find the address of \"%s\": %s", host,
                    gai_strerror(result));
    memcpy(&address->socket, found->ai_addr, found->ai_addrlen);
    address->socket_bytes = found->ai_addrlen;
    return 0;
}

int listen_address_parse(const char *text, struct listen_address *ret_address, struct error *err)
{
    *ret_address = (struct listen_address){0};
    if (url_parse(text, &ret_address->url, err) < 0)
        return -1;
    if (ret_address->url.port < 0)
        ret_address->url.port = DEFAULT_PORT;
    if (resolve(ret_address, err) < 0)
        return -1;

    bool is_v4 = ret_address->socket.any.sa_family == AF_INET;
    uint32_t v4 = ntohl(ret_address->socket.v4.sin_addr.s_addr);
    const struct in6_addr *v6 = &ret_address->socket.v6.sin6_addr;
    bool loopback = is_v4 ? v4 >> 24 == IN_LOOPBACKNET : IN6_IS_ADDR_LOOPBACK(v6);

    ret_address->wildcard = is_v4 ? v4 == INADDR_ANY : IN6_IS_ADDR_UNSPECIFIED(v6);
    if (!ret_address->url.tls && !loopback)
        return fail(err, ERR_INVALID_REQUEST,
                    "\"%s\" would send tokens and keys in the clear; http:// is accepted on "
                    "loopback only, so use https://",
                    text);
    return 0;
}
