#include "daemon/ioctl/dispatch.h"

#include "daemon/audit/audit.h"
#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/ioctl/operation.h"

struct entry {
    const char *name;
    uint32_t code;
    enum role role; /* for data set management, the least of any action */
    bool is_band_request;
    const char *action;
    operation_handler *handle;
};

#define CODE(name) #name, IOCTL_##name

static const struct entry entries[] = {
    {CODE(QUERY_CAPABILITIES), ROLE_VIEWER, true, NULL, handle_query_capabilities},
    {CODE(ACTIVATE), ROLE_ADMIN, true, "disk.activate", handle_activate},
    {CODE(REVERT), ROLE_ADMIN, true, "disk.revert", handle_revert},
    {CODE(ENUMERATE_BANDS), ROLE_VIEWER, true, NULL, handle_enumerate_bands},
    {CODE(CREATE_BAND), ROLE_OPERATOR, true, "band.create", handle_create_band},
    {CODE(SET_BAND_LOCATION), ROLE_ADMIN, true, "band.update", handle_set_location},
    {CODE(SET_BAND_SECURITY), ROLE_OPERATOR, true, "band.set_security", handle_set_security},
    {CODE(GET_BAND_METADATA), ROLE_VIEWER, true, NULL, handle_get_metadata},
    {CODE(SET_BAND_METADATA), ROLE_ADMIN, true, "band.set_metadata", handle_set_metadata},
    {CODE(DELETE_BAND), ROLE_ADMIN, true, "band.delete", handle_delete_band},
    {CODE(ERASE_BAND), ROLE_ADMIN, true, "band.erase", handle_erase_band},
    {CODE(SET_SID), ROLE_ADMIN, true, "disk.rekey_admin", handle_set_sid},
    {CODE(ERASE_ALL_BANDS), ROLE_ADMIN, true, "band.erase", handle_erase_all_bands},
    {CODE(RELINQUISH_SILO), ROLE_ADMIN, true, "disk.relinquish", handle_relinquish_silo},
    {CODE(MANAGE_DATA_SET_ATTRIBUTES), ROLE_VIEWER, false, NULL, handle_data_set},
    {CODE(QUERY_PROPERTY), ROLE_VIEWER, false, NULL, handle_query_property},
    {CODE(GET_LENGTH_INFO), ROLE_VIEWER, false, NULL, handle_get_length},
};

static struct histogram latencies[COUNT_OF(entries)];

const struct histogram *ioctl_latency(size_t index, const char **ret_name)
{
    if (index >= COUNT_OF(entries))
        return NULL;
    *ret_name = entries[index].name;
    return &latencies[index];
}

static int prepare_band_request(struct operation *op, struct error *err)
{
    struct disk *disk = op->disk;
    /* Only the context can ask for a provider that the disk does not have yet. */
    bool choosing = op->ioctl->code == IOCTL_ACTIVATE && op->call->options.provider;

    if (!choosing && disk_require_provider(disk, err) < 0)
        return -1;
    if (band_request_decode(op->ioctl->code, op->ioctl->input, &op->request, err) < 0)
        return -1;
    /* The PSID is the way out of any state, including one that cannot be settled. */
    bool by_psid = op->ioctl->code == IOCTL_REVERT && (op->request.flags & REVERT_PSID_AUTHKEY);
    if (op->action && !by_psid && disk_settle_keys(disk, op->call, err) < 0)
        return -1;
    return disk_view(disk, op->call, &op->view, err);
}

static int run(const struct entry *entry, struct operation *op, struct error *err)
{
    if (caller_authorise(op->call->caller, entry->role, op->disk->id, err) < 0 ||
        disk_require_ready(op->disk, err) < 0)
        return -1;
    if (entry->is_band_request && prepare_band_request(op, err) < 0)
        return -1;
    return entry->handle(op, err);
}

static void record_refusal(const struct operation *op, const struct error *refusal)
{
    struct audit_event event = {op->call->caller, op->action, op->disk->id, NULL};

    if (!op->action || op->call->audited || op->call->dry_run)
        return;
    audit_refusal(&event, refusal);
    op->call->audited = true;
}

int ioctl_dispatch(struct disk *disk, struct call *call, struct ioctl *ioctl, struct error *err)
{
    size_t index = 0;

    while (index < COUNT_OF(entries) && entries[index].code != ioctl->code)
        index++;
    if (index == COUNT_OF(entries))
        return fail_status(err, ERR_NOT_SUPPORTED, STATUS_INVALID_DEVICE_REQUEST,
                           "the control code 0x%08X is not supported", ioctl->code);

    struct operation op = {disk, call, ioctl, entries[index].action};
    uint64_t start_us = clock_monotonic_us();

    ioctl->output.is_public = true;
    if (op.action)
        call->audited = false;
    int result = run(&entries[index], &op, err);
    if (result < 0)
        record_refusal(&op, err);
    else
        ioctl->information = ioctl->output.size_bytes;
    histogram_add(&latencies[index], clock_monotonic_us() - start_us);
    log_debug("%s: %s for %s: %s", disk->id, entries[index].name, call->caller->name,
              result < 0 ? err->detail : "done");
    return result;
}
