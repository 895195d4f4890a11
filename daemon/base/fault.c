#include "daemon/base/fault.h"

#ifdef BANDD_FAULT_POINTS

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>

#include "daemon/base/files.h"
#include "daemon/base/text.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static unsigned count_passes(const char *trace_path, const char *name)
{
    AUTO_BUFFER struct buffer trace = {0};
    struct error ignored;
    unsigned count = 0;

    if (file_read(trace_path, SIZE_MAX, &trace, &ignored) < 0)
        return 0;
    for (char *rest = (char *)trace.bytes, *line = NULL; (line = strsep(&rest, "\n"));)
        count += strcmp(line, name) == 0;
    return count;
}

/* Returns the action to suffer, which the caller frees, or NULL. */
static char *pass(const char *directory, const char *name)
{
    HOLD(&mutex);
    AUTO_FREE char *trace_path = xasprintf("%s/trace", directory);
    AUTO_FREE char *arm_path = xasprintf("%s/arm", directory);
    AUTO_FD int trace = open(trace_path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    AUTO_BUFFER struct buffer arm = {0};
    struct error ignored;

    dprintf(trace, "%s\n", name);
    if (file_read(arm_path, 256, &arm, &ignored) < 0)
        return NULL;
    AUTO_FREE char *prefix = xasprintf("%s %u ", name, count_passes(trace_path, name));
    if (strncmp((char *)arm.bytes, prefix, strlen(prefix)) != 0)
        return NULL;
    unlink(arm_path);
    return xstrdup(text_trim((char *)arm.bytes + strlen(prefix)));
}

int fault_point_write(const char *name, int fd, struct span bytes, uint64_t offset_bytes,
                      struct error *err)
{
    const char *directory = getenv("BANDD_FAULT_DIR");
    AUTO_FREE char *action = directory ? pass(directory, name) : NULL;

    if (!action)
        return 0;
    if (!strcmp(action, "enospc") || !strcmp(action, "eio"))
        return fail_errno(err, strcmp(action, "eio") ? ENOSPC : EIO, "fault injected at %s", name);
    if (!strcmp(action, "tear") && fd >= 0) {
        AUTO_BUFFER struct buffer torn = {0};
        size_t half_bytes = bytes.size_bytes / 2;

        buffer_append(&torn, bytes.bytes, bytes.size_bytes);
        memset(torn.bytes + half_bytes, 0xA5, torn.size_bytes - half_bytes);
        write_at(fd, torn.bytes, torn.size_bytes, offset_bytes, err);
    }
    return kill(getpid(), SIGKILL);
}

int fault_point(const char *name, struct error *err)
{
    return fault_point_write(name, -1, (struct span){0}, 0, err);
}

#endif
