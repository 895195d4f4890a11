#include "client/show.h"

#include "client/document.h"
#include "client/table.h"
#include "daemon/base/bytes.h"

#define SHOWN_RANGES 4

static void say_loss(const struct output *out, const json_t *step)
{
    const json_t *ranges = json_object_get(step, "lost_ranges");
    size_t count = json_array_size(ranges);

    put_styled(out, STYLE_RED, "    LOSES DATA");
    for (size_t i = 0; i < min_u64(count, SHOWN_RANGES); i++) {
        const json_t *range = json_array_get(ranges, i);

        put(out, "%s %s at offset %s", i ? "," : ":", amount(out, number_at(range, "length")).text,
            amount(out, number_at(range, "offset")).text);
    }
    if (count > SHOWN_RANGES)
        put(out, " and more, %s in all", amount(out, number_at(step, "lost_bytes")).text);
    end_line(out);
}

void say_steps(const struct output *out, const json_t *plan)
{
    const json_t *steps = json_object_get(plan, "steps");

    for (size_t i = 0; i < json_array_size(steps); i++) {
        const json_t *step = json_array_get(steps, i);

        say(out, "  - %s", text_or(step, "summary", text_or(step, "action", "?")));
        if (flag_at(step, "loses_data"))
            say_loss(out, step);
    }
}

void say_warnings(const struct output *messages, const json_t *document)
{
    const json_t *warnings = json_object_get(document, "warnings");

    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const char *text = json_string_value(json_array_get(warnings, i));

        put_styled(messages, STYLE_YELLOW, "warning: ");
        say(messages, "%s", text ? text : "?");
    }
}

static void say_plan(const struct output *out, const json_t *plan)
{
    if (!json_array_size(json_object_get(plan, "steps"))) {
        say(out, "Dry run: there is nothing to change.");
        return;
    }
    say(out, "Dry run; nothing was changed. This would:");
    say_steps(out, plan);
    if (!flag_at(plan, "loses_data"))
        say(out, "No data would be lost.");
}

/* Appends " VALUE" for each {x} of the pattern. Returns where the route ends, or NULL. */
static const char *match_route(const char *pattern, const char *text, struct buffer *arguments)
{
    while (*pattern) {
        size_t length = strcspn(text, "/ ,;");

        if (*pattern == '{') {
            buffer_printf(arguments, " %.*s", (int)length, text);
            text += length;
            pattern = strchr(pattern, '}') + 1;
        } else if (*pattern++ != *text++) {
            return NULL;
        }
    }
    return strchr(" ,;", *text) ? text : NULL;
}

/* If the text starts with a route, prints the command for it and returns the rest. */
static const char *put_command_for(const struct output *out, const char *text)
{
    const struct command *command = NULL;

    for (size_t i = 0; (command = command_at(i)); i++) {
        AUTO_FREE char *pattern = xasprintf("%s %s", command->method, command->path);
        AUTO_BUFFER struct buffer arguments = {0};
        const char *rest = match_route(pattern, text, &arguments);

        if (rest) {
            put(out, "`bandctl %s%s`", command->name,
                arguments.size_bytes ? (char *)arguments.bytes : "");
            return rest;
        }
    }
    return NULL;
}

/* Likewise for a field, and its option. */
static const char *put_option_for(const struct output *out, const char *text)
{
    static const char *const phrases[][2] = {
        {"as `key` or `key_base64`", "with --ask-key, --key-file or --key-stdin"},
        {"as `key`", "with --ask-key, --key-file or --key-stdin"},
        {"POST the key and data_base64 as JSON",
         "give it with --ask-key, --key-file or --key-stdin"},
        {"this body has no room for a key, and no working one", "no working key"},
        {"?dry_run=true", "--dry-run"},
        {"set confirm to", "add --confirm"},
        {"confirm=", "--confirm "},
        {"set store_key", "add --store-key"},
    };

    for (size_t i = 0; i < COUNT_OF(phrases); i++) {
        if (!strncmp(text, phrases[i][0], strlen(phrases[i][0]))) {
            put(out, "%s", phrases[i][1]);
            return text + strlen(phrases[i][0]);
        }
    }
    return NULL;
}

/* The daemon's remedies name routes and fields; a user of bandctl wants commands and options. */
static void put_detail(const struct output *out, const char *text)
{
    while (*text) {
        const char *rest = put_command_for(out, text);
        size_t length = strcspn(text, " ");

        if (!rest && !(rest = put_option_for(out, text))) {
            rest = text + length + (text[length] == ' ');
            put(out, "%.*s", (int)(rest - text), text);
        }
        text = rest;
    }
}

static void say_problem(const struct outcome *outcome, const struct output *messages)
{
    bool is_fault = outcome->status != EXIT_UNSUPPORTED && outcome->status != EXIT_CANCELLED;

    put_styled(messages, is_fault ? STYLE_RED : STYLE_YELLOW, "bandctl: %s",
               outcome->status == EXIT_UNSUPPORTED ? "not supported: " : "");
    put_detail(messages, text_or(outcome->problem, "detail", "the daemon gave no reason"));
    end_line(messages);
}

static void say_document(const struct invocation *invocation, const json_t *document,
                         const struct output *out, const struct output *messages)
{
    const struct command *command = invocation->command;
    const char *id = text_or(document, "id", "?");

    if (flag_at(invocation->settings, "dry_run") && command_is_change(command)) {
        say_plan(out, document);
    } else if (flag_at(invocation->settings, "no_wait") && text_at(document, "created_at")) {
        say(messages, "Started a job; `bandctl job wait %s` follows it.", id);
        say(out, "%s", id);
    } else if (command->show) {
        command->show(invocation, document, out, messages);
    } else {
        say_record(out, document);
    }
}

void outcome_show(const struct invocation *invocation, const struct outcome *outcome,
                  const struct output *out, const struct output *messages)
{
    const json_t *result = outcome->document ? outcome->document : outcome->problem;

    if (result && flag_at(invocation->settings, "json"))
        say_json(out, result, false);
    else if (outcome->document)
        say_document(invocation, outcome->document, out, messages);
    fflush(out->stream);
    say_warnings(messages, result);
    if (outcome->problem)
        say_problem(outcome, messages);
}
