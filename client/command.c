#include "client/command.h"

#include <string.h>

#include "client/commands/commands.h"

const struct parameter global_parameters[] = {
    {"--url", VALUE_TEXT, "url", "URL", "the daemon, such as https://host:7443 (BANDD_URL)", LOCAL},
    {"--state-dir", VALUE_PATH, "state_dir", "DIR",
     "take the URL, certificate and admin token from a local daemon's state directory "
     "(BANDD_STATE_DIR)",
     LOCAL},
    {"--token-file", VALUE_PATH, "token_file", "FILE",
     "holds the token (BANDD_TOKEN_FILE, or the token itself in BANDD_TOKEN)", LOCAL},
    {"--ca-file", VALUE_PATH, "ca_file", "FILE",
     "trust only these certificates, such as the daemon's tls.crt (BANDD_CA_FILE)", LOCAL},
    {"--cert", VALUE_PATH, "cert", "FILE", "a client certificate, in place of a token (BANDD_CERT)",
     LOCAL},
    {"--cert-key", VALUE_PATH, "cert_key", "FILE", "its private key (BANDD_CERT_KEY)", LOCAL},
    {"--fleet", VALUE_TEXT, "fleet", "SELECTOR",
     "run on each host with these labels, as KEY=VALUE[,KEY=VALUE...] or all; needs --cert and "
     "--ca-file",
     LOCAL},
    {"--parallel", VALUE_NUMBER, "parallel", "N", "with --fleet: hosts at a time; default 16",
     LOCAL},
    {"--max-failures", VALUE_NUMBER, "max_failures", "N",
     "with --fleet: start on no more hosts once N have failed", LOCAL},
    {"--json", VALUE_TRUE, "json", NULL, "print the result, or the problem, as JSON", LOCAL},
    {"--bytes", VALUE_TRUE, "bytes", NULL, "print sizes exactly, in bytes", LOCAL},
    {"--dry-run", VALUE_TRUE, "dry_run", NULL, "check, say what would happen, and change nothing",
     LOCAL},
    {"--timeout", VALUE_DURATION, "timeout", "DURATION",
     "for each request, but not for a job; default 5m", LOCAL},
    {"--retries", VALUE_NUMBER, "retries", "N",
     "after a broken connection or a busy daemon; default 4", LOCAL},
    {"--idempotency-key", VALUE_TEXT, "idempotency_key", "TEXT",
     "a change that is run again with the same text acts only once", LOCAL},
    {"--help", VALUE_TRUE, "help", NULL, "describe the command", LOCAL},
    {"--version", VALUE_TRUE, "version", NULL, "print bandctl's version", LOCAL},
    {0},
};

static const struct command *const tables[] = {
    disk_commands,   data_commands, band_commands,   layout_commands, raw_commands,
    access_commands, host_commands, backup_commands, fleet_commands,  escrow_commands,
};

static const char *const aliases[][2] = {
    {"disk map", "map"},       {"disk trim", "trim"},   {"disk get", "disk show"},
    {"band get", "band show"}, {"job get", "job show"}, {"receipt get", "receipt show"},
};

const struct command *command_at(size_t index)
{
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        for (const struct command *command = tables[i]; command->name; command++)
            if (!index--)
                return command;
    return NULL;
}

const struct command *command_find(const char *name)
{
    const struct command *command = NULL;

    for (size_t i = 0; i < COUNT_OF(aliases); i++)
        if (!strcmp(name, aliases[i][0]))
            name = aliases[i][1];
    for (size_t i = 0; (command = command_at(i)); i++)
        if (!strcmp(command->name, name))
            break;
    return command;
}

bool command_has_noun(const struct command *command, const char *noun)
{
    size_t length = strcspn(command->name, " ");

    return strlen(noun) == length && !strncmp(command->name, noun, length);
}

bool command_is_change(const struct command *command)
{
    return strcmp(command->method, "GET") != 0;
}

static const struct parameter *find_parameter(const struct parameter *list, const char *name)
{
    for (; list && list->name; list++)
        if (!strcmp(list->name, name))
            return list;
    return NULL;
}

const struct parameter *command_option(const struct command *command, const char *name)
{
    const struct parameter *own = command ? find_parameter(command->parameters, name) : NULL;

    return own ? own : find_parameter(global_parameters, strcmp(name, "-h") ? name : "--help");
}

const struct parameter *command_argument(const struct command *command, size_t position)
{
    for (const struct parameter *each = command->parameters; each && each->name; each++)
        if (!parameter_is_option(each) && (each->kind == VALUE_RANGES || !position--))
            return each;
    return NULL;
}
