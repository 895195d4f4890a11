#include "daemon/drivers/block/sysfs.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "daemon/base/text.h"

size_t sysfs_bytes(const char *dir, const char *name, void *out, size_t out_bytes)
{
    AUTO_FREE char *path = xasprintf("%s/%s", dir, name);
    AUTO_FD int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t count = fd < 0 ? 0 : read(fd, out, out_bytes);

    return count > 0 ? (size_t)count : 0;
}

bool sysfs_text(const char *dir, const char *name, char *out, size_t out_bytes)
{
    char text[PATH_MAX + 1];

    text[sysfs_bytes(dir, name, text, sizeof text - 1)] = 0;
    text_copy_printable(out, out_bytes, text_trim(text));
    return out[0];
}

bool sysfs_is(const char *dir, const char *name, const char *expected)
{
    char text[64];

    return SYSFS_TEXT(text, dir, name) && strcmp(text, expected) == 0;
}

uint64_t sysfs_number(const char *dir, const char *name)
{
    char text[32];

    return SYSFS_TEXT(text, dir, name) ? strtoull(text, NULL, 10) : 0;
}

bool sysfs_has(const char *dir, const char *name)
{
    AUTO_FREE char *path = xasprintf("%s/%s", dir, name);

    return access(path, F_OK) == 0;
}

dev_t sysfs_devno(const char *dir)
{
    char text[32];
    char *colon = NULL;

    SYSFS_TEXT(text, dir, "dev");
    unsigned major_number = (unsigned)strtoul(text, &colon, 10);

    return *colon == ':' ? makedev(major_number, (unsigned)strtoul(colon + 1, NULL, 10)) : 0;
}

glob_t sysfs_glob(const char *dir, const char *pattern)
{
    AUTO_FREE char *path = xasprintf("%s/%s", dir, pattern);
    glob_t matches = {0};

    if (glob(path, 0, NULL, &matches) == GLOB_NOSPACE)
        abort(); /* as xcalloc does: an empty list would pass for "no partitions" */
    return matches;
}

glob_t sysfs_partitions(const char *dir)
{
    glob_t matches = sysfs_glob(dir, "*/partition");

    for (size_t i = 0; i < matches.gl_pathc; i++)
        *strrchr(matches.gl_pathv[i], '/') = 0;
    return matches;
}

struct node_path sysfs_node(const char *dir)
{
    struct node_path node;

    FORMAT(node.text, "/dev/%s", basename(dir));
    /* sysfs writes cciss/c0d0 as cciss!c0d0. */
    for (char *mark = node.text; (mark = strchr(mark, '!'));)
        *mark = '/';
    return node;
}
