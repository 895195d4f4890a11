/* Reads /sys. A missing or unreadable attribute is empty or 0: drives vanish at any moment. */
#pragma once

#include <glob.h>
#include <sys/types.h>

#include "daemon/base/mem.h"

#define SYSFS_SECTOR_BYTES 512 /* whatever the device's own sector size */

/* `name` is relative to `dir`. Returns how many bytes were read. */
size_t sysfs_bytes(const char *dir, const char *name, void *out, size_t out_bytes);
/* Trimmed and printable. Returns whether there was any text. */
bool sysfs_text(const char *dir, const char *name, char *out, size_t out_bytes);
#define SYSFS_TEXT(array, dir, name) sysfs_text(dir, name, array, sizeof(array))
bool sysfs_is(const char *dir, const char *name, const char *expected);
uint64_t sysfs_number(const char *dir, const char *name);
bool sysfs_has(const char *dir, const char *name);
/* The number of the block device in that directory, or 0. */
dev_t sysfs_devno(const char *dir);

/* The paths under `dir` that match a shell pattern, in order. */
glob_t sysfs_glob(const char *dir, const char *pattern);
#define AUTO_GLOB CLEANUP(globfree)
/* The directories of a drive's partitions. */
glob_t sysfs_partitions(const char *dir);

struct node_path {
    char text[128];
};
/* The device's node, such as /dev/sda1. Use as sysfs_node(dir).text. */
struct node_path sysfs_node(const char *dir);
