/* The listening socket of an export: where it lives, and who may connect. */
#pragma once

#include <sys/types.h>

#include "daemon/config/config.h"

struct socket_home {
    char *directory; /* absolute */
    /*
     * For paths that clients could not use, since an address holds only 107 bytes. NULL if the
     * operator chose the directory. Made when first needed.
     */
    char *short_directory;
    bool has_group;
    gid_t group;
};

int socket_home_open(struct socket_home *home, const struct config *config, struct error *err);
void socket_home_close(struct socket_home *home);

struct listener {
    int fd; /* does not block; -1 when closed */
    char *path;
    char *uri;
};

/* Replaces a stale socket, but neither a live one (ERR_IN_USE) nor any other file. */
int listener_open(struct listener *listener, const struct socket_home *home, const char *disk_id,
                  struct error *err);
/* Removes the socket. Also for a listener that failed to open. */
void listener_close(struct listener *listener);
