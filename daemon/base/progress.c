#include "daemon/base/progress.h"

#include <inttypes.h>

#include "daemon/base/queue.h"

int progress_step(struct progress *progress, uint64_t step_bytes, struct error *err)
{
    progress->done_bytes += step_bytes;
    bool stopping = !queue_yield();

    if ((progress->cancelled || stopping) && progress->done_bytes < progress->total_bytes)
        return fail(err, ERR_CANCELLED, "%s after %" PRIu64 " of %" PRIu64 " bytes",
                    stopping ? "stopped by shutdown" : "cancelled", (uint64_t)progress->done_bytes,
                    (uint64_t)progress->total_bytes);
    return 0;
}
