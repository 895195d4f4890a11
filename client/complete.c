#include "client/document.h"
#include "client/help.h"
#include "client/invocation.h"
#include "client/run.h"
#include "daemon/base/text.h"

#define PATIENCE_S 2

/* Placeholders whose values the daemon knows. */
static const struct lookup {
    const char *placeholder;
    const char *command;
    const char *list;
    const char *member;
} lookups[] = {
    {"DISK", "disk list", "disks", "id"},
    {"BAND", "band list", "bands", "label"},
    {"TOKEN", "token list", "tokens", "name"},
    {"JOB", "job list", "jobs", "id"},
};

static void offer(const char *candidate, const char *start, const struct output *out)
{
    if (*candidate && !strncmp(candidate, start, strlen(start)))
        say(out, "%s", candidate);
}

static void offer_names(struct buffer *names, const char *start, const struct output *out)
{
    for (char *rest = (char *)names->bytes; rest;)
        offer(strsep(&rest, " "), start, out);
}

static void offer_from_daemon(const struct lookup *lookup, json_t *settings, const char *start,
                              const struct output *out)
{
    AUTO_JSON json_t *fields = json_object();
    struct invocation query = {command_find(lookup->command), .fields = fields,
                               .settings = settings};
    AUTO_ENDPOINT struct endpoint endpoint = {0};
    struct error ignored;

    set_number(settings, "timeout", PATIENCE_S);
    set_number(settings, "retries", 0);
    if (endpoint_resolve(settings, true, &endpoint, &ignored) < 0)
        return;
    AUTO_OUTCOME struct outcome outcome = command_run(&query, &endpoint, &(struct console){0});
    const json_t *items = json_object_get(outcome.document, lookup->list);

    for (size_t i = 0; i < json_array_size(items); i++) {
        const json_t *item = json_array_get(items, i);
        AUTO_FREE char *id = xasprintf("%ju", (uintmax_t)number_at(item, "id"));

        offer(text_or(item, lookup->member, id), start, out);
    }
}

static bool offer_values(const struct parameter *parameter, json_t *settings, const char *start,
                         const struct output *out)
{
    const char *placeholder = parameter->placeholder ? parameter->placeholder : parameter->name;
    AUTO_BUFFER struct buffer names = {0};

    if (parameter->kind == VALUE_CHOICE)
        list_choices(parameter, &names);
    offer_names(&names, start, out);
    /* Typing the disk's id is the point of --confirm. */
    for (size_t i = 0; i < COUNT_OF(lookups) && strcmp(parameter->name, "--confirm") != 0; i++)
        if (!strcmp(placeholder, lookups[i].placeholder))
            offer_from_daemon(&lookups[i], settings, start, out);
    return parameter->kind == VALUE_PATH || parameter->kind == VALUE_KEY_FILE;
}

bool complete(size_t count, char *const *words, const struct output *out)
{
    AUTO_INVOCATION struct invocation invocation = {0};
    AUTO_BUFFER struct buffer names = {0};
    const char *start = count ? words[--count] : "";
    const struct parameter *wanted = NULL;
    struct error ignored;

    invocation_parse(count, words, &invocation, &ignored);
    const struct command *command = invocation.command;

    if (count)
        wanted = command_option(command, words[count - 1]);
    if (!wanted || !wanted->placeholder || !parameter_is_option(wanted))
        wanted =
            command && *start != '-' ? command_argument(command, invocation.argument_count) : NULL;
    if (wanted)
        return offer_values(wanted, invocation.settings, start, out);
    if (command || *start == '-') {
        list_options(command ? command->parameters : NULL, &names);
        list_options(global_parameters, &names);
    } else {
        list_command_words(invocation.noun, &names);
        buffer_append_text(&names, invocation.noun ? "" : "help");
    }
    offer_names(&names, start, out);
    return false;
}
