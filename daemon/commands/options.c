#include "daemon/commands/options.h"

#include <getopt.h>
#include <string.h>

#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"

#define MAX_OPTIONS 16
#define FIRST_OPTION_VALUE 256
#define JSON_FILE_MAX_BYTES (2 * GIB - 1)

static int check_complete(int argc, char **argv, const struct command_syntax *syntax,
                          struct error *err)
{
    if (syntax->operand && optind < argc)
        *syntax->operand = argv[optind++];
    if (optind < argc)
        return fail(err, ERR_INVALID_REQUEST, "unexpected \"%s\"", argv[optind]);
    if (syntax->operand && !*syntax->operand)
        return fail(err, ERR_INVALID_REQUEST, "the file is missing");
    for (const struct command_option *option = syntax->options; option->name; option++)
        if (option->required && option->value && !*option->value)
            return fail(err, ERR_INVALID_REQUEST, "--%s is missing", option->name);
    return 0;
}

static int parse(int argc, char **argv, const struct command_syntax *syntax, bool *ret_help,
                 struct error *err)
{
    const struct command_option *options = syntax->options;
    struct option table[MAX_OPTIONS + 2] = {{"help", no_argument, NULL, 'h'}};

    for (int i = 0; i < MAX_OPTIONS && options[i].name; i++)
        table[i + 1] =
            (struct option){options[i].name, options[i].value ? required_argument : no_argument,
                            NULL, FIRST_OPTION_VALUE + i};
    optind = 0;
    for (int found = 0; (found = getopt_long(argc, argv, ":h", table, NULL)) != -1;) {
        *ret_help = found == 'h';
        if (*ret_help)
            return 0;
        if (found < FIRST_OPTION_VALUE)
            return fail(err, ERR_INVALID_REQUEST, "%s %s", argv[optind - 1],
                        found == ':' ? "needs a value" : "is not understood");
        const struct command_option *option = &options[found - FIRST_OPTION_VALUE];
        if (option->value && *option->value)
            return fail(err, ERR_INVALID_REQUEST, "--%s is given twice", option->name);
        if (option->value)
            *option->value = optarg;
        else
            *option->given = true;
    }
    return check_complete(argc, argv, syntax, err);
}

int options_parse(int argc, char **argv, const struct command_syntax *syntax, bool *ret_done,
                  struct error *err)
{
    struct error why;

    *ret_done = false;
    if (parse(argc, argv, syntax, ret_done, &why) < 0)
        return fail(err, why.code, "%s; see `bandd %s --help`", why.detail, argv[0]);
    if (*ret_done)
        fputs(syntax->usage, stdout);
    return 0;
}

int options_load_config(const char *config_path, const char *state_dir, struct config *ret_config,
                        struct error *err)
{
    char *words[6] = {"bandd"};
    int count = 1;
    enum config_request request = CONFIG_RUN;

    if (config_path) {
        words[count++] = "--config";
        words[count++] = (char *)config_path;
    }
    if (state_dir) {
        words[count++] = "--state-dir";
        words[count++] = (char *)state_dir;
    }
    optind = 0;
    return config_load(count, words, ret_config, &request, err);
}

int options_read_json(const char *path, json_t **ret_document, struct error *err)
{
    AUTO_BUFFER struct buffer raw = {.is_public = true};
    AUTO_BUFFER struct buffer text = {.is_public = true};
    json_error_t why;

    if ((strcmp(path, "-") ? file_read(path, JSON_FILE_MAX_BYTES, &raw, err)
                           : fd_read_all(STDIN_FILENO, JSON_FILE_MAX_BYTES, &raw, err)) < 0)
        return -1;
    if (text_decode(buffer_span(&raw), &text, err) < 0)
        return fail_within(err, "%s", path);
    /* With a name given twice, a reader and the signature check could see different values. */
    *ret_document = json_loadb(text.size_bytes ? (char *)text.bytes : "", text.size_bytes,
                               JSON_REJECT_DUPLICATES, &why);
    if (!*ret_document)
        return fail(err, ERR_INVALID_REQUEST, "%s, line %d: %s", path, why.line, why.text);
    return 0;
}
