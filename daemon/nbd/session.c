#include "daemon/nbd/session.h"

#include "daemon/base/clock.h"
#include "daemon/nbd/overlap.h"

#define HANDSHAKE_LIMIT_MS 10000

static void session_close(struct nbd_session *session)
{
    if (session->overlap)
        nbd_overlap_free(session->overlap);
    wire_close(&session->wire);
}

int nbd_session_run(int fd, const char *export_name, struct volume *volume, struct error *err)
{
    CLEANUP(session_close)
    struct nbd_session session = {.export_name = export_name, .volume = volume};

    if (wire_open(&session.wire, fd, err) < 0)
        return -1;
    session.wire.deadline_ms = clock_monotonic_ms() + HANDSHAKE_LIMIT_MS;

    int status = nbd_handshake(&session, err);

    session.wire.deadline_ms = 0;
    if (status == 0)
        status = nbd_transmit(&session, err);
    return status < 0 && err->code != ERR_CANCELLED ? -1 : 0;
}
