/* The host's drives as sysfs shows them. Nothing here opens a drive or waits for one. */
#pragma once

#include "daemon/drivers/driver.h"

/*
 * Finds the drive that a /dev path, "wwid:..." or "serial:..." names now. ERR_NOT_FOUND if there
 * is none; ERR_CONFLICT if there are several.
 */
int inventory_resolve(const char *selector, struct drive_identity *ret_identity, struct error *err);

/*
 * Returns an array with an object for each drive: "uid", "path", "model", "serial", "wwid",
 * "transport", sizes, discard limits, thin provisioning, and partitions with their users.
 */
int inventory_list(json_t **ret_drives, struct error *err);

/* Opens a descriptor that becomes readable when a drive may have come, gone or changed. */
int inventory_watch(int *ret_fd, struct error *err);
/* Empties that descriptor; returns whether anything concerned a block device. */
bool inventory_drain(int fd);
