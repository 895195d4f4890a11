/* The band provider for TCG Opal drives, through the kernel's IOC_OPAL_* ioctls. */
#pragma once

#include "daemon/bands/provider.h"

/* ERR_NOT_SUPPORTED, with the reason, if the drive or the kernel offers no usable Opal. */
int opal_open(struct driver *driver, struct provider **ret_provider, struct error *err);

/*
 * The key that another tool sends for a password. The schemes are "raw", "sedutil-sha1",
 * "sedutil-sha512" and "sedutil-sha512-75000".
 */
int opal_derive_key(struct driver *driver, const char *scheme, struct span password,
                    struct secret **ret_key, struct error *err);
