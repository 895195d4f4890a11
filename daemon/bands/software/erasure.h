/* Commits a change that destroys media keys, and gathers the evidence for it. */
#pragma once

#include "daemon/bands/software/disk.h"

#define SW_EVERY_SLOT UINT32_MAX

/*
 * Like sw_disk_commit, for a state in which slot `id`, or SW_EVERY_SLOT, has lost its media key.
 * new_key opens the slot afterwards. ERR_NOT_VERIFIED if an old wrap is still on the device.
 */
int sw_erasure_commit(struct sw_disk *disk, struct sw_state **next, uint32_t id,
                      struct span new_key, struct erase_evidence *evidence, struct error *err);
