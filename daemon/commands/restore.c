#include <errno.h>
#include <sys/stat.h>

#include "daemon/audit/audit.h"
#include "daemon/bands/software/software.h"
#include "daemon/base/text.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/options.h"
#include "daemon/drivers/inventory.h"
#include "daemon/keys/records.h"
#include "daemon/store/store.h"

static const char usage[] =
    "usage: bandd restore --backup FILE --secret-key FILE [OPTION...]\n"
    "Adds a backup's keys to a new or existing state directory, whose daemon must be stopped.\n"
    "No key that is already there is removed or displaced.\n"
    "  --config FILE, --state-dir DIR  as for the daemon\n"
    "  --disk ID-OR-UID    only this disk\n"
    "  --band NUMBER       only this band of that disk\n"
    "  --generation N      only this key of that band, even if it is a spare one\n"
    "  --header-to DEVICE  also write that disk's header to a file or drive that has lost both\n"
    "                      copies; needs --confirm with the value of --disk\n"
    "  --dry-run           open and check everything, and change nothing\n"
    "  --print             change nothing, and print the opened keys for POST /v1/restore\n";

struct restore {
    const char *backup_path;
    const char *key_path;
    const char *config_path;
    const char *state_dir;
    const char *band;
    const char *generation;
    const char *device;
    const char *confirm;
    bool dry_run;
    bool print;
    struct backup_selection selection;

    json_t *records;
    struct buffer header;
    struct driver *driver;
};

static void restore_clear(struct restore *restore)
{
    json_decref(restore->records);
    buffer_clear(&restore->header);
    if (restore->driver)
        driver_close(restore->driver);
}

static int parse_number(const char *flag, const char *text, int64_t min, int64_t *value,
                        struct error *err)
{
    char *end = NULL;

    if (!text)
        return 0;
    *value = strtoll(text, &end, 10);
    if (end == text || *end || *value < min)
        return fail(err, ERR_INVALID_REQUEST, "%s is \"%s\"; give a number from %d up", flag, text,
                    (int)min);
    return 0;
}

static int check_flags(struct restore *restore, struct error *err)
{
    const char *disk = restore->selection.disk;
    int64_t generation = 0;

    if (parse_number("--band", restore->band, 0, &restore->selection.band, err) < 0 ||
        parse_number("--generation", restore->generation, 1, &generation, err) < 0)
        return -1;
    restore->selection.generation = (uint64_t)generation;
    if (!disk && (restore->band || restore->device))
        return fail(err, ERR_INVALID_REQUEST, "--band and --header-to need --disk");
    if (restore->generation && !restore->band)
        return fail(err, ERR_INVALID_REQUEST, "--generation needs --band");
    if (restore->device && (restore->print || restore->band))
        return fail(err, ERR_INVALID_REQUEST, "--header-to goes with neither --print nor --band");
    if (restore->device && !restore->dry_run &&
        (!restore->confirm || strcmp(restore->confirm, disk) != 0))
        return fail(err, ERR_CONFIRMATION_REQUIRED,
                    "this overwrites the first MiB of %s; add --confirm %s", restore->device, disk);
    if (restore->print && isatty(STDOUT_FILENO))
        return fail(err, ERR_INVALID_REQUEST, "--print writes keys; send them into a pipe");
    return 0;
}

static int open_backup(struct restore *restore, struct error *err)
{
    AUTO_SECRET struct secret *key = NULL;
    AUTO_JSON json_t *backup = NULL;

    if (recovery_read_secret_key(restore->key_path, &key, err) < 0 ||
        options_read_json(restore->backup_path, &backup, err) < 0)
        return -1;
    if (backup_open_records(key, backup, &restore->selection, &restore->records, err) < 0 ||
        records_check(restore->records, err) < 0)
        return fail_within(err, "%s", restore->backup_path);
    if (!restore->device)
        return 0;
    json_t *sealed = json_object_get(backup_find_disk(backup, restore->selection.disk), "header");
    if (!json_is_object(sealed))
        return fail(err, ERR_NOT_FOUND, "the backup has no header for %s", restore->selection.disk);
    if (recovery_open_header(key, sealed, &restore->header, err) < 0)
        return fail_within(err, "the header of %s", restore->selection.disk);
    return 0;
}

static int open_device(const char *device, struct driver **ret_driver, struct error *err)
{
    struct drive_identity identity;
    struct stat status;
    bool exists = stat(device, &status) == 0;

    if (!exists && !strchr(device, ':'))
        return fail_errno(err, errno, "cannot use %s", device);
    if (exists && S_ISREG(status.st_mode))
        return file_driver_open(device, ret_driver, err);
    if (inventory_resolve(device, &identity, err) < 0)
        return -1;
    return block_driver_open(identity.uid, ret_driver, err);
}

static int check_device(struct restore *restore, struct error *err)
{
    if (open_device(restore->device, &restore->driver, err) < 0)
        return -1;
    return software_restore_header(restore->driver, buffer_span(&restore->header), true, err);
}

static void print_results(const json_t *results)
{
    for (size_t i = 0; i < json_array_size(results); i++) {
        const json_t *result = json_array_get(results, i);

        printf("%s slot %lld generation %lld: %s\n",
               json_string_value(json_object_get(result, "disk_uid")),
               json_integer_value(json_object_get(result, "slot")),
               json_integer_value(json_object_get(result, "generation")),
               json_string_value(json_object_get(result, "result")));
    }
}

/* Keys first: a header that arrives without them could be mistaken for another host's. */
static int apply(const struct restore *restore, struct error *err)
{
    AUTO_JSON json_t *results = NULL;

    if (records_restore(restore->records, &results, err) < 0)
        return -1;
    print_results(results);
    if (!restore->driver)
        return 0;
    if (software_restore_header(restore->driver, buffer_span(&restore->header), false, err) < 0)
        return -1;
    printf("Wrote the header to %s. Bands, keys and locks are as they were at the backup.\n",
           restore->device);
    return 0;
}

static int apply_audited(const struct restore *restore, struct error *err)
{
    struct caller caller = {.role = ROLE_ADMIN};
    char detail[512];
    struct audit_event event = {&caller, "backup.restore", NULL, detail};
    struct error audit_err;

    FORMAT(caller.name, "uid:%u", getuid());
    FORMAT(detail, "restore %zu key records%s%s", json_array_size(restore->records),
           restore->device ? ", and a header to " : "", restore->device ? restore->device : "");
    if (audit_intent(&event, err) < 0)
        return -1;
    int result = apply(restore, err);
    if (audit_outcome(&event, result < 0 ? err : NULL, &audit_err) < 0)
        log_warning("the outcome is missing from the audit log: %s", audit_err.detail);
    return result;
}

static int apply_to_state(const struct restore *restore, struct error *err)
{
    CLEANUP(config_clear) struct config config = {0};

    if (options_load_config(restore->config_path, restore->state_dir, &config, err) < 0 ||
        store_open(config.state_dir, err) < 0)
        return -1;
    bool restored = keystore_open(&config, err) == 0 && audit_open(&config, err) == 0 &&
                    apply_audited(restore, err) == 0;
    audit_close();
    keystore_close();
    store_close();
    return restored ? 0 : -1;
}

static int run(struct restore *restore, struct error *err)
{
    if (check_flags(restore, err) < 0 || open_backup(restore, err) < 0 ||
        (restore->device && check_device(restore, err) < 0))
        return -1;
    if (restore->print) {
        AUTO_JSON json_t *body = json_pack("{s:O}", "keys", restore->records);

        if (json_dumpf(body, stdout, JSON_COMPACT) < 0 || fflush(stdout) != 0)
            return fail_errno(err, errno, "cannot print the keys");
        return 0;
    }
    if (!restore->dry_run)
        return apply_to_state(restore, err);
    printf("%zu keys open%s. Nothing was changed.\n", json_array_size(restore->records),
           restore->device ? ", and the device can take the header" : "");
    return 0;
}

int command_restore(int argc, char **argv, struct error *err)
{
    CLEANUP(restore_clear) struct restore restore = {.selection.band = -1};
    const struct command_option options[] = {
        {"backup", &restore.backup_path, .required = true},
        {"secret-key", &restore.key_path, .required = true},
        {"config", &restore.config_path},
        {"state-dir", &restore.state_dir},
        {"disk", &restore.selection.disk},
        {"band", &restore.band},
        {"generation", &restore.generation},
        {"header-to", &restore.device},
        {"confirm", &restore.confirm},
        {"dry-run", .given = &restore.dry_run},
        {"print", .given = &restore.print},
        {0},
    };
    bool done = false;

    if (options_parse(argc, argv, &(struct command_syntax){usage, options}, &done, err) < 0)
        return -1;
    return done ? 0 : run(&restore, err);
}
