/* One HTTP request and its response, through libmicrohttpd's callbacks. */
#pragma once

#include <microhttpd.h>

#include "daemon/config/config.h"

/* The access handler; its closure is the config. */
enum MHD_Result exchange_step(void *config, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_bytes, void **context);
/* For MHD_OPTION_NOTIFY_COMPLETED. */
void exchange_end(void *unused, struct MHD_Connection *connection, void **context,
                  enum MHD_RequestTerminationCode reason);

/* From now on requests are refused, and no connection is suspended that was not before. */
void exchanges_quiesce(void);
/* Requests that were given to a lane, and whose answer has not been sent yet. */
size_t exchanges_pending(void);
