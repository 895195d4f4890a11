/* The control codes that concern the whole disk's band management and its admin key. */
#include "daemon/bands/opal/opal.h"
#include "daemon/base/text.h"
#include "daemon/ioctl/format.h"
#include "daemon/ioctl/mutation.h"

static int prepare_activate(struct mutation *mutation, struct error *err)
{
    return custody_begin_activation(mutation->op->disk->provider->uid, mutation->context, err);
}

static int act_activate(struct mutation *mutation, struct provider *provider, struct error *err)
{
    return provider->ops->activate(provider, mutation->context, err);
}

static int verify_activate(struct mutation *mutation, struct error *err)
{
    if (!mutation->op->view->capabilities.activated)
        return fail(err, ERR_NOT_VERIFIED, "the drive accepted the activation, yet is not active");
    return operation_require_bands(mutation->op, err);
}

static int conclude_activate(struct mutation *mutation, struct error *err)
{
    const struct operation *op = mutation->op;

    return custody_finish_activation(op->disk->provider->uid, mutation->context, &op->view->table,
                                     err);
}

static int check_inactive(const struct operation *op, struct error *err)
{
    if (!op->view->capabilities.activated)
        return 0;
    if (op->view->table_error.code == ERR_FOREIGN_OWNER && op->call->options.adopt_scheme)
        return 0;
    if (operation_require_bands(op, err) < 0)
        return -1;
    return fail(err, ERR_ALREADY_ACTIVATED, "%s is already activated", op->disk->id);
}

static int derive_adopted_key(const struct operation *op, struct secret **ret_key,
                              struct error *err)
{
    if (op->disk->provider->volume)
        return fail(err, ERR_NOT_SUPPORTED,
                    "only an Opal drive can be adopted; for software bands use import-key");
    return opal_derive_key(op->disk->driver, op->call->options.adopt_scheme, op->request.key,
                           ret_key, err);
}

static int activate(struct operation *op, struct error *err)
{
    const struct call_options *options = &op->call->options;
    struct activation activation = {.disable_sid = op->request.flags & ACTIVATE_DISABLE_SID,
                                    .adopt = options->adopt_scheme};
    AUTO_MUTATION struct mutation mutation = {.op = op,
                                              .context = &activation,
                                              .prepare = prepare_activate,
                                              .act = act_activate,
                                              .verify = verify_activate,
                                              .conclude = conclude_activate};
    AUTO_SECRET struct secret *adopted_key = NULL;
    AUTO_SECRET struct secret *global_key = NULL;

    if (check_inactive(op, err) < 0 ||
        (activation.adopt && derive_adopted_key(op, &adopted_key, err) < 0) ||
        mutation_set_key(&mutation, KEY_SLOT_ADMIN,
                         adopted_key ? (struct span){0} : op->request.key, false, err) < 0)
        return -1;
    /* Another tool's key is what it is, whatever its length. */
    if (adopted_key)
        mutation.new_key.span = secret_span(adopted_key);
    activation.admin_key = mutation.new_key;
    if (options->protect_global_band && !activation.adopt) {
        global_key = secret_random(GENERATED_KEY_BYTES);
        activation.global_key = (struct auth_key){secret_span(global_key), true};
    }
    /* A plain activation spends no try of an owner whom the drive admits to having. */
    mutation.presents_key = op->view->capabilities.limits_wrong_keys &&
                            (activation.adopt || !op->view->capabilities.sid_secured);
    mutation.attempt =
        attempt_new(op->disk, &op->view->capabilities, KEY_SLOT_ADMIN, mutation.new_key.span);
    FORMAT(mutation.summary, "%s %s bands, keeping the data",
           activation.adopt ? "adopt the drive's" : "activate", op->disk->provider->ops->name);
    return mutation_run(&mutation, err);
}

int handle_activate(struct operation *op, struct error *err)
{
    const char *wanted = op->call->options.provider;
    const struct provider *provider = op->disk->provider;

    if (wanted && !strcmp(wanted, "software") && !(provider && provider->volume)) {
        if (check_inactive(op, err) < 0 || format_for_software_bands(op, err) < 0)
            return -1;
        if (op->call->dry_run)
            return 0;
    } else if (disk_require_provider(op->disk, err) < 0) {
        return -1;
    } else if (wanted && strcmp(wanted, provider->ops->name) != 0) {
        return fail(err, ERR_NOT_SUPPORTED, "%s has %s bands, so it cannot have %s bands",
                    op->disk->id, provider->ops->name, wanted);
    }
    return activate(op, err);
}

static int prepare_revert(struct mutation *mutation, struct error *err)
{
    return custody_begin_revert(mutation->op->disk->provider->uid, err);
}

static int act_revert(struct mutation *mutation, struct provider *provider, struct error *err)
{
    return provider->ops->revert(provider, mutation->attempt.key,
                                 mutation->attempt.slot == ATTEMPT_SLOT_PSID, &mutation->evidence,
                                 err);
}

static int verify_revert(struct mutation *mutation, struct error *err)
{
    struct provider *provider = mutation->op->disk->provider;

    if (mutation->op->view->capabilities.activated)
        return fail(err, ERR_NOT_VERIFIED, "the drive accepted the revert, yet is still active");
    if (provider->ops->use_admin_key)
        provider->ops->use_admin_key(provider, (struct span){0});
    return 0;
}

static int conclude_revert(struct mutation *mutation, struct error *err)
{
    return custody_finish_revert(mutation->op->disk->provider->uid, err);
}

int handle_revert(struct operation *op, struct error *err)
{
    AUTO_MUTATION struct mutation mutation = {.op = op,
                                              .lost = {{0, op->disk->geometry.size_bytes}},
                                              .lost_count = 1,
                                              .erases = true,
                                              .prepare = prepare_revert,
                                              .act = act_revert,
                                              .verify = verify_revert,
                                              .conclude = conclude_revert};
    bool by_psid = op->request.flags & REVERT_PSID_AUTHKEY;
    bool has_psid = !op->disk->provider->volume;

    if (op->call->options.provider &&
        strcmp(op->call->options.provider, op->disk->provider->ops->name) != 0)
        return fail(err, ERR_INVALID_REQUEST, "provider is %s, but %s has %s bands",
                    op->call->options.provider, op->disk->id, op->disk->provider->ops->name);
    /* A drive can have an owner without being active, and only the PSID frees it then. */
    if (!op->view->capabilities.activated && !(by_psid && has_psid))
        return operation_require_bands(op, err);
    if (by_psid && !has_psid)
        return fail(err, ERR_NOT_SUPPORTED, "software bands have no PSID; use the admin key");
    if (by_psid) {
        mutation.presents_key = true;
        mutation.attempt =
            attempt_new(op->disk, &op->view->capabilities, ATTEMPT_SLOT_PSID, op->request.key);
    } else if (mutation_present_key(&mutation, KEY_SLOT_ADMIN, err) < 0) {
        return -1;
    }
    FORMAT(mutation.summary, "revert with the %s, destroying every band and all data",
           by_psid ? "PSID" : "admin key");
    return mutation_run(&mutation, err);
}

static int act_set_sid(struct mutation *mutation, struct provider *provider, struct error *err)
{
    return provider->ops->set_admin_key(provider, mutation->attempt.key, mutation->new_key, err);
}

int handle_set_sid(struct operation *op, struct error *err)
{
    AUTO_MUTATION struct mutation mutation = {
        .op = op, .summary = "replace the admin key", .act = act_set_sid};

    if (operation_require_bands(op, err) < 0 ||
        mutation_present_key(&mutation, KEY_SLOT_ADMIN, err) < 0 ||
        mutation_set_key(&mutation, KEY_SLOT_ADMIN, op->request.new_key, true, err) < 0)
        return -1;
    return mutation_run(&mutation, err);
}

static int relinquish(void *context, struct error *err)
{
    struct disk *disk = context;

    disk->relinquished = true;
    return 0;
}

int handle_relinquish_silo(struct operation *op, struct error *err)
{
    struct change change = {.action = op->action,
                            .disk_id = op->disk->id,
                            .summary = "refuse band requests until the daemon restarts",
                            .act = relinquish,
                            .context = op->disk};

    return call_perform(op->call, &change, err);
}
