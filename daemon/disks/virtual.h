/* Virtual disks: the files DIR/disks/ID.img, each with a software header. */
#pragma once

#include "daemon/disks/disk.h"

/* Adds each one to the registry, and removes what an interrupted creation left. */
int virtual_disks_load(const struct config *config, struct error *err);
