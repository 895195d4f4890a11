/* NBD exports of software-band disks, each on a Unix socket of its own. */
#pragma once

#include "daemon/config/config.h"

struct volume;
struct nbd_export;

int nbd_start(const struct config *config, struct error *err);
/* After every export has been closed. */
void nbd_stop(void);

/* Borrows the volume. Any thread may open and close exports. */
int nbd_export_open(const char *disk_id, struct volume *volume, struct nbd_export **ret_export,
                    struct error *err);
/* Such as nbd+unix:///d0?socket=/var/lib/bandd/nbd/d0.sock */
const char *nbd_export_uri(const struct nbd_export *export);
/* Closes the export unless a client is connected (ERR_IN_USE), with no window between the two. */
int nbd_export_close_idle(struct nbd_export *export, struct error *err);
unsigned nbd_export_client_count(struct nbd_export *export);
/* Disconnects the clients, waits for their I/O, flushes, and removes the socket. */
void nbd_export_close(struct nbd_export *export);
