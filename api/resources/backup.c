/* /v1/backup and /v1/restore: stored keys, out of this host and back in. */
#include "daemon/keys/backup.h"
#include "api/fields.h"
#include "api/routes.h"
#include "daemon/base/text.h"
#include "daemon/keys/custody.h"
#include "daemon/keys/records.h"

#define HEADER_PATIENCE_S 10

struct export
{
    struct recovery_public_key key;
    uint64_t patience_ms;
    json_t *backup;
    size_t damaged_count;
};

static int run_export(void *context, struct error *err)
{
    struct export *export = context;

    if (custody_count_damaged(&export->damaged_count, err) < 0)
        return -1;
    return backup_create(&export->key, export->patience_ms, &export->backup, err);
}

static int get_backup(struct request *request, struct error *err)
{
    struct export export = {
        .patience_ms = 1000 * min_u64(request->config->limits.drive_timeout_s, HEADER_PATIENCE_S)};
    struct change change = {.action = request->route->action,
                            .summary = "seal every stored key and header to the recovery key",
                            .act = run_export,
                            .context = &export};

    if (records_public_key(request->config, &export.key, err) < 0 ||
        call_perform(&request->call, &change, err) < 0)
        return -1;
    size_t missing_count = json_array_size(json_object_get(export.backup, "missing_headers"));
    if (missing_count)
        call_warn(&request->call, "headers are missing for %zu of the disks; see missing_headers",
                  missing_count);
    if (export.damaged_count)
        call_warn(&request->call,
                  "%zu stored keys are damaged and missing from this backup; keep the older ones",
                  export.damaged_count);
    reply_json(request, 200, export.backup);
    return 0;
}

struct import {
    json_t *records;
    json_t *results;
};

static void reload_changed_disks(const json_t *results)
{
    AUTO_JSON json_t *done = json_object();

    for (size_t i = 0; i < json_array_size(results); i++) {
        const json_t *result = json_array_get(results, i);
        const char *uid = json_string_value(json_object_get(result, "disk_uid"));
        const char *state = json_string_value(json_object_get(result, "result"));
        bool is_host_key = json_integer_value(json_object_get(result, "slot")) == KEY_SLOT_HOST;
        bool may_be_needed = !strcmp(state, "current") || !strcmp(state, "pending") ||
                             (is_host_key && !strcmp(state, "spare"));

        /* A reload interrupts the disk's users, so only a key that may be needed causes one. */
        if (may_be_needed && !json_object_get(done, uid)) {
            json_object_set_new(done, uid, json_true());
            registry_reload_keys(uid);
        }
    }
}

static int run_import(void *context, struct error *err)
{
    struct import *import = context;

    if (records_restore(import->records, &import->results, err) < 0)
        return -1;
    reload_changed_disks(import->results);
    return 0;
}

static int restore(struct request *request, struct error *err)
{
    struct import import = {0};
    char summary[64];
    struct change change = {.action = request->route->action,
                            .summary = summary,
                            .act = run_import,
                            .context = &import};

    if (field_require(request->fields, "keys", err) < 0 ||
        field_array(request->fields, "keys", &import.records, err) < 0 ||
        records_check(import.records, err) < 0)
        return -1;
    FORMAT(summary, "restore %zu key records", json_array_size(import.records));
    if (call_perform(&request->call, &change, err) < 0)
        return -1;
    if (!request->call.dry_run)
        reply_json(request, 200, json_pack("{s:o}", "keys", import.results));
    return 0;
}

/* A backup waits for disks, which must not hold up the host's queue. */
const struct route backup_routes[] = {
    {"GET", "/v1/backup", "backup.create", ROLE_ADMIN, LANE_SLOW, get_backup},
    {"POST", "/v1/restore", "backup.restore", ROLE_ADMIN, LANE_HOST, restore, "keys"},
    {0},
};
