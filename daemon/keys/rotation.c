#include "daemon/keys/rotation.h"

#include <errno.h>

#include "daemon/base/clock.h"
#include "daemon/base/fault.h"
#include "daemon/keys/master.h"
#include "daemon/keys/master_source.h"
#include "daemon/store/store.h"

void rotation_clear(struct rotation *rotation)
{
    secret_free(TAKE(rotation->master));
}

static int plan_stage(const struct secret *new_key, struct rotation *rotation, struct error *err)
{
    enum master_role role = MASTER_UNKNOWN;

    rotation->kind = ROTATION_STAGE;
    if (master_from_material(secret_span(new_key), &rotation->master, err) < 0)
        return fail_within(err, "new_key");
    if (master_find_role(rotation->master, &role, err) < 0)
        return -1;
    if (role == MASTER_ACTIVE)
        return fail(err, ERR_CONFLICT, "new_key is the master key already; choose another");
    return 0;
}

int rotation_plan(const struct config *config, const struct secret *new_key, bool cancel,
                  struct rotation *ret_rotation, struct error *err)
{
    AUTO_FREE char *source = master_source_describe(config);
    bool own = master_source_is_own(config);
    enum master_role role = MASTER_UNKNOWN;

    *ret_rotation = (struct rotation){config, cancel ? ROTATION_CANCEL : ROTATION_GENERATE};
    if (new_key && cancel)
        return fail(err, ERR_INVALID_REQUEST, "give new_key or cancel, not both");
    if (new_key)
        return plan_stage(new_key, ret_rotation, err);
    /* While the daemon runs, a rotation makes up for a lost key file. */
    if (master_source_read(config, &ret_rotation->master, err) < 0)
        return own && !cancel && err->errno_value == ENOENT ? 0 : -1;
    if (master_find_role(ret_rotation->master, &role, err) < 0)
        return -1;
    if (role != MASTER_ACTIVE && cancel)
        return fail(err, ERR_CONFLICT,
                    "%s already holds another key; put the old one back, or finish the rotation",
                    source);
    if (role != MASTER_ACTIVE)
        ret_rotation->kind = ROTATION_FOLLOW;
    else if (!own && !cancel)
        return fail(err, ERR_CONFLICT,
                    "%s still gives the present master key, and bandd does not write there: send "
                    "the next key as new_key, put it into that source, then rotate again (for a "
                    "credential, restart)",
                    source);
    return 0;
}

const char *rotation_summary(const struct rotation *rotation)
{
    static const char *const summaries[] = {
        [ROTATION_GENERATE] = "generate a master key, and seal every stored key anew",
        [ROTATION_STAGE] = "accept a new master key beside the present one",
        [ROTATION_FOLLOW] = "change to the source's new master key, and seal every stored key anew",
        [ROTATION_CANCEL] = "forget the staged master keys",
    };

    return summaries[rotation->kind];
}

/* The old master key stops working here, so the source must hold the new one for certain. */
static int finish(const struct config *config, const struct secret *master, struct error *err)
{
    if (master_source_confirm(config, master, err) < 0 || master_activate(master, err) < 0)
        return -1;
    if (fault_point("master_key.scrub", err) < 0 || store_scrub(err) < 0)
        return fail_within(err, "the master key was rotated, but the database's log may still "
                                "hold records sealed under the old one; rotate again");
    return 0;
}

static int generate(const struct config *config, struct error *err)
{
    AUTO_SECRET struct secret *material = master_material_generate();
    AUTO_SECRET struct secret *master = NULL;

    if (master_from_material(secret_span(material), &master, err) < 0 ||
        master_stage(master, MASTER_GENERATED, err) < 0 ||
        fault_point("master_key.before_file", err) < 0 || master_material_save(material, err) < 0 ||
        fault_point("master_key.after_file", err) < 0)
        return -1;
    return finish(config, master, err);
}

int rotation_run(const struct rotation *rotation, struct error *err)
{
    switch (rotation->kind) {
    case ROTATION_GENERATE:
        return generate(rotation->config, err);
    case ROTATION_STAGE:
        return master_stage(rotation->master, MASTER_STAGED, err);
    case ROTATION_CANCEL:
        if (master_source_confirm(rotation->config, rotation->master, err) < 0)
            return -1;
        return master_forget_staged(rotation->master, err);
    default:
        if (master_source_confirm(rotation->config, rotation->master, err) < 0 ||
            master_stage(rotation->master, MASTER_STAGED, err) < 0)
            return -1;
        return finish(rotation->config, rotation->master, err);
    }
}

static int describe(void *context, const struct store_row *row, struct error *err)
{
    json_t *status = context;

    json_object_set_new(status, "generation", json_integer(store_int(row, 0)));
    json_object_set_new(status, "since", json_string(time_format(store_int(row, 1)).text));
    json_object_set_new(status, "staged", json_boolean(store_int(row, 2)));
    return 0;
}

int rotation_status(const struct config *config, json_t **ret_status, struct error *err)
{
    AUTO_JSON json_t *status = json_pack("{s:s}", "source", master_source_name(config));

    if (store_query(describe, status, err,
                    "SELECT master_generation, master_since_unix_s, "
                    "EXISTS (SELECT 1 FROM master_keys WHERE role = ?) FROM host",
                    "i", (int64_t)MASTER_STAGED) < 0)
        return -1;
    *ret_status = TAKE(status);
    return 0;
}
