/* Request bodies as JSON. */
#pragma once

#include "api/http/work.h"

#define MAX_JSON_DEPTH 32

/* Turns request.body into request.fields. An error never quotes the body, which may hold keys. */
int body_parse(struct work *work, struct error *err);
