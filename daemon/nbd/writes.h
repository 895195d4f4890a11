/*
 * NBD_CMD_WRITE. A client's socket holds far less than a large write, so the client would stand
 * still while we encrypt and store one. When large writes follow each other, a second thread
 * therefore stores each while the next is received. No other request ever overtakes them.
 */
#pragma once

#include "daemon/nbd/request.h"

/* For a request that has been checked, and whose payload is next in the input. */
int nbd_serve_write(struct nbd_session *session, const struct nbd_request *request,
                    struct error *err);

/* Waits for a write that is under way. */
void nbd_writer_free(struct nbd_writer *writer);
