/* What is allocated, and trimming it. */
#include "client/commands/commands.h"

static int prepare_ranges(struct invocation *invocation, struct error *err)
{
    if (flag_at(invocation->fields, "entire") == !json_object_get(invocation->fields, "ranges"))
        return 0;
    return fail(err, ERR_INVALID_REQUEST, "give either ranges, such as 1GiB:64MiB, or --entire");
}

static SHOW(show_trimmed)
{
    say(out, "Trimmed %s. %s", amount(out, number_at(document, "trimmed_bytes")).text,
        flag_at(document, "reads_zeros") ? "It now reads as zeros."
                                         : "This disk does not promise that it reads as zeros.");
}

static SHOW(show_zeroed)
{
    say(out, "Zeroed %s.", amount(out, number_at(document, "zeroed_bytes")).text);
}

static SHOW(show_file_systems)
{
    say_list(json_object_get(document, "filesystems"),
             COLUMNS({"MOUNT POINT", "mount_point"}, {"TYPE", "type"}, {"DEVICE", "device"},
                     {"TRIMMED", "trimmed_bytes"}, {"SKIPPED", "skipped"}),
             "No file system of this disk is mounted.", out, messages);
}

static SHOW(show_allocation)
{
    const json_t *extents = json_object_get(document, "extents");

    if (extents)
        say_list(extents, COLUMNS({"OFFSET", "offset"}, {"LENGTH", "length"}),
                 "Nothing is allocated there.", out, messages);
    else
        say_record(out, document);
    fflush(out->stream);
    if (number_at(document, "next_offset"))
        say(messages, "There is more: go on with --offset %ju",
            (uintmax_t)number_at(document, "next_offset"));
}

/* clang-format off */
#define WINDOW_OPTIONS \
    {"--offset", VALUE_SIZE, "offset", "SIZE", "where to start; default 0"}, \
    {"--length", VALUE_SIZE, "length", "SIZE", "default: to the end"}
#define RANGE_PARAMETERS DISK_ARGUMENT, \
    {"RANGE", VALUE_RANGES, "ranges", NULL, "OFFSET:LENGTH, such as 1GiB:64MiB"}, \
    {"--entire", VALUE_TRUE, "entire", NULL, "the whole disk; needs confirmation"}

const struct command data_commands[] = {
    {"map", "draw what is allocated, with the bands", "GET", DISK_PATH "/allocation",
     PARAMETERS(DISK_ARGUMENT, WINDOW_OPTIONS),
     "bandctl map d0\nbandctl map d0 --offset 1GiB --length 256MiB",
     "With --json it also gives every extent.", .run = run_map, .show = show_map},
    {"allocation", "list the allocated extents, a page at a time", "GET", DISK_PATH "/allocation",
     PARAMETERS(DISK_ARGUMENT, WINDOW_OPTIONS,
                {"--limit", VALUE_NUMBER, "limit", "N", "extents on a page; default 100000"},
                {"--format", VALUE_CHOICE, "format", "extents|bitmap", "default: extents"}),
     "bandctl allocation d0 --bytes\nbandctl allocation d0 --format bitmap --json",
     .show = show_allocation},
    {"trim", "discard ranges, and with them their data", "POST", DISK_PATH "/trim",
     PARAMETERS(RANGE_PARAMETERS,
                {"--secure", VALUE_TRUE, "secure", NULL, "use the drive's secure discard"},
                CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl trim d0 0:1MiB 1GiB:64MiB\nbandctl trim d0 --entire --confirm d0", NULL,
     COMMAND_JOB, prepare_ranges, .show = show_trimmed},
    {"write-zeroes", "make ranges read as zeros", "POST", DISK_PATH "/write-zeroes",
     PARAMETERS(RANGE_PARAMETERS, CONFIRM_OPTION, NO_WAIT_OPTION),
     "bandctl write-zeroes d0 0:1MiB", NULL, COMMAND_JOB, prepare_ranges, .show = show_zeroed},
    {"trim-free-space", "trim what mounted file systems do not use", "POST",
     DISK_PATH "/trim-free-space", PARAMETERS(DISK_ARGUMENT, NO_WAIT_OPTION),
     "bandctl trim-free-space ssd1", "It is fstrim for each of them, and loses no data.",
     COMMAND_JOB, .show = show_file_systems},
    {0},
};
/* clang-format on */
