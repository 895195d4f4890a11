/* Disks, their ownership, and the host's drives. */
#include "client/commands/commands.h"

static void format_band_support(const struct output *out, const json_t *disk, struct buffer *cell)
{
    const char *provider = text_or(disk, "band_provider", "none");
    bool is_idle = strcmp(provider, "none") != 0 && !flag_at(disk, "activated");

    buffer_printf(cell, "%s%s", provider, is_idle ? ", not activated" : "");
}

static SHOW(show_disks)
{
    const json_t *disks = json_object_get(document, "disks");

    say_list(disks,
             COLUMNS({"ID", "id"}, {"KIND", "kind"}, {"STATE", "state"}, {"SIZE", "size"},
                     {"BANDS", "band_provider", format_band_support}, {"TRIM", "capabilities.trim"},
                     {"MODEL", "identity.model"}),
             "No disks yet. `bandctl disk create d0 --size 1GiB` makes a virtual one.", out,
             messages);
    fflush(out->stream);
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const json_t *disk = json_array_get(disks, i);

        if (text_at(disk, "error"))
            say(messages, "%s: %s", text_or(disk, "id", "?"), text_at(disk, "error"));
    }
}

static SHOW(show_changed_disk)
{
    AUTO_JSON json_t *list = json_pack("{s[o]}", "disks", json_deep_copy(document));

    show_disks(invocation, list, out, messages);
    say_receipt(out, document);
}

static SHOW(show_created_disk)
{
    show_changed_disk(invocation, document, out, messages);
    if (text_at(document, "nbd_uri"))
        say(out, "Its data is at %s", text_at(document, "nbd_uri"));
}

static SHOW(show_deleted_disk)
{
    say(out, "Deleted disk %s.", text_at(invocation->settings, "d"));
}

static void append_users(const json_t *device, struct buffer *cell)
{
    const json_t *users = json_object_get(device, "users");

    for (size_t i = 0; i < json_array_size(users); i++)
        buffer_printf(cell, "%s%s", cell->size_bytes ? ", " : "",
                      text_or(json_array_get(users, i), "name", "?"));
}

static void format_users(const struct output *out, const json_t *drive, struct buffer *cell)
{
    const json_t *partitions = json_object_get(drive, "partitions");

    append_users(drive, cell);
    for (size_t i = 0; i < json_array_size(partitions); i++)
        append_users(json_array_get(partitions, i), cell);
}

static SHOW(show_drives)
{
    say_list(json_object_get(document, "drives"),
             COLUMNS({"PATH", "path"}, {"SIZE", "size"}, {"BUS", "transport"}, {"MODEL", "model"},
                     {"SERIAL", "serial"}, {"OPAL", "opal"}, {"DISK", "disk"},
                     {"USED BY", "users", format_users}),
             "The daemon sees no drives.", out, messages);
}

/* clang-format off */
#define PROVIDER_OPTION \
    {"--provider", VALUE_CHOICE, "provider", "software|opal", "which kind of bands"}

const struct command disk_commands[] = {
    {"disk list", "list the managed disks", "GET", "/v1/disks",
     .examples = "bandctl disk list", .show = show_disks},
    {"disk show", "show a disk's identity and capabilities", "GET", DISK_PATH,
     PARAMETERS(DISK_ARGUMENT),
     "bandctl disk show d0\nbandctl disk show d0 --json | jq -r .nbd_uri"},
    {"disk create", "make a virtual disk", "POST", "/v1/disks",
     PARAMETERS({"ID", VALUE_TEXT, "id", NULL, "a name for the disk", REQUIRED},
                {"--size", VALUE_SIZE, "size", "SIZE", "such as 10GiB", REQUIRED},
                {"--sector-size", VALUE_SIZE, "sector_size", "SIZE", "512, or by default 4096"},
                {"--slab-size", VALUE_SIZE, "slab_size", "SIZE",
                 "the unit of allocation; default 64KiB"}),
     "bandctl disk create d0 --size 10GiB",
     "It is a sparse, encrypted file in the state directory, and is reached through NBD.",
     .show = show_created_disk},
    {"disk delete", "destroy a virtual disk, or let go of a drive", "DELETE", DISK_PATH,
     PARAMETERS(DISK_ARGUMENT, CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl disk delete d0 --confirm d0", "A drive keeps its data and its keys.",
     COMMAND_JOB | COMMAND_DESTROYS, .show = show_deleted_disk},
    {"disk activate", "take ownership, so that bands can be made", "POST", DISK_PATH "/activate",
     PARAMETERS(DISK_ARGUMENT, PROVIDER_OPTION,
                {"--overwrite", VALUE_TRUE, "overwrite", NULL,
                 "format even over a file system or partition table"},
                {"--adopt", VALUE_TRUE, "adopt", NULL,
                 "take over an Opal drive whose admin password you give as the key"},
                {"--scheme", VALUE_CHOICE, "scheme", "raw|sedutil-sha1|sedutil-sha512",
                 "how that password was hashed"},
                FIRST_KEY_OPTIONS, CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl disk activate d0\nbandctl disk activate ssd1 --provider software --confirm ssd1",
     "A virtual disk keeps its data; software bands format a drive. The admin key is generated "
     "unless you give one, and is always stored.",
     COMMAND_JOB, .show = show_changed_disk},
    {"disk revert", "destroy all bands and data, and give up ownership", "POST",
     DISK_PATH "/revert",
     PARAMETERS(DISK_ARGUMENT, PROVIDER_OPTION, CURRENT_KEY_OPTIONS,
                {"--ask-psid", VALUE_KEY_PROMPT, "psid", NULL,
                 "ask for the PSID on the drive's label, in place of a key"},
                {"--psid-file", VALUE_KEY_FILE, "psid", "FILE",
                 "holds the PSID; - is standard input"},
                CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl disk revert d0\nbandctl disk revert ssd1 --ask-psid", NULL,
     COMMAND_JOB | COMMAND_DESTROYS, .show = show_changed_disk},
    {"disk rekey-admin", "change the admin key", "POST", DISK_PATH "/rekey-admin",
     PARAMETERS(DISK_ARGUMENT, CURRENT_KEY_OPTIONS, NEW_KEY_OPTIONS),
     "bandctl disk rekey-admin d0", "The new key is generated unless you give one.",
     .show = show_changed_disk},
    {"disk import-key", "verify and store an admin key that you hold", "POST",
     DISK_PATH "/import-key", PARAMETERS(DISK_ARGUMENT, CURRENT_KEY_OPTIONS),
     "bandctl disk import-key ssd1 --ask-key", .show = show_changed_disk},
    {"disk reset-attempts", "allow keys again after too many wrong ones", "POST",
     DISK_PATH "/reset-attempts", PARAMETERS(DISK_ARGUMENT),
     "bandctl disk reset-attempts d0", .show = show_changed_disk},
    {"drive list", "list the host's drives, managed or not", "GET", "/v1/drives",
     .examples = "bandctl drive list", .show = show_drives},
    {0},
};
/* clang-format on */
