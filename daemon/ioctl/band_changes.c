/* The control codes that create a band, or change one and keep its media key. */
#include <inttypes.h>

#include "daemon/base/text.h"
#include "daemon/ioctl/mutation.h"

static int check_label(const struct operation *op, const struct band *band, struct error *err)
{
    struct band_label label = band_label(&band->location);
    const struct band *holder = band_find_label(&op->view->table, label.text);

    if (holder && holder->id != band->id)
        return fail(err, ERR_ALREADY_EXISTS, "band %u already has the label \"%s\"; choose another",
                    holder->id, label.text);
    return 0;
}

static int check_place(const struct operation *op, const struct band *band, struct error *err)
{
    const struct band_capabilities *capabilities = &op->view->capabilities;

    if (range_check(band->location.range, op->disk->geometry.size_bytes,
                    capabilities->alignment_bytes, capabilities->alignment_offset_bytes, err) < 0)
        return -1;
    return band_check_overlap(&op->view->table, band, err);
}

static int note_lost_sectors(struct mutation *mutation, struct error *err)
{
    struct displacement *displacement = &mutation->displacement;

    if (displacement_find(mutation->op->disk, mutation->op->call, mutation->before.location.range,
                          mutation->after.location.range, displacement, err) < 0)
        return -1;
    memcpy(mutation->lost, displacement->lost, sizeof displacement->lost);
    mutation->lost_count = displacement->lost_count;
    return 0;
}

static void describe_place(struct mutation *mutation, const char *verb)
{
    struct range range = mutation->after.location.range;

    FORMAT(mutation->summary, "%s %s at offset %" PRIu64 " with length %" PRIu64, verb,
           band_name(&mutation->after).text, range.offset_bytes, range.length_bytes);
}

static int prepare_create(struct mutation *mutation, struct error *err)
{
    const struct operation *op = mutation->op;

    return custody_clear_band(op->disk->provider->uid, mutation->after.id,
                              !op->call->options.no_auto_unlock, err);
}

static int act_create(struct mutation *mutation, struct provider *provider, struct error *err)
{
    return provider->ops->create(provider, &mutation->after, mutation->new_key, err);
}

int handle_create_band(struct operation *op, struct error *err)
{
    AUTO_MUTATION struct mutation mutation = {
        .op = op, .expects_band = true, .prepare = prepare_create, .act = act_create};
    struct band *band = &mutation.after;
    size_t capacity_bytes = op->ioctl->output_capacity_bytes;

    if (operation_require_bands(op, err) < 0)
        return -1;
    band->id = 1;
    while (band_find(&op->view->table, band->id))
        band->id++;
    band->location = op->request.location;
    band->security = op->request.has_security ? op->request.security : OPEN_SECURITY;
    if (check_place(op, band, err) < 0 || check_label(op, band, err) < 0 ||
        band_check_locks(&band->security, op->view->capabilities.write_only_lock, err) < 0 ||
        mutation_set_key(&mutation, (int32_t)band->id, op->request.new_key, false, err) < 0)
        return -1;
    if (band->id >= op->view->capabilities.max_band_count)
        return fail(err, ERR_NO_FREE_BAND, "%s already has its %u bands; delete one first",
                    op->disk->id, band->id - 1);
    describe_place(&mutation, "create");
    if (note_lost_sectors(&mutation, err) < 0 || mutation_run(&mutation, err) < 0)
        return -1;
    if (capacity_bytes >= 4)
        put_le32(buffer_extend(&op->ioctl->output, 4), band->id);
    return 0;
}

/* For a request that needs the band's key, and leaves the band as it is unless told otherwise. */
static int begin_keyed_change(struct mutation *mutation, struct error *err)
{
    if (operation_select_band(mutation->op, &mutation->before, err) < 0)
        return -1;
    mutation->after = mutation->before;
    mutation->expects_band = true;
    return mutation_present_key(mutation, (int32_t)mutation->before.id, err);
}

static int act_set_location(struct mutation *mutation, struct provider *provider, struct error *err)
{
    return provider->ops->set_location(provider, mutation->after.id, mutation->attempt.key,
                                       &mutation->after.location, err);
}

int handle_set_location(struct operation *op, struct error *err)
{
    AUTO_MUTATION struct mutation mutation = {.op = op, .act = act_set_location};
    struct band *band = &mutation.after;
    struct range asked = op->request.location.range;

    if (begin_keyed_change(&mutation, err) < 0)
        return -1;
    band->location = op->request.location;
    if (band->id == GLOBAL_BAND_ID) {
        if (!range_equal(asked, GLOBAL_BAND_RANGE))
            return fail(err, ERR_INVALID_REQUEST,
                        "the global band is whatever other bands leave; it cannot move or resize");
        band->location.range = mutation.before.location.range;
    } else if (!range_equal(asked, mutation.before.location.range) &&
               check_place(op, band, err) < 0) {
        return -1;
    }
    if (check_label(op, band, err) < 0 || note_lost_sectors(&mutation, err) < 0)
        return -1;
    describe_place(&mutation, "set");
    return mutation_run(&mutation, err);
}

static int act_set_security(struct mutation *mutation, struct provider *provider, struct error *err)
{
    const struct band_request *request = &mutation->op->request;

    if (!request->has_new_key && !request->has_security)
        return provider->ops->try_key(provider, mutation->attempt.slot, mutation->attempt.key, err);
    return provider->ops->set_security(provider, mutation->after.id, mutation->attempt.key,
                                       request->has_new_key ? &mutation->new_key : NULL,
                                       request->has_security ? &request->security : NULL, err);
}

static const char *security_action(const struct mutation *mutation)
{
    const struct band_request *request = &mutation->op->request;

    if (request->has_new_key)
        return "band.rekey";
    if (!request->has_security)
        return mutation->stores_presented_key ? "band.import_key" : "band.check_key";
    return band_lock_action(&mutation->before.security, &mutation->after.security);
}

/* The caching flag is accepted and needs no copy: every request that uses a key carries it. */
int handle_set_security(struct operation *op, struct error *err)
{
    AUTO_MUTATION struct mutation mutation = {.op = op, .act = act_set_security};
    const struct band_request *request = &op->request;
    struct band *band = &mutation.after;

    if (begin_keyed_change(&mutation, err) < 0)
        return -1;
    if (request->has_security)
        band->security = request->security;
    mutation.stores_presented_key =
        op->call->options.store_key && !request->has_new_key && request->key.size_bytes;
    op->action = security_action(&mutation);
    if (request->has_security &&
        band_check_locks(&band->security, op->view->capabilities.write_only_lock, err) < 0)
        return -1;
    if (request->has_new_key &&
        mutation_set_key(&mutation, (int32_t)band->id, request->new_key, true, err) < 0)
        return -1;
    FORMAT(mutation.summary, "%s %s, leaving read %s and write %s", op->action + strlen("band."),
           band_name(band).text, lock_state_name(band->security.read_lock),
           lock_state_name(band->security.write_lock));
    return mutation_run(&mutation, err);
}

static int act_set_metadata(struct mutation *mutation, struct provider *provider, struct error *err)
{
    const struct band_request *request = &mutation->op->request;
    AUTO_BUFFER struct buffer found = {0};

    if (provider->ops->write_metadata(provider, mutation->after.id, mutation->attempt.key,
                                      request->metadata_offset_bytes, request->metadata, err) < 0 ||
        provider->ops->read_metadata(provider, mutation->after.id, request->metadata_offset_bytes,
                                     buffer_extend(&found, request->metadata.size_bytes),
                                     (uint32_t)request->metadata.size_bytes, err) < 0)
        return -1;
    if (!span_equal(buffer_span(&found), request->metadata))
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive accepted the metadata, yet returns other bytes");
    return 0;
}

int handle_set_metadata(struct operation *op, struct error *err)
{
    AUTO_MUTATION struct mutation mutation = {.op = op, .act = act_set_metadata};

    if (begin_keyed_change(&mutation, err) < 0 || operation_check_metadata(op, err) < 0)
        return -1;
    FORMAT(mutation.summary, "write %zu bytes at offset %u of the metadata of %s",
           op->request.metadata.size_bytes, op->request.metadata_offset_bytes,
           band_name(&mutation.after).text);
    return mutation_run(&mutation, err);
}
