/* NBD_CMD_WRITE. */
#pragma once

#include "daemon/nbd/request.h"

/* For a request that has been checked, and whose payload is next in the input. */
int nbd_serve_write(struct nbd_session *session, const struct nbd_request *request,
                    struct error *err);
