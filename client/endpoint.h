/* Which daemon to talk to, how to recognise it, and what to show it. */
#pragma once

#include "daemon/base/secret.h"

struct endpoint {
    char *url;                /* scheme, host and port */
    bool is_direct;           /* on this host, so never reached through a proxy */
    char *state_dir;          /* NULL unless the URL is the one recorded there */
    char *ca_path;            /* NULL: the system's authorities */
    bool has_chosen_ca;       /* by the user, not found in a state directory */
    struct curl_slist *route; /* where to connect in place of the URL's host; NULL: there */
    char *certificate_path;
    char *key_path;
    struct secret *token; /* NULL: none; otherwise printable ASCII without a NUL */
};

/*
 * From the settings url, state_dir, token_file, ca_file, cert and cert_key, then the environment,
 * then the state directory, whose token and certificate serve only the URL that is recorded there.
 */
int endpoint_resolve(const json_t *settings, bool needs_credential, struct endpoint *ret_endpoint,
                     struct error *err);
/* Checks and normalises the URL. Plain HTTP is accepted for loopback only. */
int endpoint_set_url(struct endpoint *endpoint, const char *url, struct error *err);
/*
 * A fleet's host. Its URL comes from etcd, so it only says where to connect: the certificate there
 * must be for `name`, from the authority of `member`. No token is passed on.
 */
int endpoint_for_host(const struct endpoint *member, const char *name, const char *url,
                      struct endpoint *ret_endpoint, struct error *err);
void endpoint_clear(struct endpoint *endpoint);
#define AUTO_ENDPOINT CLEANUP(endpoint_clear)
