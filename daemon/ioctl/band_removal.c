/* The control codes that erase or delete bands. */
#include "daemon/base/text.h"
#include "daemon/ioctl/mutation.h"

static int act_erase(struct mutation *mutation, struct provider *provider, struct error *err)
{
    return provider->ops->erase(provider, mutation->before.id,
                                mutation->expects_band ? &mutation->after : NULL, mutation->new_key,
                                &mutation->evidence, err);
}

/* A spare key and an old copy of the header could together undo the erasure. */
static int destroy_spare_keys(struct mutation *mutation, struct error *err)
{
    return keystore_destroy(mutation->op->disk->provider->uid, (int32_t)mutation->before.id,
                            KEY_SPARE, err);
}

static int erase(struct operation *op, const struct band *band, struct error *err)
{
    AUTO_MUTATION struct mutation mutation = {
        .op = op,
        .before = *band,
        .after = {.id = band->id,
                  .location.range = band->location.range,
                  .security = OPEN_SECURITY},
        .expects_band = true,
        .erases = true,
        .act = act_erase,
        .conclude = destroy_spare_keys,
    };

    if (op->call->options.keep_label)
        mutation.after.location = band->location;
    if (mutation_set_key(&mutation, (int32_t)band->id, op->request.new_key, true, err) < 0)
        return -1;
    mutation.lost_count = band_extents(&op->view->table, band, mutation.lost);
    FORMAT(mutation.summary, "erase %s, leaving it always unlocked under a new key",
           band_name(band).text);
    return mutation_run(&mutation, err);
}

int handle_erase_band(struct operation *op, struct error *err)
{
    struct band band;

    if (operation_select_band(op, &band, err) < 0)
        return -1;
    return erase(op, &band, err);
}

/* The global band is not a configured one, so it stays. A failure does not spare the rest. */
int handle_erase_all_bands(struct operation *op, struct error *err)
{
    struct error later_err;
    int result = 0;

    if (operation_require_bands(op, err) < 0)
        return -1;
    struct band_table table = op->view->table;
    for (size_t i = 1; i < table.count; i++) {
        struct error *band_err = result < 0 ? &later_err : err;

        if (disk_settle_keys(op->disk, op->call, band_err) < 0 ||
            erase(op, &table.bands[i], band_err) < 0)
            result = fail_within(band_err, "%s", band_name(&table.bands[i]).text);
    }
    return result;
}

static int prepare_delete(struct mutation *mutation, struct error *err)
{
    return keystore_set_retiring(mutation->op->disk->provider->uid, (int32_t)mutation->before.id,
                                 true, err);
}

static int act_delete(struct mutation *mutation, struct provider *provider, struct error *err)
{
    return provider->ops->remove(provider, mutation->before.id, mutation->attempt.key, err);
}

static int verify_delete(struct mutation *mutation, struct error *err)
{
    if (operation_require_bands(mutation->op, err) < 0)
        return -1;
    if (band_find(&mutation->op->view->table, mutation->before.id))
        return fail(err, ERR_NOT_VERIFIED, "the drive accepted the deletion, yet still has %s",
                    band_name(&mutation->before).text);
    return 0;
}

static int conclude_delete(struct mutation *mutation, struct error *err)
{
    if (mutation->erases && destroy_spare_keys(mutation, err) < 0)
        return -1;
    return keystore_destroy(mutation->op->disk->provider->uid, (int32_t)mutation->before.id,
                            KEY_CURRENT, err);
}

int handle_delete_band(struct operation *op, struct error *err)
{
    bool erases = op->request.flags & DELBAND_ERASE_BEFORE_DELETE;
    AUTO_MUTATION struct mutation mutation = {
        .op = op,
        .erases = erases,
        .prepare = prepare_delete,
        .act = erases ? act_erase : act_delete,
        .verify = verify_delete,
        .conclude = conclude_delete,
    };
    const struct band *band = &mutation.before;

    if (erases && op->request.has_key)
        return fail(err, ERR_INVALID_REQUEST, "with ERASE_BEFORE_DELETE, AuthKeyOffset must be 0");
    if (operation_select_band(op, &mutation.before, err) < 0)
        return -1;
    if (band->id == GLOBAL_BAND_ID)
        return fail(err, ERR_INVALID_REQUEST,
                    "the global band cannot be deleted; erase it instead");
    if (!erases && band->security.write_lock == LOCK_LOCKED)
        return fail(err, ERR_BAND_LOCKED, "%s is write-locked; unlock it, or delete with erasure",
                    band_name(band).text);
    if (!erases && mutation_present_key(&mutation, (int32_t)band->id, err) < 0)
        return -1;
    mutation.lost[mutation.lost_count++] = band->location.range;
    FORMAT(mutation.summary, erases ? "erase and delete %s" : "delete %s without erasing it",
           band_name(band).text);
    return mutation_run(&mutation, err);
}
