#include "api/idempotency/idempotency.h"

int idempotency_open(struct error *err)
{
    return 0;
}

void idempotency_close(void)
{
}

int idempotency_run(struct work *work, struct error *err)
{
    return fail(err, ERR_NOT_SUPPORTED, "Idempotency-Key is not supported yet");
}
