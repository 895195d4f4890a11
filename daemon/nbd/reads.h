/* NBD_CMD_READ. */
#pragma once

#include "daemon/nbd/request.h"

/* For a request that has been checked. */
int nbd_serve_read(struct nbd_session *session, const struct nbd_request *request,
                   struct error *err);
