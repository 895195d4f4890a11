#include "daemon/ioctl/mutation.h"

#include <inttypes.h>
#include <sodium.h>

#include "daemon/audit/audit.h"
#include "daemon/audit/receipt.h"
#include "daemon/base/fault.h"
#include "daemon/base/log.h"
#include "daemon/disks/data.h"
#include "daemon/store/store.h"

void mutation_clear(struct mutation *mutation)
{
    secret_free(TAKE(mutation->stored_key));
    sodium_memzero(mutation->evidence.digest_key, sizeof mutation->evidence.digest_key);
}

int mutation_present_key(struct mutation *mutation, int32_t slot, struct error *err)
{
    const struct operation *op = mutation->op;
    struct attempt *attempt = &mutation->attempt;

    mutation->presents_key = true;
    *attempt = attempt_new(op->disk, &op->view->capabilities, slot, op->request.key);
    if (op->request.key.size_bytes || !op->call->options.use_stored_key)
        return operation_check_key(op, op->request.key, err);
    if (keystore_load(op->disk->provider->uid, slot, KEY_CURRENT, &mutation->stored_key, err) < 0)
        return -1;
    if (mutation->stored_key) {
        attempt->key.span = secret_span(mutation->stored_key);
        attempt->is_stored = true;
    }
    return 0;
}

int mutation_set_key(struct mutation *mutation, int32_t slot, struct span key, bool replaces,
                     struct error *err)
{
    const struct operation *op = mutation->op;
    const struct call_options *options = &op->call->options;
    struct band_summary replaced = {.band.id = (uint32_t)slot};

    if (operation_check_key(op, key, err) < 0)
        return -1;
    if (replaces && custody_describe(op->disk->provider->uid, &replaced, 1, err) < 0)
        return -1;
    mutation->sets_key = true;
    mutation->new_key_slot = slot;
    mutation->new_key = (struct auth_key){key, options->new_key_generated};
    mutation->stores_new_key = replaced.custody.key_stored || slot == KEY_SLOT_ADMIN ||
                               options->new_key_generated || options->store_key;
    return 0;
}

static struct audit_event event_of(const struct mutation *mutation)
{
    const struct operation *op = mutation->op;

    return (struct audit_event){op->call->caller, op->action, op->disk->id, mutation->summary};
}

static int save_intent(void *context, struct error *err)
{
    struct mutation *mutation = context;
    struct audit_event event = event_of(mutation);

    if (audit_intent(&event, err) < 0)
        return -1;
    if (mutation->presents_key && attempt_begin(&mutation->attempt, err) < 0)
        return -1;
    if (mutation->prepare && mutation->prepare(mutation, err) < 0)
        return -1;
    if (!mutation->stores_new_key)
        return 0;
    return keystore_stage(mutation->op->disk->provider->uid, mutation->new_key_slot,
                          mutation->new_key.span, err);
}

static bool same_band(const struct band *a, const struct band *b)
{
    return range_equal(a->location.range, b->location.range) &&
           a->security.read_lock == b->security.read_lock &&
           a->security.write_lock == b->security.write_lock &&
           !memcmp(a->location.metadata, b->location.metadata, BAND_TAG_BYTES) &&
           !memcmp(a->security.metadata, b->security.metadata, BAND_TAG_BYTES);
}

static int verify_band(const struct mutation *mutation, struct error *err)
{
    const struct band *found = band_find(&mutation->op->view->table, mutation->after.id);

    if (operation_require_bands(mutation->op, err) < 0)
        return -1;
    if (!found)
        return fail(err, ERR_NOT_VERIFIED, "the drive accepted the change, yet has no band %u",
                    mutation->after.id);
    if (!same_band(found, &mutation->after))
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive accepted the change, yet shows %s at offset %" PRIu64
                    " with length %" PRIu64 ", read %s and write %s",
                    band_name(found).text, found->location.range.offset_bytes,
                    found->location.range.length_bytes, lock_state_name(found->security.read_lock),
                    lock_state_name(found->security.write_lock));
    return 0;
}

/* The old key is about to be destroyed, or forgotten by its holder, so the new one must work. */
static int verify_new_key(const struct mutation *mutation, struct provider *provider,
                          struct error *err)
{
    if (provider->ops->try_key(provider, mutation->new_key_slot, mutation->new_key, err) < 0)
        return err->code != ERR_WRONG_KEY
                   ? -1
                   : fail(err, ERR_NOT_VERIFIED, "the drive accepted the new key, yet refuses it");
    if (mutation->new_key_slot == KEY_SLOT_ADMIN && provider->ops->use_admin_key)
        provider->ops->use_admin_key(provider, mutation->new_key.span);
    return 0;
}

static int verify(struct mutation *mutation, struct error *err)
{
    struct operation *op = mutation->op;
    struct provider *provider = op->disk->provider;

    if (fault_point("change.after_disk", err) < 0)
        return -1;
    if (mutation->sets_key && verify_new_key(mutation, provider, err) < 0)
        return -1;
    if (disk_view_refresh(op->disk, op->view, err) < 0)
        return -1;
    if (mutation->expects_band && verify_band(mutation, err) < 0)
        return -1;
    const struct erase_sample *unchanged = evidence_find_unchanged(&mutation->evidence);
    if (unchanged)
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive accepted the erasure, yet the sector at byte %" PRIu64
                    " reads as before; the data is NOT erased",
                    unchanged->range.offset_bytes);
    return mutation->verify ? mutation->verify(mutation, err) : 0;
}

struct outcome {
    struct mutation *mutation;
    const struct error *failure; /* NULL for success */
    bool disk_unchanged;         /* the failure left no doubt */
};

static int take_back(const struct mutation *mutation, struct error *err)
{
    const char *uid = mutation->op->disk->provider->uid;

    if (mutation->stores_new_key &&
        custody_abandon_key(uid, mutation->new_key_slot,
                            mutation->op->request.code == IOCTL_ACTIVATE, err) < 0)
        return -1;
    return custody_keep_retiring(uid, err);
}

static int save_outcome(void *context, struct error *err)
{
    const struct outcome *outcome = context;
    struct mutation *mutation = outcome->mutation;
    const char *uid = mutation->op->disk->provider->uid;
    struct audit_event event = event_of(mutation);

    if (audit_outcome(&event, outcome->failure, err) < 0)
        return -1;
    if (mutation->presents_key && attempt_end(&mutation->attempt, outcome->failure, err) < 0)
        return -1;
    if (outcome->failure)
        return outcome->disk_unchanged ? take_back(mutation, err) : 0;
    if (mutation->stores_new_key && keystore_commit(uid, mutation->new_key_slot, err) < 0)
        return -1;
    if (mutation->stores_presented_key &&
        keystore_put(uid, mutation->attempt.slot, mutation->attempt.key.span, err) < 0)
        return -1;
    return mutation->conclude ? mutation->conclude(mutation, err) : 0;
}

static void issue_receipt(const struct mutation *mutation)
{
    const struct operation *op = mutation->op;
    struct erasure erasure = {
        .caller = op->call->caller,
        .action = op->action,
        .disk_id = op->disk->id,
        .disk_uid = op->disk->provider->uid,
        .identity = &op->disk->identity,
        .band = op->request.code == IOCTL_REVERT ? NULL : &mutation->before,
        .ranges = mutation->lost,
        .range_count = mutation->lost_count,
        .evidence = &mutation->evidence,
    };
    struct error err;

    json_decref(TAKE(op->call->receipt));
    if (!mutation->evidence.count)
        call_warn(op->call, "no sector could be read both before and after, so the erasure is "
                            "unverified and has no receipt");
    else if (receipt_issue(&erasure, &op->call->receipt, &err) < 0)
        call_warn(op->call, "there is no receipt: %s", err.detail);
    if (store_scrub(&err) < 0)
        log_warning("%s: replaced keys may linger in the database's log: %s", op->disk->id,
                    err.detail);
}

/* These refusals come before the provider has changed anything that a key is needed for. */
static bool leaves_no_doubt(const struct mutation *mutation, const struct error *refusal)
{
    /* A PSID revert may find an earlier change unsettled, and must not give that one up. */
    if (mutation->presents_key && mutation->attempt.slot == ATTEMPT_SLOT_PSID)
        return false;
    if (mutation->op->request.code == IOCTL_ACTIVATE &&
        (refusal->code == ERR_SID_BLOCKED || refusal->code == ERR_FOREIGN_OWNER))
        return true;
    return refusal->code == ERR_WRONG_KEY;
}

/* Returns the result of the whole change. `err` holds the outcome's failure, if it has one. */
static int finish(struct outcome outcome, struct error *err)
{
    struct mutation *mutation = outcome.mutation;
    struct operation *op = mutation->op;
    struct disk *disk = op->disk;
    struct error later_err;
    bool saved = store_transact("change.outcome", save_outcome, &outcome, &later_err) == 0;

    op->call->audited = true;
    disk->keys_unsettled = !saved || (outcome.failure && !outcome.disk_unchanged);
    /* A presented key was not saved beforehand, and its holder may be about to forget it. */
    if (!saved && !outcome.failure && mutation->stores_presented_key) {
        *err = later_err;
        error_prefix(err, "the key is right and any lock is set, but it may not be stored");
        outcome.failure = err;
    } else if (!saved) {
        call_warn(op->call, "the outcome is not saved yet, though no key is lost: %s",
                  later_err.detail);
    }
    if (disk->provider->warning[0])
        call_warn(op->call, "%s", disk->provider->warning);
    disk->provider->warning[0] = 0;
    if (!outcome.failure && mutation->erases)
        issue_receipt(mutation);
    if (disk_settle_keys(disk, op->call, &later_err) < 0)
        log_warning("%s: old and new keys both stay stored for now: %s", disk->id,
                    later_err.detail);
    disk_publish(disk, op->view);
    return outcome.failure ? -1 : 0;
}

static int rehearse(struct mutation *mutation, struct error *err)
{
    const struct operation *op = mutation->op;
    struct provider *provider = op->disk->provider;

    if (!mutation->presents_key && provider->ops->rehearse_keyless &&
        provider->ops->rehearse_keyless(provider, err) < 0)
        return -1;
    /* An activation's key is one that the disk does not have yet. */
    if (mutation->presents_key && op->request.code != IOCTL_ACTIVATE &&
        mutation->attempt.slot != ATTEMPT_SLOT_PSID &&
        attempt_rehearse(&mutation->attempt, err) < 0)
        return -1;
    call_plan(op->call, op->action, mutation->summary, mutation->lost, mutation->lost_count);
    return 0;
}

static int perform(struct mutation *mutation, struct error *err)
{
    struct disk *disk = mutation->op->disk;

    randombytes_buf(mutation->evidence.digest_key, sizeof mutation->evidence.digest_key);
    /* Set first: a commit that reports failure may have landed all the same. */
    disk->keys_unsettled = true;
    if (store_transact("change.intent", save_intent, mutation, err) < 0)
        return -1;
    if (mutation->stores_new_key && keystore_await_escrow(disk->provider->uid, err) < 0)
        return finish((struct outcome){mutation, err, .disk_unchanged = true}, err);
    if (fault_point("change.before_disk", err) < 0 ||
        mutation->act(mutation, disk->provider, err) < 0)
        return finish((struct outcome){mutation, err, leaves_no_doubt(mutation, err)}, err);
    return finish((struct outcome){mutation, verify(mutation, err) < 0 ? err : NULL}, err);
}

int mutation_run(struct mutation *mutation, struct error *err)
{
    const struct operation *op = mutation->op;
    size_t moved_count = mutation->displacement.moved_count;

    if (disk_claim(op->disk, moved_count ? mutation->displacement.moved : mutation->lost,
                   moved_count ? moved_count : mutation->lost_count, err) < 0)
        return -1;
    __attribute__((unused)) AUTO(disk_release) struct disk *claimed = op->disk;
    int result = op->call->dry_run ? rehearse(mutation, err) : perform(mutation, err);

    if (result < 0 && err->code == ERR_WRONG_KEY && mutation->presents_key)
        attempt_explain(&mutation->attempt, err);
    if (result == 0 && !op->call->dry_run)
        call_plan(op->call, op->action, mutation->summary, mutation->lost, mutation->lost_count);
    return result;
}
