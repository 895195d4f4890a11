/* The certificate that a daemon without a configured one makes for itself. */
#pragma once

#include "daemon/base/error.h"

/*
 * Writes a new key and a certificate for localhost, the loopback addresses, this host's name and
 * `hosts`, a list of names or addresses that ends with NULL.
 */
int self_signed_create(const char *certificate_path, const char *key_path, const char *const *hosts,
                       struct error *err);
