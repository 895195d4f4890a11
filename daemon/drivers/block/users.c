#include "daemon/drivers/block/users.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "daemon/base/text.h"

enum user_kind {
    USER_MOUNT,
    USER_SWAP,
    USER_LVM,
    USER_CRYPT,
    USER_MULTIPATH,
    USER_MAPPER,
    USER_RAID,
    USER_LOOP,
    USER_HOLDER,
};

static const struct {
    const char *name;
    const char *phrase;
    const char *remedy;
    const char *mapper_uuid_prefix;
} kinds[] = {
    [USER_MOUNT] = {"mount", "is mounted at", "unmount it, or use trim-free-space"},
    [USER_SWAP] = {"swap", "is in use as swap area", "run swapoff"},
    [USER_LVM] = {"lvm", "holds the LVM volume", "deactivate the volume", "LVM-"},
    [USER_CRYPT] = {"crypt", "holds the dm-crypt volume", "close the volume", "CRYPT-"},
    [USER_MULTIPATH] = {"multipath", "is a path of", "manage that device instead", "mpath-"},
    [USER_MAPPER] = {"device-mapper", "holds the device-mapper volume", "remove the volume"},
    [USER_RAID] = {"raid", "is a member of the RAID array", "stop the array"},
    [USER_LOOP] = {"loop", "backs the loop device", "detach it"},
    [USER_HOLDER] = {"holder", "is held by", "stop that device"},
};

int users_load(struct users *users, struct error *err)
{
    users->mounts = mnt_new_table();
    users->swaps = mnt_new_table();
    users->loops = sysfs_glob("/sys/block", "loop*/loop");
    if (!users->mounts || !users->swaps)
        return fail_errno(err, ENOMEM, "cannot list the mounts");
    int result = mnt_table_parse_file(users->mounts, "/proc/self/mountinfo");

    if (result < 0)
        return fail_errno(err, -result, "cannot read /proc/self/mountinfo");
    /* A kernel without swap has no such file. */
    result = mnt_table_parse_swaps(users->swaps, "/proc/swaps");
    if (result < 0 && result != -ENOENT)
        return fail_errno(err, -result, "cannot read /proc/swaps");
    return 0;
}

void users_clear(struct users *users)
{
    mnt_unref_table(users->mounts);
    mnt_unref_table(users->swaps);
    globfree(&users->loops);
}

/* Looks only under /dev: a stat elsewhere could wait for a dead file server. */
static dev_t device_at(const char *path)
{
    struct stat status;

    if (!path || strncmp(path, "/dev/", strlen("/dev/")) != 0 || stat(path, &status) < 0)
        return 0;
    return S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

dev_t users_device_of(struct libmnt_fs *entry)
{
    dev_t devno = mnt_fs_get_devno(entry);

    /* Btrfs and FUSE report a made-up number. */
    return major(devno) ? devno : device_at(mnt_fs_get_srcpath(entry));
}

static void add_user(json_t *found, enum user_kind kind, const char *name)
{
    char printable[PATH_MAX];

    text_copy_printable(printable, sizeof printable, name ? name : "");
    json_array_append_new(found, json_pack("{ss ss}", "kind", kinds[kind].name, "name", printable));
}

static void add_entries(json_t *found, struct libmnt_table *table, enum user_kind kind, dev_t devno)
{
    AUTO(mnt_free_iter) struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
    struct libmnt_fs *entry = NULL;

    while (mnt_table_next_fs(table, iterator, &entry) == 0)
        if (users_device_of(entry) == devno)
            add_user(found, kind,
                     kind == USER_SWAP ? mnt_fs_get_srcpath(entry) : mnt_fs_get_target(entry));
}

static void add_holder(json_t *found, const char *dir)
{
    char name[160];
    char uuid[160];
    enum user_kind kind = USER_MAPPER;

    if (!SYSFS_TEXT(name, dir, "dm/name")) {
        add_user(found, sysfs_has(dir, "md") ? USER_RAID : USER_HOLDER, sysfs_node(dir).text);
        return;
    }
    SYSFS_TEXT(uuid, dir, "dm/uuid");
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        const char *prefix = kinds[i].mapper_uuid_prefix;

        if (prefix && strncmp(uuid, prefix, strlen(prefix)) == 0)
            kind = (enum user_kind)i;
    }
    add_user(found, kind, name);
}

/* A loop device takes no exclusive hold of its backing device, so only this search finds it. */
static void add_loops(json_t *found, const glob_t *loops, dev_t devno)
{
    for (size_t i = 0; i < loops->gl_pathc; i++) {
        char path[PATH_MAX];

        if (!SYSFS_TEXT(path, loops->gl_pathv[i], "backing_file") || device_at(path) != devno)
            continue;
        FORMAT(path, "%s", loops->gl_pathv[i]);
        *strrchr(path, '/') = 0;
        add_user(found, USER_LOOP, sysfs_node(path).text);
    }
}

json_t *users_of(const struct users *users, const char *dir)
{
    AUTO_GLOB glob_t holders = sysfs_glob(dir, "holders/*");
    dev_t devno = sysfs_devno(dir);
    json_t *found = json_array();

    if (!devno)
        return found;
    add_entries(found, users->mounts, USER_MOUNT, devno);
    add_entries(found, users->swaps, USER_SWAP, devno);
    for (size_t i = 0; i < holders.gl_pathc; i++)
        add_holder(found, holders.gl_pathv[i]);
    add_loops(found, &users->loops, devno);
    return found;
}

int users_refuse(const struct users *users, const char *dir, struct error *err)
{
    AUTO_JSON json_t *found = users_of(users, dir);
    const char *kind = NULL;
    const char *name = NULL;
    size_t i = 0;

    if (json_unpack(found, "[{ss ss}]", "kind", &kind, "name", &name) < 0)
        return 0;
    while (i < USER_HOLDER && strcmp(kinds[i].name, kind) != 0)
        i++;
    return fail(err, ERR_IN_USE, "%s %s %s; %s", sysfs_node(dir).text, kinds[i].phrase, name,
                kinds[i].remedy);
}
