/* Backups, restoring their keys, and the master key. */
#include "client/commands/commands.h"
#include "client/inputs.h"
#include "daemon/keys/recovery.h"

static SHOW(show_backup)
{
    const json_t *missing = json_object_get(document, "missing_headers");

    say_json(out, document, false);
    for (size_t i = 0; i < json_array_size(missing); i++)
        say(messages, "No header of %s: %s", text_or(json_array_get(missing, i), "disk", "?"),
            text_or(json_array_get(missing, i), "reason", "?"));
}

/* The records are opened here, so that the recovery key never reaches a daemon. */
static int open_backup(struct invocation *invocation, struct error *err)
{
    const json_t *settings = invocation->settings;
    struct backup_selection selection = {
        text_at(settings, "disk"),
        json_object_get(settings, "band") ? (int64_t)number_at(settings, "band") : -1,
        number_at(settings, "generation")};
    AUTO_SECRET struct secret *key = NULL;
    AUTO_JSON json_t *backup = NULL;
    json_t *records = NULL;

    if ((selection.band >= 0 && !selection.disk) || (selection.generation && selection.band < 0))
        return fail(err, ERR_INVALID_REQUEST, "--band needs --disk, and --generation needs --band");
    if (input_read_json(text_at(settings, "file"), &backup, err) < 0 ||
        input_read_recovery_key(invocation, &key, err) < 0 ||
        backup_open_records(key, backup, &selection, &records, err) < 0)
        return -1;
    return json_object_set_new(invocation->fields, "keys", records);
}

static SHOW(show_restored)
{
    say_list(json_object_get(document, "keys"),
             COLUMNS({"DISK", "disk_uid"}, {"SLOT", "slot"}, {"GENERATION", "generation"},
                     {"RESULT", "result"}),
             "The backup holds no keys.", out, messages);
}

/* clang-format off */
const struct command backup_commands[] = {
    {"backup", "export the stored keys and headers, sealed", "GET", "/v1/backup",
     PARAMETERS(OUTPUT_OPTION), "bandctl backup --output backup.json",
     "Only the recovery secret key opens it. The daemon needs recovery_public_key under [keys].",
     .show = show_backup},
    {"restore", "give a backup's keys to the daemon", "POST", "/v1/restore",
     PARAMETERS({"FILE", VALUE_PATH, "file", NULL, "the backup; - is standard input",
                 REQUIRED | LOCAL},
                SECRET_KEY_OPTION,
                {"--disk", VALUE_TEXT, "disk", "ID", "only the disk with this id or uid", LOCAL},
                {"--band", VALUE_NUMBER, "band", "NUMBER", "only this band of that disk", LOCAL},
                {"--generation", VALUE_NUMBER, "generation", "N",
                 "only this key of that band, even if it is a spare one", LOCAL}),
     "bandctl restore backup.json --secret-key recovery.key",
     "The backup is opened here; the recovery key never reaches the daemon. No stored key is "
     "removed or displaced.",
     COMMAND_ONE_HOST, .prepare = open_backup, .show = show_restored},
    {"master-key show", "show where the master key comes from", "GET", "/v1/master-key",
     .examples = "bandctl master-key show"},
    {"master-key rotate", "seal the stored keys under a new master key", "POST",
     "/v1/master-key/rotate",
     PARAMETERS(NEW_KEY_OPTIONS,
                {"--cancel", VALUE_TRUE, "cancel", NULL, "drop a key that was staged"}),
     "bandctl master-key rotate\nbandctl master-key rotate --new-key-file next.key",
     "With the key in the state directory this is all. For another source, stage the next key, "
     "put it into the source, and run this again without one."},
    {0},
};
/* clang-format on */
