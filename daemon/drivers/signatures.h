/* Looks for anything that formatting a file or a block device would destroy. */
#pragma once

#include "daemon/base/error.h"

/* ERR_NOT_EMPTY names what libblkid finds. Turns off read-ahead on the descriptor. */
int signatures_check_blank(int fd, const char *path, struct error *err);
