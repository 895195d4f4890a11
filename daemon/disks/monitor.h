/* The thread that notices hung, unplugged and changed disks. It never waits for one itself. */
#pragma once

#include "daemon/disks/disk.h"

int monitor_start(struct error *err);
void monitor_stop(void);
/* Has the disk look after itself on its queue, unless it is about to. */
void monitor_poll(struct disk *disk);
