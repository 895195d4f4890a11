/* A disk's bands as a file, and making the disk match one. */
#include "client/commands/commands.h"
#include "client/inputs.h"
#include "client/show.h"

/* The file may name its disk, which the route takes in its path. Options overrule the file. */
static int prepare_apply(struct invocation *invocation, struct error *err)
{
    const char *path = text_at(invocation->settings, "file");
    AUTO_JSON json_t *layout = NULL;

    if (input_read_json(path, &layout, err) < 0)
        return -1;
    if (!text_at(invocation->settings, "d")) {
        if (!*text_or(layout, "disk", ""))
            return fail(err, ERR_INVALID_REQUEST,
                        "%s names no disk; add --disk DISK, or \"disk\": \"d0\" to the file", path);
        json_object_set(invocation->settings, "d", json_object_get(layout, "disk"));
    }
    json_object_del(layout, "disk");
    if (json_object_get(layout, "confirm"))
        return fail(err, ERR_INVALID_REQUEST,
                    "%s holds \"confirm\", which would agree to every later loss too; remove it, "
                    "and use --confirm",
                    path);
    return json_object_update_missing(invocation->fields, layout);
}

static SHOW(show_layout)
{
    AUTO_JSON json_t *file = json_pack("{ss}", "disk", text_at(invocation->settings, "d"));

    json_object_update(file, (json_t *)document);
    say_json(out, file, false);
}

static SHOW(show_applied)
{
    const char *disk = text_at(invocation->settings, "d");

    if (!flag_at(document, "changed")) {
        say(out, "%s already has this layout; nothing was changed.", disk);
        return;
    }
    say(out, "%s now has this layout, after these steps:", disk);
    say_steps(out, document);
}

/* clang-format off */
#define LAYOUT_ARGUMENT \
    {"FILE", VALUE_PATH, "file", NULL, "the layout, as JSON; - is standard input", REQUIRED | LOCAL}

const struct command layout_commands[] = {
    {"apply", "make a disk's bands match a layout file", "PUT", DISK_PATH "/layout",
     PARAMETERS(LAYOUT_ARGUMENT,
                {"--disk", VALUE_TEXT, "d", "DISK", "default: the file's \"disk\"", LOCAL},
                CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl apply layout.json --dry-run\nbandctl apply layout.json --disk d1",
     "The file is like {\"disk\": \"d0\", \"bands\": [{\"label\": \"db\", \"length\": \"2GiB\"}]}. "
     "A second run changes nothing, and a step that loses data needs confirmation.",
     COMMAND_JOB, prepare_apply, .show = show_applied},
    {"layout get", "print a disk's layout, as a file for apply", "GET", DISK_PATH "/layout",
     PARAMETERS(DISK_ARGUMENT, OUTPUT_OPTION), "bandctl layout get d0 > layout.json",
     "With --json it leaves out \"disk\", and is just what the route accepts.",
     .show = show_layout},
    {"layout apply", "do the same as apply, with the disk first", "PUT", DISK_PATH "/layout",
     PARAMETERS(DISK_ARGUMENT, LAYOUT_ARGUMENT, CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl layout get d0 | bandctl layout apply d1 -", NULL,
     COMMAND_JOB, prepare_apply, .show = show_applied},
    {0},
};
/* clang-format on */
