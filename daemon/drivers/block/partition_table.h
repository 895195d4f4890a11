/* Where a drive keeps its partition table, which sysfs does not say. */
#pragma once

#include "daemon/drivers/block/block.h"

/*
 * Do the ranges reach the start of the drive, a GPT's copy at its end, or a record between an MBR's
 * logical partitions? `partitions` are the drive's, from sysfs_partitions.
 */
bool partition_table_overlaps(const struct block *block, const glob_t *partitions,
                              const struct range *ranges, size_t count);
