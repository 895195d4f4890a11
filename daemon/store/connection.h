/* Inside the store: how open.c hands its connection to the code that runs statements. */
#pragma once

#include <sqlite3.h>

#include "daemon/base/error.h"

/* Takes over the connection, and closes the one before. NULL just closes. */
void connection_set(sqlite3 *database);
/* Turns the connection's last error into ours, and returns -1. */
int connection_fail(sqlite3 *database, struct error *err);
