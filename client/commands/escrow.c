/* Escrowed keys, and bringing a moved disk's bands back with them. */
#include <inttypes.h>

#include "client/commands/commands.h"
#include "client/inputs.h"
#include "daemon/keys/recovery.h"

#define SETTLE_MS 3000

struct recovery {
    struct session *session;
    json_t *disk;
    json_t *escrow;  /* the daemon's answer */
    json_t *records; /* opened, those of the newest copy first */
    json_t *opened;  /* the other hosts' copies of which every record opened */
    json_t *warnings;
};

static void recovery_clear(struct recovery *recovery)
{
    json_decref(recovery->disk);
    json_decref(recovery->escrow);
    json_decref(recovery->records);
    json_decref(recovery->opened);
    json_decref(recovery->warnings);
}

static const char *disk_uid(const struct recovery *recovery)
{
    return text_at(json_object_get(recovery->disk, "identity"), "key_uid");
}

static int fetch(struct recovery *recovery, struct error *err)
{
    if (session_get(recovery->session, DISK_PATH, NULL, &recovery->disk, err) < 0)
        return -1;
    if (!disk_uid(recovery))
        return fail(
            err, ERR_CONFLICT, "%s has no bands to recover: %s",
            text_or(recovery->disk, "id", "the disk"),
            text_or(recovery->disk, "error", "it is neither Opal nor has a software header"));
    AUTO_FREE char *path = session_path("/v1/escrow/", disk_uid(recovery));

    return session_get(recovery->session, path, NULL, &recovery->escrow, err);
}

/* Anybody who can write to etcd can add a record, so a bad one must not block the good ones. */
static void open_copy(struct recovery *recovery, const struct secret *key, json_t *copy)
{
    const json_t *sealed = json_object_get(copy, "keys");
    size_t count = 0;
    struct error ignored;

    for (size_t i = 0; i < json_array_size(sealed); i++) {
        AUTO_JSON json_t *record = NULL;

        if (recovery_open_record(key, json_array_get(sealed, i), &record, &ignored) == 0 &&
            !strcmp(text_or(record, "disk_uid", ""), disk_uid(recovery)))
            count += json_array_append(recovery->records, record) == 0;
    }
    if (count < json_array_size(sealed))
        json_array_append_new(
            recovery->warnings,
            json_sprintf("%zu keys from %s are damaged, or sealed to another recovery key",
                         json_array_size(sealed) - count, text_or(copy, "host", "?")));
    else if (!flag_at(copy, "own"))
        json_array_append(recovery->opened, copy);
}

/* The records are opened here, so that the recovery key never reaches a daemon. */
static int open_copies(struct recovery *recovery, const struct secret *key, struct error *err)
{
    const json_t *copies = json_object_get(recovery->escrow, "copies");

    for (size_t i = 0; i < json_array_size(copies); i++)
        open_copy(recovery, key, json_array_get(copies, i));
    if (!json_array_size(recovery->records))
        return fail(err, ERR_WRONG_KEY,
                    "this recovery key opens none of the escrowed keys of %s; use the secret half "
                    "of the old host's recovery_public_key",
                    disk_uid(recovery));
    return 0;
}

static bool has_current_key(const json_t *records, const json_t *band)
{
    for (size_t i = 0; i < json_array_size(records); i++) {
        const json_t *record = json_array_get(records, i);

        if (json_equal(json_object_get(record, "slot"), json_object_get(band, "id")) &&
            !strcmp(text_or(record, "state", ""), "current") && !flag_at(record, "retiring"))
            return true;
    }
    return false;
}

/* A dry run tries the stored key on the disk, and leaves the locks alone. */
static int try_band(struct session *session, uint64_t id, struct error *err)
{
    AUTO_FREE char *path = xasprintf(DISK_PATH "/bands/%" PRIu64 "/unlock", id);
    AUTO_JSON json_t *plan = NULL;

    if (session_call(session, &(struct api_request){"POST", path, .dry_run = true}, &plan, err) ==
        0)
        return 0;
    if (err->code != ERR_WRONG_KEY)
        return -1;
    json_decref(TAKE(session->problem));
    return fail(err, ERR_WRONG_KEY,
                "band %" PRIu64 " has not accepted its escrowed key, which may be out of date; "
                "close the disk's NBD clients and try again, or restore a newer backup",
                id);
}

static int check_bands(struct recovery *recovery, json_t *result, struct error *err)
{
    AUTO_JSON json_t *answer = NULL;

    if (session_get(recovery->session, DISK_PATH "/bands", NULL, &answer, err) < 0)
        return err->code == ERR_NOT_ACTIVATED ? 0 : -1;
    json_t *bands = json_object_get(answer, "bands");

    json_object_set(result, "bands", bands);
    for (size_t i = 0; i < json_array_size(bands); i++)
        if (has_current_key(recovery->records, json_array_get(bands, i)) &&
            try_band(recovery->session, number_at(json_array_get(bands, i), "id"), err) < 0)
            return -1;
    return 0;
}

/* The disk may still be taking the keys in. Only one more try, as a drive counts wrong keys. */
static int await_bands(struct recovery *recovery, json_t *result, struct error *err)
{
    if (check_bands(recovery, result, err) == 0)
        return 0;
    session_pause(recovery->session, SETTLE_MS);
    return check_bands(recovery, result, err);
}

/* Left in etcd, the old host's copy would outlive every later erase. */
static void retire_copy(struct recovery *recovery, const json_t *copy, json_t *retired)
{
    AUTO_FREE char *path = session_path("/v1/escrow/", disk_uid(recovery));
    AUTO_JSON json_t *fields = json_pack("{sO? sO?}", "id", json_object_get(copy, "id"), "revision",
                                         json_object_get(copy, "revision"));
    AUTO_JSON json_t *answer = NULL;
    struct error why;

    if (session_call(recovery->session,
                     &(struct api_request){"DELETE", path, fields, .is_incidental = true}, &answer,
                     &why) == 0)
        json_array_append(retired, json_object_get(copy, "host"));
    else
        json_array_append_new(
            recovery->warnings,
            json_sprintf("the copy of %s stays in etcd (%.*s); later, run: bandctl escrow retire "
                         "%s --id %s --revision %" PRIu64,
                         text_or(copy, "host", "?"), (int)strcspn(why.detail, ";"), why.detail,
                         disk_uid(recovery), text_or(copy, "id", "?"),
                         number_at(copy, "revision")));
}

static int run_recover(struct session *session, json_t **ret_document, struct error *err)
{
    CLEANUP(recovery_clear)
    struct recovery recovery = {session, .records = json_array(), .opened = json_array(),
                                .warnings = json_array()};
    AUTO_SECRET struct secret *key = NULL;

    if (input_read_recovery_key(session->invocation, &key, err) < 0 || fetch(&recovery, err) < 0 ||
        open_copies(&recovery, key, err) < 0)
        return -1;
    AUTO_JSON json_t *fields = json_pack("{sO}", "keys", recovery.records);
    struct api_request request = session_request(session);

    request.fields = fields;
    if (session_call(session, &request, ret_document, err) < 0)
        return -1;
    json_object_set(*ret_document, "warnings", recovery.warnings);
    if (request.dry_run)
        return 0;
    json_object_set_new(*ret_document, "retired", json_array());
    if (await_bands(&recovery, *ret_document, err) < 0)
        return -1;
    for (size_t i = 0; i < json_array_size(recovery.opened); i++)
        retire_copy(&recovery, json_array_get(recovery.opened, i),
                    json_object_get(*ret_document, "retired"));
    return 0;
}

static SHOW(show_recovered)
{
    const json_t *retired = json_object_get(document, "retired");

    say(out, "Restored %zu keys of %s.", json_array_size(json_object_get(document, "keys")),
        text_at(invocation->settings, "d"));
    if (json_object_get(document, "bands"))
        say_bands(out, json_object_get(document, "bands"));
    for (size_t i = 0; i < json_array_size(retired); i++)
        say(out, "This host's copy in etcd has taken the place of that of %s.",
            json_string_value(json_array_get(retired, i)));
}

static void format_key_count(const struct output *out, const json_t *copy, struct buffer *cell)
{
    buffer_append_number(cell, json_array_size(json_object_get(copy, "keys")));
}

static SHOW(show_copies)
{
    say_table(out,
              COLUMNS({"HOST", "host"}, {"ID", "id"}, {"REVISION", "revision"},
                      {"UPDATED", "updated"}, {"KEYS", "keys", format_key_count}),
              json_object_get(document, "copies"));
}

static SHOW(show_retired)
{
    say(out, "Retired that copy of the keys of %s.", text_at(invocation->settings, "uid"));
}

/* clang-format off */
#define UID_ARGUMENT \
    {"UID", VALUE_TEXT, "uid", NULL, "the key_uid that `disk show` prints", REQUIRED | LOCAL}

const struct command escrow_commands[] = {
    {"escrow recover", "bring a moved disk's bands back with the keys in etcd", "POST",
     "/v1/restore",
     PARAMETERS(DISK_ARGUMENT, SECRET_KEY_OPTION),
     "bandctl escrow recover d0 --secret-key recovery.key",
     "Run it against the host that has the disk now. The keys are opened here; the recovery key "
     "never reaches the daemon. Once this host has escrowed them, a lost host's copy is retired.",
     COMMAND_ONE_HOST, .run = run_recover, .show = show_recovered},
    {"escrow list", "list the hosts' copies of a disk's keys", "GET", "/v1/escrow/{uid}",
     PARAMETERS(UID_ARGUMENT), "bandctl escrow list sw:5f0c2a9e41d7b3685f0c2a9e41d7b368", NULL,
     COMMAND_ONE_HOST, .show = show_copies},
    {"escrow retire", "destroy a lost host's copy of a disk's keys", "DELETE", "/v1/escrow/{uid}",
     PARAMETERS(UID_ARGUMENT,
                {"--id", VALUE_TEXT, "id", "ID", "of the copy, from `escrow list`", REQUIRED},
                {"--revision", VALUE_NUMBER, "revision", "N", "likewise", REQUIRED},
                {"--confirm", VALUE_TEXT, "confirm", "UID", "even if this host has no copy"}),
     "bandctl escrow retire sw:5f0c2a9e41d7b3685f0c2a9e41d7b368 --id 41d7b368 --revision 12", NULL,
     COMMAND_ONE_HOST, .show = show_retired},
    {0},
};
/* clang-format on */
