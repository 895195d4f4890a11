/* Which parts of a regular file hold data. */
#pragma once

#include "daemon/drivers/driver.h"

/*
 * Visits the runs of data in the range, ascending, clipped, and with neighbours joined. Writes
 * that are not yet synced count, and nothing is synced. Several threads may share the descriptor,
 * whose file position is not kept.
 */
int file_extents_walk(int fd, struct range range, extent_visitor *visit, void *context,
                      struct error *err);

/* False if the file system calls the whole file data although most of it takes no space. */
bool file_extents_are_reported(int fd);
