/* Server-sent events: one bounded history, which each stream reads at its own pace. */
#pragma once

#include <microhttpd.h>

#include "api/request.h"

/* Starts to listen to the registry and the audit log. */
void events_open(void);
/* Ends every stream. */
void events_quiesce(void);
void events_close(void);
/* Call often: sends keep-alives, and ends streams whose client or credentials have gone. */
void events_tick(void);
/* After the client CA has changed. The clients reconnect, and are verified again. */
void events_end_certificate_streams(void);

/* For callers with `role` on the disk, or on the whole host if it is NULL. Never blocks. */
void events_publish(const char *type, enum role role, const char *disk_id, const json_t *data);

/* Starts after the event `last_id`, or with the next event if that is 0. */
int event_stream_new(const struct request *request, uint64_t last_id,
                     struct event_stream **ret_stream, struct error *err);
/* Takes over the stream. */
struct MHD_Response *event_stream_respond(struct event_stream *stream,
                                          struct MHD_Connection *connection);
