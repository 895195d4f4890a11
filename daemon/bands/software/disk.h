/* An open software-band disk: keeps memory, the volume and both header copies in step. */
#pragma once

#include "daemon/bands/software/state.h"

struct sw_disk {
    struct provider provider; /* first, so that the two convert */
    struct driver *driver;
    struct sw_state *state; /* a commit or a first right key replaces it */
    /* After a failed write: the copy that may differ from `state`. Nothing is served meanwhile. */
    bool in_doubt;
    size_t doubtful_copy;
};

extern const struct provider_ops sw_provider_ops;

/* Every operation starts here. Succeeds once both copies durably hold disk->state. */
int sw_disk_settle(struct sw_disk *disk, struct error *err);
/* Settles, and returns a clone to change. ERR_FOREIGN_OWNER if this host lacks the secrets. */
int sw_disk_begin(struct sw_disk *disk, struct sw_state **ret_next, struct error *err);
/* Writes both copies, then enforces the new state. On success *next holds the old state. */
int sw_disk_commit(struct sw_disk *disk, struct sw_state **next, struct error *err);
/* Has the volume enforce disk->state. */
void sw_disk_update_volume(struct sw_disk *disk);

/* ERR_OUT_OF_RANGE if the device is too small for the header and that much data. */
int sw_check_room(const struct driver *driver, const struct software_geometry *geometry,
                  struct error *err);
