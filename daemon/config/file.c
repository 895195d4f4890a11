/* The INI file. inih splits the settings; headings are read here, as it would cut long ones. */
#include <ctype.h>
#include <ini.h>
#include <libgen.h>
#include <strings.h>

#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/config/settings.h"
#include "daemon/config/suggest.h"

#define MAX_FILE_BYTES (4 * MIB)
#define MAX_LINE_BYTES 8192
#define SECTIONS "daemon tls keys nbd audit limits fleet disk client"

struct parser {
    struct loader *loader;
    const char *path;
    char *rest; /* of the text; NULL at its end */
    int line;
    const char *section;
    const char *subject; /* the ID of [disk ID] or the NAME of [client NAME] */
    int section_line;
    bool section_complete;
    bool failed;
    struct error *err;
};

/* Names may be written in any letter case, and with '-' for '_'. */
static void normalise(char *name)
{
    for (; *name; name++)
        *name = (char)(*name == '-' ? '_' : tolower((unsigned char)*name));
}

/* Drops a trailing comment, or the quotes that keep ';' and '#' from starting one. */
static char *plain_value(char *text)
{
    char *quote = *text == '"' || *text == '\'' ? strchr(text + 1, *text) : NULL;

    if (quote && strchr(";#", quote[1 + strspn(quote + 1, " \t")])) {
        *quote = 0;
        return text + 1;
    }
    for (char *at = text; *at; at++) {
        if (strchr(";#", *at) && (at == text || isspace((unsigned char)at[-1]))) {
            *at = 0;
            break;
        }
    }
    return text_trim(text);
}

static int close_section(struct parser *parser, struct error *err)
{
    if (!parser->subject || parser->section_complete)
        return 0;
    parser->line = parser->section_line;
    return fail(err, ERR_INVALID_REQUEST, "[%s %s] needs %s", parser->section, parser->subject,
                strcmp(parser->section, "disk") ? "a role" : "a path, wwid or serial");
}

static int add_client(struct config *config, const char *name, struct error *err)
{
    if (strlen(name) > 64)
        return fail(err, ERR_INVALID_REQUEST, "a common name has at most 64 bytes");
    for (size_t i = 0; i < config->client_count; i++)
        if (!strcmp(config->clients[i].common_name, name))
            return fail(err, ERR_INVALID_REQUEST, "[client %s] appears twice; keep only one", name);
    config->clients =
        xreallocarray(config->clients, config->client_count + 1, sizeof *config->clients);
    config->clients[config->client_count++] = (struct config_client){xstrdup(name)};
    return 0;
}

static int open_section(struct parser *parser, char *line, struct error *err)
{
    char *end = strchr(line, ']');

    if (close_section(parser, err) < 0)
        return -1;
    if (!end || *plain_value(text_trim(end + 1)))
        return fail(err, ERR_INVALID_REQUEST, "a heading is [NAME], on a line of its own");
    *end = 0;
    char *subject = text_trim(line + 1);
    char *section = strsep(&subject, " \t");

    normalise(section);
    parser->section = section;
    parser->subject = subject ? plain_value(text_trim(subject)) : NULL;
    parser->section_line = parser->line;
    parser->section_complete = false;
    if (!names_contain(SECTIONS, section))
        return fail(err, ERR_INVALID_REQUEST, "unknown section [%s]; %s", section,
                    suggest(section, SECTIONS).text);
    if (settings_have_section(section))
        return subject ? fail(err, ERR_INVALID_REQUEST, "[%s] takes no name", section) : 0;
    if (!parser->subject || !*parser->subject)
        return fail(err, ERR_INVALID_REQUEST, "this section needs a name: [%s NAME]", section);
    if (!strcmp(section, "disk"))
        return disk_id_check(parser->subject, err);
    return add_client(parser->loader->config, parser->subject, err);
}

static int set_disk(struct parser *parser, const char *key, const char *value, struct error *err)
{
    static const char keys[] = "path wwid serial";

    if (!names_contain(keys, key))
        return fail(err, ERR_INVALID_REQUEST, "unknown setting in [disk %s]; %s", parser->subject,
                    suggest(key, keys).text);
    if (parser->section_complete)
        return fail(err, ERR_INVALID_REQUEST, "a disk takes only one of path, wwid and serial");
    if (!*value)
        return fail(err, ERR_INVALID_REQUEST, "the value is missing");
    AUTO_FREE char *selector =
        strcmp(key, "path") ? xasprintf("%s:%s", key, value) : loader_path(parser->loader, value);

    parser->section_complete = true;
    return loader_add_disk(parser->loader, parser->subject, selector, err);
}

static int add_scope(void *disks, const char *id, struct error *err)
{
    return disk_id_check(id, err) < 0 ? -1 : json_array_append_new(disks, json_string(id));
}

static int set_client(struct parser *parser, const char *key, const char *value, struct error *err)
{
    struct config *config = parser->loader->config;
    struct config_client *client = &config->clients[config->client_count - 1];
    bool is_role = !strcmp(key, "role");

    if (!is_role && strcmp(key, "disks") != 0)
        return fail(err, ERR_INVALID_REQUEST, "unknown setting in [client %s]; %s", parser->subject,
                    suggest(key, "role disks").text);
    if (is_role ? parser->section_complete : client->disks != NULL)
        return fail(err, ERR_INVALID_REQUEST, "already set in this section; keep only one");
    if (is_role) {
        parser->section_complete = true;
        return role_parse(value, &client->role, err);
    }
    client->disks = json_array();
    if (list_each(value, add_scope, client->disks, err) < 0)
        return -1;
    if (!json_array_size(client->disks))
        return fail(err, ERR_INVALID_REQUEST, "name some disks, or leave this out for all disks");
    return 0;
}

static int set_value(struct parser *parser, const char *key, char *text, struct error *err)
{
    /* Quotes, ';' and '#' in a command are the shell's. */
    const char *value = strcmp(key, "master_key_command") ? plain_value(text) : text;
    AUTO_FREE char *origin = xasprintf("%s:%d", parser->path, parser->line);

    if (!parser->subject)
        return settings_set(parser->loader, parser->section, key, value, origin, err);
    return (strcmp(parser->section, "disk") ? set_client : set_disk)(parser, key, value, err);
}

static int on_setting(void *context, const char *section, const char *name, const char *value)
{
    struct parser *parser = context;
    AUTO_FREE char *key = xstrdup(name);
    AUTO_FREE char *text = xstrdup(value);

    normalise(key);
    parser->failed = set_value(parser, key, text, parser->err) < 0;
    if (parser->failed)
        error_prefix(parser->err, "%s", key);
    return !parser->failed;
}

/* Lines end with LF, CRLF or CR. Pasted text may have no-break spaces where spaces were meant. */
static char *take_line(struct parser *parser)
{
    char *line = parser->rest;
    char *end = line + strcspn(line, "\r\n");

    parser->rest = *end ? end + 1 + (end[0] == '\r' && end[1] == '\n') : NULL;
    *end = 0;
    parser->line++;
    for (char *space = line; (space = strstr(space, "\xC2\xA0"));)
        memset(space, ' ', 2);
    return text_trim(line);
}

/* Returns 1 for a line that inih should split. */
static int classify(struct parser *parser, char *line, size_t room_bytes, struct error *err)
{
    if (!*line || strchr(";#", *line))
        return 0;
    if (strlen(line) >= room_bytes)
        return fail(err, ERR_TOO_LARGE, "the line is longer than %zu bytes", room_bytes - 1);
    if (*line == '[')
        return open_section(parser, line, err);
    if (!strpbrk(line, "=:"))
        return fail(err, ERR_INVALID_REQUEST, "%.*s: expected KEY = VALUE or [SECTION]",
                    (int)min_u64(strcspn(line, " \t"), 40), line);
    return 1;
}

static char *next_setting(char *out, int out_bytes, void *context)
{
    struct parser *parser = context;

    while (parser->rest && !parser->failed) {
        char *line = take_line(parser);
        int result = classify(parser, line, (size_t)out_bytes - 2, parser->err);

        parser->failed = result < 0;
        if (result > 0) {
            text_format(out, (size_t)out_bytes, "%s\n", line);
            return out;
        }
    }
    return NULL;
}

int loader_read_file(struct loader *loader, const char *path, struct error *err)
{
    AUTO_BUFFER struct buffer text = {0};
    AUTO_FREE char *absolute = loader_path(loader, path);

    if (file_read_text(path, MAX_FILE_BYTES, &text, err) < 0)
        return -1;
    struct parser parser = {loader, path, (char *)text.bytes, .section = "", .err = err};

    ini_allow_inline_comments = false;
    ini_max_line = MAX_LINE_BYTES + 3;
    loader->base_dir = dirname(absolute);
    int result = ini_parse_stream(next_setting, &parser, on_setting, &parser);
    loader->base_dir = NULL;
    if (parser.failed || close_section(&parser, err) < 0)
        return fail_within(err, "%s:%d", path, parser.line);
    return result ? fail(err, ERR_INVALID_REQUEST, "%s is not an INI file", path) : 0;
}
