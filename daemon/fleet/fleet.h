/* The fleet as a service of the daemon. Without `etcd` in [fleet] it does nothing. */
#pragma once

#include "daemon/fleet/etcd.h"

/* After the keystore opens and before the disks start, as they may need escrow. */
int fleet_open(const struct config *config, struct error *err);
void fleet_close(void);

/* The connection for requests, which take turns on one queue. ERR_NOT_SUPPORTED if alone. */
int fleet_connection(struct etcd **ret_etcd, struct error *err);
/* Ends the call that a request is waiting for, so that it cannot hold up a stop. */
void fleet_cancel_requests(void);

/* Appends Prometheus text with the bandd_fleet_ and bandd_escrow_ metrics; nothing if alone. */
void fleet_write_metrics(struct buffer *out);
