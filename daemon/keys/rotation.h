/* Replacing the master key while the daemon runs. Only one thread at a time may do so. */
#pragma once

#include "daemon/base/secret.h"
#include "daemon/config/config.h"

enum rotation_kind {
    ROTATION_GENERATE, /* make a key, and put it into the state directory */
    ROTATION_STAGE,    /* accept a second key, until the source holds it */
    ROTATION_FOLLOW,   /* change to the key that the source holds now */
    ROTATION_CANCEL,   /* forget the staged keys */
};

struct rotation {
    const struct config *config;
    enum rotation_kind kind;
    struct secret *master;
};
void rotation_clear(struct rotation *rotation);

/* Decides what to do, and changes nothing. `new_key` (a source's contents) may be NULL. */
int rotation_plan(const struct config *config, const struct secret *new_key, bool cancel,
                  struct rotation *ret_rotation, struct error *err);
const char *rotation_summary(const struct rotation *rotation);
int rotation_run(const struct rotation *rotation, struct error *err);

/* {"source", "generation", "since", "staged"} */
int rotation_status(const struct config *config, json_t **ret_status, struct error *err);
