/* Giving software bands to a disk that has none, which is the first half of its activation. */
#pragma once

#include "daemon/ioctl/operation.h"

/* Destroys what the disk held. Afterwards it has an inactive software provider. */
int format_for_software_bands(struct operation *op, struct error *err);
