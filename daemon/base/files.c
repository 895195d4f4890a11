#include "daemon/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>

#include "daemon/base/text.h"

int read_at(int fd, void *bytes, size_t size_bytes, uint64_t offset_bytes, struct error *err)
{
    for (size_t done = 0; done < size_bytes;) {
        ssize_t count =
            pread(fd, (uint8_t *)bytes + done, size_bytes - done, (off_t)(offset_bytes + done));

        if (count > 0)
            done += (size_t)count;
        else if (count == 0)
            return fail(err, ERR_IO, "the data ends early, at byte %" PRIu64, offset_bytes + done);
        else if (errno != EINTR)
            return fail_errno(err, errno, "cannot read at byte %" PRIu64, offset_bytes + done);
    }
    return 0;
}

int write_at(int fd, const void *bytes, size_t size_bytes, uint64_t offset_bytes, struct error *err)
{
    for (size_t done = 0; done < size_bytes;) {
        ssize_t count = pwrite(fd, (const uint8_t *)bytes + done, size_bytes - done,
                               (off_t)(offset_bytes + done));

        if (count > 0)
            done += (size_t)count;
        else if (count == 0 || errno != EINTR)
            return fail_errno(err, count ? errno : ENOSPC, "cannot write at byte %" PRIu64,
                              offset_bytes + done);
    }
    return 0;
}

int fd_read_all(int fd, size_t limit_bytes, struct buffer *out, struct error *err)
{
    const size_t step_bytes = 16384;
    size_t start_bytes = out->size_bytes;

    for (;;) {
        ssize_t count = read(fd, buffer_extend(out, step_bytes), step_bytes);

        out->size_bytes -= step_bytes - (count > 0 ? (size_t)count : 0);
        if (count == 0)
            return 0;
        if (count < 0 && errno != EINTR)
            return fail_errno(err, errno, "cannot read");
        if (out->size_bytes - start_bytes > limit_bytes)
            return fail(err, ERR_TOO_LARGE, "longer than the limit of %zu bytes", limit_bytes);
    }
}

int file_read(const char *path, size_t limit_bytes, struct buffer *out, struct error *err)
{
    AUTO_FD int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return fail_errno(err, errno, "cannot open %s", path);
    return fd_read_all(fd, limit_bytes, out, err) < 0 ? fail_within(err, "%s", path) : 0;
}

int file_read_text(const char *path, size_t limit_bytes, struct buffer *out, struct error *err)
{
    AUTO_BUFFER struct buffer raw = {0};

    if (file_read(path, limit_bytes, &raw, err) < 0)
        return -1;
    return text_decode(buffer_span(&raw), out, err) < 0 ? fail_within(err, "%s", path) : 0;
}

static int fill_and_rename(int fd, const char *temporary, const char *path, struct span contents,
                           mode_t mode, struct error *err)
{
    if (write_at(fd, contents.bytes, contents.size_bytes, 0, err) < 0)
        return fail_within(err, "%s", path);
    if (fchmod(fd, mode) < 0 || fsync(fd) < 0 || rename(temporary, path) < 0)
        return fail_errno(err, errno, "cannot save %s", path);
    return 0;
}

int file_replace(const char *path, struct span contents, mode_t mode, struct error *err)
{
    AUTO_FREE char *temporary = xasprintf("%s.XXXXXX", path);
    AUTO_FD int fd = mkostemp(temporary, O_CLOEXEC);

    if (fd < 0)
        return fail_errno(err, errno, "cannot create %s", path);
    if (fill_and_rename(fd, temporary, path, contents, mode, err) < 0) {
        unlink(temporary);
        return -1;
    }
    return file_sync_parent(path, err);
}

int file_sync_parent(const char *path, struct error *err)
{
    AUTO_FREE char *copy = xstrdup(path);
    const char *parent = dirname(copy);
    AUTO_FD int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0 || fsync(fd) < 0)
        return fail_errno(err, errno, "cannot sync the directory %s", parent);
    return 0;
}

static int make_directory(const char *path, mode_t mode, struct error *err)
{
    struct stat status;

    if (stat(path, &status) == 0)
        return S_ISDIR(status.st_mode) ? 0 : fail_errno(err, ENOTDIR, "cannot use %s", path);
    if (mkdir(path, mode) < 0 && errno != EEXIST)
        return fail_errno(err, errno, "cannot create the directory %s", path);
    return file_sync_parent(path, err);
}

int directory_ensure(const char *path, mode_t mode, struct error *err)
{
    AUTO_FREE char *partial = xstrdup(path);

    for (char *slash = strchr(partial, '/'); slash; slash = strchr(slash + 1, '/')) {
        if (slash == partial || !slash[strspn(slash, "/")])
            continue;
        *slash = 0;
        if (make_directory(partial, 0755, err) < 0)
            return -1;
        *slash = '/';
    }
    return make_directory(path, mode, err);
}
