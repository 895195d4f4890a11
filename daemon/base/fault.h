/*
 * Named fault points at durable steps, compiled into test builds only.
 *
 * With BANDD_FAULT_DIR set, each point that is passed appends its name to DIR/trace. If DIR/arm
 * holds "NAME OCCURRENCE ACTION", the pass that adds that occurrence of NAME to the trace (counted
 * from 1) removes DIR/arm and suffers the action: kill, enospc, eio, tear or drop.
 */
#pragma once

#include "daemon/base/mem.h"

#ifdef BANDD_FAULT_POINTS

/* Fails for enospc and eio; the other actions kill the process. */
int fault_point(const char *name, struct error *err);
/*
 * Goes just before a synced write. Tear writes the first half and garbles the rest, drop writes
 * nothing, and both then kill the process, as a power cut would.
 */
int fault_point_write(const char *name, int fd, struct span bytes, uint64_t offset_bytes,
                      struct error *err);

#else

static inline int fault_point(const char *name, struct error *err)
{
    return 0;
}

static inline int fault_point_write(const char *name, int fd, struct span bytes,
                                    uint64_t offset_bytes, struct error *err)
{
    return 0;
}

#endif
