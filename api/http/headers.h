/* Reading a request's headers, and the ones that let other sites' pages call the API (CORS). */
#pragma once

#include <microhttpd.h>

#include "api/request.h"

/* NULL if the request has none of that name. */
const char *header_value(struct MHD_Connection *connection, const char *name);
/* Whether a Prefer header asks for respond-async. */
bool header_prefers_async(struct MHD_Connection *connection);

/* False for a request that a page of another site, not listed by name, made a browser send. */
bool cors_origin_is_trusted(struct MHD_Connection *connection, const struct config *config);
/* Answers an OPTIONS request that has an Origin. */
int cors_preflight(struct MHD_Connection *connection, struct request *request, struct error *err);
void cors_add_headers(struct MHD_Connection *connection, struct request *request);
