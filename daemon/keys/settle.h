/* Recovery of the key journal. */
#pragma once

#include "daemon/disks/disk.h"

/*
 * Asks the disk how an interrupted change ended, finishes an interrupted activation, and hands the
 * provider its secrets and admin key. If it fails, every key is still stored and it can be called
 * again.
 */
int keys_settle(struct disk *disk, struct error *err);
