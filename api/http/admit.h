/* The checks before a handler runs, in order: credentials, route, role and scope, body, fields. */
#pragma once

#include "api/http/peers.h"
#include "api/http/work.h"

/* Everything that the headers decide, so that a refused body is never stored. */
int admit_headers(struct work *work, struct MHD_Connection *connection, const char *method,
                  const char *path, struct error *err);
/* Once the body is in: merges it with the query, and checks the names. */
int admit_fields(struct work *work, struct MHD_Connection *connection, struct error *err);
