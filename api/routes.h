/* Every route, in one table for each resource. */
#pragma once

#include "api/request.h"

#define ROUTE_TABLES(X)  \
    X(allocation_routes) \
    X(audit_routes)      \
    X(band_routes)       \
    X(band_key_routes)   \
    X(backup_routes)     \
    X(disk_routes)       \
    X(drive_routes)      \
    X(event_routes)      \
    X(fleet_routes)      \
    X(health_routes)     \
    X(ioctl_routes)      \
    X(job_routes)        \
    X(layout_routes)     \
    X(master_key_routes) \
    X(metrics_routes)    \
    X(ownership_routes)  \
    X(receipt_routes)    \
    X(token_routes)      \
    X(trim_routes)       \
    X(web_routes)

#define DECLARE_ROUTE_TABLE(name) extern const struct route name[];
ROUTE_TABLES(DECLARE_ROUTE_TABLE)
#undef DECLARE_ROUTE_TABLE
