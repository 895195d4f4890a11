/* Changing the registry's list of disks. registry.h has the functions that read it. */
#pragma once

#include "daemon/disks/disk.h"

/* Takes a reference. The id must be free. */
void members_add(struct disk *disk);
void members_remove(struct disk *disk);
bool members_contain(const char *id);
size_t members_count(void);
/* Tells the listeners that a disk came, changed or went. */
void members_announce(const char *disk_id);
