/* Files that the build compiles into the daemon: the dashboard, the API description, the schema. */
#pragma once

#include "daemon/base/mem.h"

struct embedded_file {
    const char *path;     /* from the top of the source tree, such as "api/web/index.html" */
    struct span contents; /* followed by a NUL */
};

/* Sorted by path, and ended by an entry whose path is NULL. */
extern const struct embedded_file embedded_files[];
