/* Who this host is in the fleet, and how the fleet's keys in etcd are named. */
#pragma once

#include "daemon/config/config.h"

/* Of every value in etcd. A reader skips a value with another one. */
#define FLEET_FORMAT 1
#define FLEET_NAME_MAX_BYTES 253
#define FLEET_ID_BYTES 16

struct identity {
    char name[FLEET_NAME_MAX_BYTES + 1];
    char id[2 * FLEET_ID_BYTES + 1]; /* stays with the state directory, whatever the name */
    char *prefix;
    json_t *labels;
};

/* Once the keystore is open. */
int identity_open(const struct config *config, struct error *err);
void identity_close(void);
/* Unchanging; NULL on a lone daemon. */
const struct identity *identity_get(void);

/* "PREFIX/FOLDER/NAME". The caller frees it. */
char *identity_key(const char *folder, const char *name);
/* What a DNS name may hold, and '_'; a client looks for it in the host's certificate. */
int identity_check_name(const char *name, struct error *err);
