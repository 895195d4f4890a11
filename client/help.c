#include "client/help.h"

#include "client/status.h"
#include "daemon/base/bytes.h"

#define TERM_COLUMNS 26

static void say_heading(const struct output *out, const char *heading)
{
    end_line(out);
    put_styled(out, STYLE_BOLD, "%s:", heading);
    end_line(out);
}

static void say_entry(const struct output *out, const char *term, const char *text)
{
    if (strlen(term) + 4 > TERM_COLUMNS) {
        say(out, "  %s", term);
        term = "";
    }
    put(out, "  %-*s", TERM_COLUMNS - 2, term);
    say_wrapped(out, TERM_COLUMNS, text);
}

static void say_parameters(const struct output *out, const char *heading,
                           const struct parameter *parameters, bool options)
{
    for (const struct parameter *each = parameters; each && each->name; each++) {
        if (parameter_is_option(each) != options)
            continue;
        AUTO_FREE char *term = each->placeholder ? xasprintf("%s %s", each->name, each->placeholder)
                                                 : xstrdup(each->name);
        if (heading)
            say_heading(out, TAKE(heading));
        say_entry(out, term, each->help);
    }
}

void help_say_usage(const struct command *command, const struct output *out)
{
    put(out, "usage: bandctl %s", command->name);
    for (const struct parameter *each = command->parameters; each && each->name; each++) {
        if (!parameter_is_option(each))
            put(out, each->flags & REQUIRED ? " %s%s" : " [%s%s]", each->name,
                each->kind == VALUE_RANGES ? "..." : "");
        else if (each->flags & REQUIRED)
            put(out, " %s %s", each->name, each->placeholder);
    }
    say(out, " [OPTION...]");
}

static void describe_command(const struct command *command, const struct output *out)
{
    AUTO_FREE char *text = xasprintf("%c%s. %s", command->summary[0] - 'a' + 'A',
                                     command->summary + 1, command->notes ? command->notes : "");

    help_say_usage(command, out);
    end_line(out);
    say_wrapped(out, 0, text);
    say_parameters(out, "Arguments", command->parameters, false);
    say_parameters(out, "Options", command->parameters, true);
    say_heading(out, "Examples");
    say_lines(out, 2, command->examples);
    say_heading(out, "Route");
    say(out, "  %s %s", command->method, command->path);
    if (command->other_method)
        say(out, "  %s %s", command->other_method, command->path);
    end_line(out);
    say(out, "`bandctl help` has the options of every command, such as --json and --dry-run.");
}

static void list_commands(const char *noun, const struct output *out)
{
    const struct command *command = NULL;

    say(out, "usage: bandctl %s [ARGUMENT...] [OPTION...]", noun ? "NOUN VERB" : "COMMAND");
    if (!noun) {
        end_line(out);
        say_wrapped(out, 0,
                    "Manages the disks and encrypted bands of a bandd daemon. Root on the "
                    "daemon's own host needs no set-up, unless the daemon has a certificate "
                    "under [tls]: then give --url, --ca-file and --token-file.");
    }
    say_heading(out, "Commands");
    for (size_t i = 0; (command = command_at(i)); i++)
        if (!noun || command_has_noun(command, noun))
            say_entry(out, command->name, command->summary);
}

static void describe_common(const struct output *out)
{
    say_parameters(out, "Options", global_parameters, true);
    say_heading(out, "Exit status");
    for (const struct exit_meaning *each = exit_meanings; each->text; each++) {
        put(out, "  %-5d", each->status);
        say_wrapped(out, 7, each->text);
    }
    say_heading(out, "Examples");
    say_lines(out, 2,
              "bandctl disk create d0 --size 10GiB\n"
              "bandctl disk activate d0\n"
              "bandctl band create d0 db --length 2GiB\n"
              "bandctl band lock d0 db\n"
              "bandctl map d0");
}

void help_show(const struct invocation *invocation, const struct output *out)
{
    if (invocation->command) {
        describe_command(invocation->command, out);
        return;
    }
    list_commands(invocation->noun, out);
    if (!invocation->noun)
        describe_common(out);
    end_line(out);
    say(out, "`bandctl help COMMAND` describes one command, with examples.");
}
