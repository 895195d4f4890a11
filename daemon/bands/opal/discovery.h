/* Level 0 Discovery: what a drive tells anybody, without a session. */
#pragma once

#include "daemon/base/mem.h"

struct opal_features {
    bool is_opal2;
    uint16_t com_id;
    uint16_t user_count;
    bool band_crossing;

    bool locking_supported;
    bool locking_enabled;
    bool media_encryption;
    bool mbr_enabled;
    bool mbr_done;

    uint32_t block_bytes;      /* 0 if the drive reports no geometry */
    uint32_t alignment_blocks; /* never 0 */
    uint32_t lowest_aligned_lba;

    bool reports_owner; /* without this, the next two are unknown */
    bool sid_changed;
    bool sid_blocked;
};

/* Accepts a reply without its last 4 bytes, which the kernel does not copy. */
int opal_features_parse(struct span reply, struct opal_features *ret_features, struct error *err);
