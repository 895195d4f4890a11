/* The URLs in the settings. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

#include "daemon/base/error.h"

struct url {
    bool tls;
    char host[256]; /* an IPv6 address has no brackets */
    int port;       /* -1 if the URL names none */
};

/* "http[s]://HOST[:PORT][/]", and nothing more. */
int url_parse(const char *text, struct url *ret_url, struct error *err);

struct listen_address {
    struct url url;
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } socket;
    socklen_t socket_bytes;
    bool wildcard;
};

/* Resolves the host, and refuses http:// anywhere but on loopback. The default port is 7443. */
int listen_address_parse(const char *text, struct listen_address *ret_address, struct error *err);
