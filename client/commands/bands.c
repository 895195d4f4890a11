/* Bands, their locks and their keys. */
#include "client/commands/commands.h"

static SHOW(show_bands)
{
    say_bands(out, json_object_get(document, "bands"));
}

static SHOW(show_changed_band)
{
    AUTO_JSON json_t *bands = json_pack("[o]", json_deep_copy(document));

    say_bands(out, bands);
    say_receipt(out, document);
}

static SHOW(show_rekeyed_band)
{
    say(out, "Changed the key of band %s. Its data is as it was.",
        text_at(invocation->settings, "b"));
    show_changed_band(invocation, document, out, messages);
}

static SHOW(show_deleted_band)
{
    bool erased = flag_at(document, "erased");

    say(out, "Deleted band %s%s.", text_at(invocation->settings, "b"),
        erased ? "" : ", without asking for erasure");
    if (erased)
        say_receipt(out, document);
}

static int prepare_update(struct invocation *invocation, struct error *err)
{
    static const char *const changes[] = {"label", "offset", "length", "auto_unlock"};

    for (size_t i = 0; i < COUNT_OF(changes); i++)
        if (json_object_get(invocation->fields, changes[i]))
            return 0;
    return fail(err, ERR_INVALID_REQUEST,
                "nothing to change; give --label, --offset, --length or --[no-]auto-unlock");
}

/* clang-format off */
#define LOCK_STATES "locked|unlocked|always_unlocked"
#define AUTO_UNLOCK_OPTIONS \
    {"--auto-unlock", VALUE_TRUE, "auto_unlock", NULL, \
     "after a restart, reopen the band if it was open; needs a stored key"}, \
    {"--no-auto-unlock", VALUE_FALSE, "auto_unlock", NULL, "after a restart, leave it locked"}
#define WHICH_LOCK_OPTIONS \
    {"--read", VALUE_TRUE, "read", NULL, "only the read lock"}, \
    {"--write", VALUE_TRUE, "write", NULL, "only the write lock"}

const struct command band_commands[] = {
    {"band list", "list a disk's bands and their locks", "GET", DISK_PATH "/bands",
     PARAMETERS(DISK_ARGUMENT), "bandctl band list d0",
     "KEY is \"stored\" if the daemon keeps it, \"auto\" if it also reopens the band after a "
     "restart, and otherwise \"yours\". The global band covers what no other band does.",
     .show = show_bands},
    {"band show", "show one band", "GET", BAND_PATH, PARAMETERS(BAND_ARGUMENTS),
     "bandctl band show d0 db"},
    {"band create", "make a band", "POST", DISK_PATH "/bands",
     PARAMETERS(DISK_ARGUMENT,
                {"LABEL", VALUE_TEXT, "label", NULL, "a name for the band, of up to 32 bytes"},
                {"--length", VALUE_SIZE, "length", "SIZE", "such as 2GiB", REQUIRED},
                {"--offset", VALUE_SIZE, "offset", "SIZE", "default: the first place that fits"},
                {"--label", VALUE_TEXT, "label", "LABEL", "the same as the argument"},
                {"--read-lock", VALUE_CHOICE, "read_lock", LOCK_STATES, "default: unlocked"},
                {"--write-lock", VALUE_CHOICE, "write_lock", LOCK_STATES, "default: unlocked"},
                AUTO_UNLOCK_OPTIONS, FIRST_KEY_OPTIONS, STORE_KEY_OPTION),
     "bandctl band create d0 db --length 2GiB\n"
     "bandctl band create d0 vault --length 64MiB --ask-key",
     "The daemon generates and stores its key, unless you give one. What the range held before "
     "can no longer be read.",
     .show = show_changed_band},
    {"band update", "move, resize or rename a band", "PATCH", BAND_PATH,
     PARAMETERS(BAND_ARGUMENTS,
                {"--label", VALUE_TEXT, "label", "LABEL", "the new name; '' removes it"},
                {"--offset", VALUE_SIZE, "offset", "SIZE", "the new start"},
                {"--length", VALUE_SIZE, "length", "SIZE", "the new length"},
                AUTO_UNLOCK_OPTIONS, CURRENT_KEY_OPTIONS, CONFIRM_OPTION),
     "bandctl band update d0 db --length 4GiB\nbandctl band update d0 db --label orders",
     "Nothing is copied, so moving or shrinking loses data, and needs confirmation.",
     .prepare = prepare_update, .show = show_changed_band},
    {"band lock", "lock a band", "POST", BAND_PATH "/lock",
     PARAMETERS(BAND_ARGUMENTS, WHICH_LOCK_OPTIONS, CURRENT_KEY_OPTIONS, STORE_KEY_OPTION),
     "bandctl band lock d0 db\nbandctl band lock d0 db --write", .show = show_changed_band},
    {"band unlock", "unlock a band", "POST", BAND_PATH "/unlock",
     PARAMETERS(BAND_ARGUMENTS, WHICH_LOCK_OPTIONS,
                {"--persistent", VALUE_TRUE, "persistent", NULL,
                 "stay unlocked across restarts and power cuts, without a key"},
                CURRENT_KEY_OPTIONS, STORE_KEY_OPTION),
     "bandctl band unlock d0 db\nbandctl band unlock d0 vault --key-file vault.key",
     .show = show_changed_band},
    {"band rekey", "change a band's key, and keep its data", "POST", BAND_PATH "/rekey",
     PARAMETERS(BAND_ARGUMENTS, CURRENT_KEY_OPTIONS, NEW_KEY_OPTIONS, STORE_KEY_OPTION),
     "bandctl band rekey d0 db\nbandctl band rekey d0 vault --ask-key --ask-new-key",
     "The new key is generated and stored, unless you give one. If both come from standard "
     "input, the current key is the first line.",
     .show = show_rekeyed_band},
    {"band erase", "destroy a band's data, and keep the band", "POST", BAND_PATH "/erase",
     PARAMETERS(BAND_ARGUMENTS, NEW_KEY_OPTIONS, STORE_KEY_OPTION, CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl band erase d0 db --dry-run\nbandctl band erase d0 db --confirm d0",
     "It replaces the media key, and gives a signed receipt.",
     COMMAND_JOB | COMMAND_DESTROYS, .show = show_changed_band},
    {"band delete", "erase and remove a band", "DELETE", BAND_PATH,
     PARAMETERS(BAND_ARGUMENTS,
                {"--no-erase", VALUE_FALSE, "erase", NULL, "remove it without asking for erasure"},
                CURRENT_KEY_OPTIONS, CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl band delete d0 db --confirm d0", NULL,
     COMMAND_JOB | COMMAND_DESTROYS, .show = show_deleted_band},
    {"band import-key", "verify and store a band's key that you hold", "POST",
     BAND_PATH "/import-key", PARAMETERS(BAND_ARGUMENTS, CURRENT_KEY_OPTIONS),
     "bandctl band import-key d0 vault --ask-key",
     "With rotate_after under [keys], the daemon will replace it, and your copy stops working.",
     .show = show_changed_band},
    {0},
};
/* clang-format on */
