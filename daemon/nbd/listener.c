#include "daemon/nbd/listener.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <inttypes.h>
#include <sodium.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/store/store.h"

#define MAX_PATH_BYTES (sizeof(((struct sockaddr_un *)NULL)->sun_path) - 1)

static int find_group(const char *name, gid_t *ret_group, struct error *err)
{
    const struct group *entry = getgrnam(name);

    if (!entry)
        return fail(err, ERR_INVALID_REQUEST,
                    "[nbd] group '%s' does not exist; create it or name another", name);
    *ret_group = entry->gr_gid;
    return 0;
}

static int share_with_group(const struct socket_home *home, const char *path, mode_t mode,
                            struct error *err)
{
    if (home->has_group && (chown(path, (uid_t)-1, home->group) < 0 || chmod(path, mode) < 0))
        return fail_errno(err, errno, "cannot give %s to [nbd] group %u (is bandd a member?)", path,
                          home->group);
    return 0;
}

/* The same at every start, so that URIs last. */
static char *short_directory_for(const char *directory)
{
    uint8_t hash[crypto_generichash_BYTES_MIN];

    crypto_generichash(hash, sizeof hash, (const uint8_t *)directory, strlen(directory), NULL, 0);
    return xasprintf("/tmp/bandd-%016" PRIx64, get_be64(hash));
}

int socket_home_open(struct socket_home *home, const struct config *config, struct error *err)
{
    const char *chosen = config->nbd.socket_dir;
    AUTO_FREE char *path = chosen ? xstrdup(chosen) : store_path("nbd");
    /* A directory that the operator made keeps the access that they gave it. */
    bool is_ours = !chosen || access(path, F_OK) < 0;

    *home = (struct socket_home){.has_group = config->nbd.group != NULL};
    if (config->nbd.group && find_group(config->nbd.group, &home->group, err) < 0)
        return -1;
    if (directory_ensure(path, 0700, err) < 0 ||
        (is_ours && share_with_group(home, path, 0750, err) < 0))
        return fail_within(err, "directory for NBD sockets");
    home->directory = realpath(path, NULL);
    if (!home->directory)
        return fail_errno(err, errno, "cannot resolve %s", path);
    if (!chosen)
        home->short_directory = short_directory_for(home->directory);
    return 0;
}

void socket_home_close(struct socket_home *home)
{
    if (home->short_directory)
        rmdir(home->short_directory);
    free(TAKE(home->short_directory));
    free(TAKE(home->directory));
}

/* Anybody can make a name in /tmp, so what is there counts only if it is ours alone. */
static int ensure_short_directory(const struct socket_home *home, struct error *err)
{
    const char *path = home->short_directory;
    struct stat status;

    if ((mkdir(path, 0700) < 0 && errno != EEXIST) || lstat(path, &status) < 0)
        return fail_errno(err, errno, "set [nbd] socket_dir to a short path: cannot make %s", path);
    if (!S_ISDIR(status.st_mode) || status.st_uid != geteuid() || (status.st_mode & 0022))
        return fail(err, ERR_CONFLICT,
                    "%s is not a private directory; remove it, or set [nbd] socket_dir", path);
    return share_with_group(home, path, 0750, err);
}

static int choose_directory(const struct socket_home *home, const char *name,
                            const char **ret_directory, struct error *err)
{
    size_t path_bytes = strlen(home->directory) + 1 + strlen(name);

    *ret_directory = home->directory;
    if (path_bytes <= MAX_PATH_BYTES)
        return 0;
    if (!home->short_directory || strlen(home->short_directory) + 1 + strlen(name) > MAX_PATH_BYTES)
        return fail(err, ERR_INVALID_REQUEST,
                    "a socket's path may have %zu bytes; shorten [nbd] socket_dir or the disk's "
                    "id, since this one has %zu: %s/%s",
                    MAX_PATH_BYTES, path_bytes, home->directory, name);
    *ret_directory = home->short_directory;
    return ensure_short_directory(home, err);
}

static int new_socket(int *ret_fd, struct error *err)
{
    *ret_fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    return *ret_fd < 0 ? fail_errno(err, errno, "cannot make a socket") : 0;
}

static int remove_stale(const struct sockaddr_un *address, struct error *err)
{
    const char *path = address->sun_path;
    AUTO_FD int probe = -1;
    struct stat status;

    if (lstat(path, &status) < 0)
        return errno == ENOENT ? 0 : fail_errno(err, errno, "cannot examine %s", path);
    if (!S_ISSOCK(status.st_mode))
        return fail(err, ERR_CONFLICT, "%s is not a socket; move it away", path);
    if (new_socket(&probe, err) < 0)
        return -1;
    if (connect(probe, (const struct sockaddr *)address, sizeof *address) == 0 ||
        errno != ECONNREFUSED)
        return fail(err, ERR_IN_USE,
                    "another program listens on %s; stop it, or change [nbd] socket_dir", path);
    return unlink(path) < 0 ? fail_errno(err, errno, "cannot remove the stale %s", path) : 0;
}

static void append_escaped(struct buffer *uri, const char *text)
{
    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        buffer_printf(uri, (*at < 0x80 && isalnum(*at)) || strchr("-._~/", *at) ? "%c" : "%%%02X",
                      *at);
}

static char *make_uri(const char *disk_id, const char *path)
{
    AUTO_BUFFER struct buffer uri = {0};

    buffer_printf(&uri, "nbd+unix:///");
    append_escaped(&uri, disk_id);
    buffer_printf(&uri, "?socket=");
    append_escaped(&uri, path);
    return xstrdup((const char *)uri.bytes);
}

int listener_open(struct listener *listener, const struct socket_home *home, const char *disk_id,
                  struct error *err)
{
    AUTO_FREE char *name = xasprintf("%s.sock", disk_id);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *directory;

    *listener = (struct listener){.fd = -1};
    if (choose_directory(home, name, &directory, err) < 0)
        return -1;
    FORMAT(address.sun_path, "%s/%s", directory, name);

    /* Between bind and listen a socket looks stale to a daemon that shares the directory. */
    AUTO_FD int lock = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (lock < 0 || flock(lock, LOCK_EX) < 0)
        return fail_errno(err, errno, "cannot lock %s", directory);
    if (remove_stale(&address, err) < 0 || new_socket(&listener->fd, err) < 0)
        return -1;
    /* Linux gives the file the socket's mode, so it is never more open than this. */
    if (fchmod(listener->fd, 0600) < 0 ||
        bind(listener->fd, (const struct sockaddr *)&address, sizeof address) < 0)
        return fail_errno(err, errno, "cannot create %s", address.sun_path);
    listener->path = xstrdup(address.sun_path);
    listener->uri = make_uri(disk_id, listener->path);
    if (share_with_group(home, listener->path, 0660, err) < 0)
        return -1;
    if (listen(listener->fd, SOMAXCONN) < 0)
        return fail_errno(err, errno, "cannot listen on %s", listener->path);
    return 0;
}

void listener_close(struct listener *listener)
{
    /* First, while the socket is live and so nobody else can have taken the name. */
    if (listener->path)
        unlink(listener->path);
    cleanup_fd(&listener->fd);
    free(listener->path);
    free(listener->uri);
    *listener = (struct listener){.fd = -1};
}
