/* The kernel's .sed_opal keyring. */
#pragma once

#include "daemon/base/error.h"

/* Overwrites the key that IOC_OPAL_SET_PW leaves for every privileged process to use. */
int opal_keyring_overwrite(struct error *err);
