/* Who uses a block device, as far as this mount namespace can see. */
#pragma once

#include <libmount.h>

#include "daemon/drivers/block/sysfs.h"

/* The mounts, swap areas and loop devices of one moment. */
struct users {
    struct libmnt_table *mounts;
    struct libmnt_table *swaps;
    glob_t loops;
};

int users_load(struct users *users, struct error *err);
void users_clear(struct users *users);
#define AUTO_USERS CLEANUP(users_clear)

/*
 * An array of {"kind", "name"} for the device in that sysfs directory, without its partitions.
 * Kinds: mount, swap, lvm, crypt, multipath, device-mapper, raid, loop, holder.
 */
json_t *users_of(const struct users *users, const char *dir);
/* ERR_IN_USE, naming the first user, if there is any. */
int users_refuse(const struct users *users, const char *dir, struct error *err);

/* The block device behind a mount or a swap area; 0 if there is none. */
dev_t users_device_of(struct libmnt_fs *entry);

DEFINE_AUTO(struct libmnt_iter, mnt_free_iter)
