/* Opening and closing the keystore. */
#include "daemon/base/log.h"
#include "daemon/keys/keystore.h"
#include "daemon/keys/master.h"
#include "daemon/keys/records.h"
#include "daemon/keys/rotation.h"

static void finish_rotation(const struct config *config)
{
    CLEANUP(rotation_clear) struct rotation rotation = {0};
    struct error err;

    if (rotation_plan(config, NULL, false, &rotation, &err) < 0 ||
        rotation_run(&rotation, &err) < 0)
        log_warning("cannot finish the rotation of the master key: %s", err.detail);
    else
        log_info("finished the rotation of the master key");
}

static int open_master(const struct config *config, bool writable, struct error *err)
{
    enum master_role role = MASTER_UNKNOWN;

    if (master_open(config, writable, &role, err) < 0) {
        master_close();
        return -1;
    }
    if (writable && role != MASTER_ACTIVE)
        finish_rotation(config);
    return 0;
}

int keystore_open(const struct config *config, struct error *err)
{
    struct recovery_public_key recovery_key;

    /* Better to learn of a bad recovery key now than when a backup is due. */
    if (config->keys.recovery_public_key && records_public_key(config, &recovery_key, err) < 0)
        return -1;
    return open_master(config, true, err);
}

int keystore_open_read_only(const struct config *config, struct error *err)
{
    return open_master(config, false, err);
}

void keystore_close(void)
{
    master_close();
}
