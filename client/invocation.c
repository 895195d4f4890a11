#include "client/invocation.h"

#include <ctype.h>
#include <errno.h>

#include "client/document.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"
#include "daemon/config/suggest.h"

/* What people try first for a key or token, and must be told not to. */
#define SECRET_OPTIONS "--key --new-key --key-base64 --psid --password --passphrase --token"

void invocation_clear(struct invocation *invocation)
{
    json_decref(invocation->fields);
    json_decref(invocation->settings);
    json_decref(invocation->key_sources);
    buffer_clear(&invocation->body);
}

void list_command_words(const char *noun, struct buffer *names)
{
    const struct command *command = NULL;

    for (size_t i = 0; (command = command_at(i)); i++) {
        const char *space = strchrnul(command->name, ' ');
        AUTO_FREE char *first = xasprintf("%.*s", (int)(space - command->name), command->name);

        if (noun && *space && !strcmp(first, noun))
            buffer_printf(names, "%s ", space + 1);
        else if (!noun && !names_contain((char *)names->bytes, first))
            buffer_printf(names, "%s ", first);
    }
}

void list_options(const struct parameter *parameters, struct buffer *names)
{
    for (; parameters && parameters->name; parameters++)
        if (parameter_is_option(parameters))
            buffer_printf(names, "%s ", parameters->name);
}

void list_choices(const struct parameter *parameter, struct buffer *names)
{
    for (const char *at = parameter->placeholder; *at; at++)
        buffer_append(names, *at == '|' ? " " : at, 1);
    buffer_append_text(names, " ");
}

static struct suggestion suggest_from(const char *word, struct buffer *names)
{
    return suggest(word, names->size_bytes ? text_trim((char *)names->bytes) : "");
}

static int parse_number(const char *text, uint64_t *ret_number, struct error *err)
{
    char *end = NULL;

    errno = 0;
    *ret_number = (uint64_t)strtoll(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || errno)
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not a whole number, such as 10", text);
    return 0;
}

static int append_range(json_t *ranges, const char *text, struct error *err)
{
    AUTO_FREE char *offset = xstrdup(text);
    char *length = strpbrk(offset, ":+");
    uint64_t offset_bytes = 0;
    uint64_t length_bytes = 0;

    if (!length)
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not OFFSET:LENGTH, such as 1GiB:64MiB",
                    text);
    *length++ = 0;
    if (size_parse(offset, &offset_bytes, err) < 0 || size_parse(length, &length_bytes, err) < 0)
        return -1;
    return json_array_append_new(ranges, json_pack("{sI sI}", "offset", (json_int_t)offset_bytes,
                                                   "length", (json_int_t)length_bytes));
}

static int append_items(json_t *list, const char *text, struct error *err)
{
    AUTO_FREE char *copy = xstrdup(text);

    for (char *rest = copy; rest;)
        if (json_array_append_new(list, json_string(text_trim(strsep(&rest, ",")))) < 0)
            return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not UTF-8 text", text);
    return 0;
}

static int parse_text(const struct parameter *parameter, const char *text, json_t **ret_value,
                      struct error *err)
{
    AUTO_BUFFER struct buffer choices = {0};

    if (parameter->kind == VALUE_CHOICE) {
        list_choices(parameter, &choices);
        if (!names_contain((char *)choices.bytes, text))
            return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not a choice; %s", text,
                        suggest_from(text, &choices).text);
    }
    /* An unset shell variable must not change the route, or select every host. */
    if (!*text && (parameter->flags & LOCAL))
        return fail(err, ERR_INVALID_REQUEST, "it is empty; give a value");
    if (parameter->kind != VALUE_PATH && !text_is_printable(span_of_string(text)))
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not printable UTF-8 text", text);
    *ret_value = json_string_nocheck(text);
    return 0;
}

static int parse_value(const struct parameter *parameter, const char *text, json_t **ret_value,
                       struct error *err)
{
    int (*parse)(const char *, uint64_t *, struct error *) = NULL;
    uint64_t number = 0;

    switch (parameter->kind) {
    case VALUE_TRUE:
    case VALUE_FALSE:
        *ret_value = json_boolean(parameter->kind == VALUE_TRUE);
        return 0;
    case VALUE_KEY_FILE:
    case VALUE_KEY_LINE:
    case VALUE_KEY_PROMPT:
        *ret_value = json_pack("{si si so}", "kind", parameter->kind, "flags", parameter->flags,
                               "path", json_string_nocheck(text));
        return 0;
    case VALUE_SIZE:
        parse = size_parse;
        break;
    case VALUE_DURATION:
        parse = duration_parse;
        break;
    case VALUE_NUMBER:
        parse = parse_number;
        break;
    default:
        return parse_text(parameter, text, ret_value, err);
    }
    if (parse(text, &number, err) < 0)
        return -1;
    *ret_value = json_integer((json_int_t)number);
    return 0;
}

static json_t *home_of(const struct invocation *invocation, const struct parameter *parameter)
{
    if (parameter->kind >= VALUE_KEY_FILE)
        return invocation->key_sources;
    return parameter->flags & LOCAL ? invocation->settings : invocation->fields;
}

static int store(struct invocation *invocation, const struct parameter *parameter, const char *text,
                 struct error *err)
{
    json_t *home = home_of(invocation, parameter);
    json_t *earlier = json_object_get(home, parameter->field);
    AUTO_JSON json_t *value = NULL;
    int result = 0;

    if (parameter->kind == VALUE_LIST || parameter->kind == VALUE_RANGES) {
        value = earlier ? json_incref(earlier) : json_array();
        result = (parameter->kind == VALUE_LIST ? append_items : append_range)(value, text, err);
    } else {
        result = parse_value(parameter, text, &value, err);
    }
    if (result < 0)
        return fail_within(err, "%s", parameter->name);
    if (earlier && !json_equal(earlier, value))
        return fail(err, ERR_INVALID_REQUEST, "%s contradicts an earlier option; keep only one",
                    parameter->name);
    return json_object_set(home, parameter->field, value);
}

static int refuse_option(const struct command *command, const char *name, struct error *err)
{
    AUTO_BUFFER struct buffer names = {0};
    bool is_new = strstr(name, "new");

    if (!strcmp(name, "--token"))
        return fail(err, ERR_INVALID_REQUEST,
                    "other users can read arguments; use --token-file or BANDD_TOKEN");
    if (names_contain(SECRET_OPTIONS, name))
        return fail(err, ERR_INVALID_REQUEST,
                    "a key is never an argument, which other users can read; use %s",
                    strstr(name, "psid") ? "--ask-psid or --psid-file"
                    : is_new             ? "--ask-new-key, --new-key-file or --new-key-stdin"
                                         : "--ask-key, --key-file or --key-stdin");
    list_options(command ? command->parameters : NULL, &names);
    list_options(global_parameters, &names);
    struct suggestion guess = suggest_from(name, &names);
    bool is_near = strchr(guess.text, '?');

    return fail(err, ERR_INVALID_REQUEST, "unknown option %s; %s", name,
                is_near   ? guess.text
                : command ? "--help lists the options"
                          : "a command's own options go after its name");
}

/* Returns how many words it took. `next` is NULL at the end. */
static int take_option(struct invocation *invocation, const char *word, const char *next,
                       struct error *err)
{
    const char *equals = strchrnul(word, '=');
    AUTO_FREE char *name = xasprintf("%.*s", (int)(equals - word), word);
    const struct parameter *option = command_option(invocation->command, name);

    if (!option)
        return refuse_option(invocation->command, name, err);
    if (!option->placeholder && *equals)
        return fail(err, ERR_INVALID_REQUEST, "%s takes no value", name);
    if (!option->placeholder || *equals)
        return store(invocation, option, *equals ? equals + 1 : "", err) < 0 ? -1 : 1;
    /* Swallowing a following --dry-run as the value would make the change for real. */
    if (!next || !strncmp(next, "--", 2))
        return fail(err, ERR_INVALID_REQUEST, "%s needs a value: %s %s", name, name,
                    option->placeholder);
    return store(invocation, option, next, err) < 0 ? -1 : 2;
}

static int take_command_word(struct invocation *invocation, const char *word, struct error *err)
{
    const char *noun = invocation->noun;
    AUTO_FREE char *name = noun ? xasprintf("%s %s", noun, word) : xstrdup(word);
    AUTO_BUFFER struct buffer names = {0};

    if (!strcmp(word, "help"))
        return json_object_set_new(invocation->settings, "help", json_true());
    invocation->command = command_find(name);
    list_command_words(noun, &names);
    if (!invocation->command && (noun || !names_contain((char *)names.bytes, word)))
        return fail(err, ERR_INVALID_REQUEST, "unknown command \"%s\"; %s", name,
                    suggest_from(word, &names).text);
    invocation->noun = noun ? noun : word;
    return 0;
}

static int take_word(struct invocation *invocation, const char *word, struct error *err)
{
    const struct command *command = invocation->command;

    if (!command)
        return take_command_word(invocation, word, err);
    const struct parameter *argument = command_argument(command, invocation->argument_count++);

    if (!argument)
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is one argument too many", word);
    return store(invocation, argument, word, err);
}

int invocation_parse(size_t count, char *const *words, struct invocation *ret_invocation,
                     struct error *err)
{
    bool options_ended = false;

    *ret_invocation = (struct invocation){
        .fields = json_object(), .settings = json_object(), .key_sources = json_object()};
    for (size_t i = 0; i < count;) {
        const char *word = words[i];
        int taken = 1;

        if (options_ended || word[0] != '-' || !word[1])
            taken = take_word(ret_invocation, word, err) < 0 ? -1 : 1;
        else if (!strcmp(word, "--"))
            options_ended = true;
        else
            taken = take_option(ret_invocation, word, i + 1 < count ? words[i + 1] : NULL, err);
        if (taken < 0)
            return -1;
        i += (size_t)taken;
    }
    return 0;
}

int invocation_check(const struct invocation *invocation, struct error *err)
{
    if (!invocation->command)
        return fail(err, ERR_INVALID_REQUEST, "a command is missing; --help lists them");
    for (const struct parameter *each = invocation->command->parameters; each && each->name; each++)
        if (each->flags & REQUIRED && !json_object_get(home_of(invocation, each), each->field))
            return fail(err, ERR_INVALID_REQUEST, "%s is missing: %s", each->name, each->help);
    return 0;
}
