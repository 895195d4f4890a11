#include "daemon/config/settings.h"

#include <inttypes.h>
#include <strings.h>

#include "daemon/base/bytes.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"
#include "daemon/config/address.h"
#include "daemon/config/suggest.h"

#define DAY_S UINT64_C(86400)

/* The kinds up to KIND_LISTEN are kept as text. */
enum kind {
    KIND_TEXT,
    KIND_PATH,
    KIND_URL,
    KIND_URLS,
    KIND_ORIGINS,
    KIND_LABELS,
    KIND_ESCROW,
    KIND_LISTEN,
    KIND_LOG_LEVEL,
    KIND_COUNT,
    KIND_SIZE,
    KIND_DURATION,
};

struct setting {
    const char *section;
    const char *key;
    enum kind kind;
    size_t offset;
    const char *initial_text;
    uint64_t initial, min, max;
};

#define AT(member) offsetof(struct config, member)
static const struct setting settings[] = {
    {"daemon", "state_dir", KIND_PATH, AT(state_dir)},
    {"daemon", "listen", KIND_LISTEN, AT(listen), "https://127.0.0.1:7443"},
    {"daemon", "log_level", KIND_LOG_LEVEL, AT(log_level)},
    {"daemon", "cors_origins", KIND_ORIGINS, AT(cors_origins)},
    {"tls", "certificate", KIND_PATH, AT(tls.certificate)},
    {"tls", "key", KIND_PATH, AT(tls.key)},
    {"tls", "client_ca", KIND_PATH, AT(tls.client_ca)},
    {"keys", "master_key_file", KIND_PATH, AT(keys.master_key_file)},
    {"keys", "master_key_command", KIND_TEXT, AT(keys.master_key_command)},
    {"keys", "master_key_credential", KIND_TEXT, AT(keys.master_key_credential)},
    {"keys", "recovery_public_key", KIND_PATH, AT(keys.recovery_public_key)},
    {"keys", "rotate_after", KIND_DURATION, AT(keys.rotate_after_s), NULL, 0, 0, 36500 * DAY_S},
    {"nbd", "socket_dir", KIND_PATH, AT(nbd.socket_dir)},
    {"nbd", "group", KIND_TEXT, AT(nbd.group)},
    {"audit", "max_entries", KIND_COUNT, AT(audit.max_entries), NULL, 1000000, 10, 1000000000},
    {"limits", "body_size", KIND_SIZE, AT(limits.body_bytes), NULL, 32 * MIB, KIB, GIB},
    {"limits", "request_memory", KIND_SIZE, AT(limits.request_memory_bytes), NULL, 256 * MIB, MIB,
     64 * GIB},
    {"limits", "bad_tokens", KIND_COUNT, AT(limits.bad_tokens), NULL, 50, 1, 1000000},
    {"limits", "connections", KIND_COUNT, AT(limits.connections), NULL, 1024, 1, 100000},
    {"limits", "idle_timeout", KIND_DURATION, AT(limits.idle_timeout_s), NULL, 60, 1, DAY_S},
    {"limits", "queue_depth", KIND_COUNT, AT(limits.queue_depth), NULL, 256, 1, 100000},
    {"limits", "drive_timeout", KIND_DURATION, AT(limits.drive_timeout_s), NULL, 30, 1, DAY_S},
    {"limits", "kdf_memory", KIND_SIZE, AT(limits.kdf_memory_bytes), NULL, 256 * MIB, 64 * MIB,
     1024 * GIB},
    {"limits", "wrong_keys", KIND_COUNT, AT(limits.wrong_keys), NULL, 10, 1, 1000000},
    {"limits", "disks", KIND_COUNT, AT(limits.disks), NULL, 4096, 1, 1000000},
    {"limits", "nbd_connections", KIND_COUNT, AT(limits.nbd_connections), NULL, 1024, 1, 100000},
    {"fleet", "etcd", KIND_URLS, AT(fleet.etcd)},
    {"fleet", "name", KIND_TEXT, AT(fleet.name)},
    {"fleet", "advertise_url", KIND_URL, AT(fleet.advertise_url)},
    {"fleet", "labels", KIND_LABELS, AT(fleet.labels)},
    {"fleet", "prefix", KIND_TEXT, AT(fleet.prefix)},
    {"fleet", "ca", KIND_PATH, AT(fleet.ca)},
    {"fleet", "certificate", KIND_PATH, AT(fleet.certificate)},
    {"fleet", "key", KIND_PATH, AT(fleet.key)},
    {"fleet", "user", KIND_TEXT, AT(fleet.user)},
    {"fleet", "password_file", KIND_PATH, AT(fleet.password_file)},
    {"fleet", "escrow", KIND_ESCROW, AT(fleet.escrow)},
    {"fleet", "lease_ttl", KIND_DURATION, AT(fleet.lease_ttl_s), NULL, 15, 2, 3600},
};
_Static_assert(COUNT_OF(settings) <= MAX_SETTINGS, "raise MAX_SETTINGS");

static void *field_of(struct config *config, const struct setting *setting)
{
    return (char *)config + setting->offset;
}

void settings_set_defaults(struct config *config)
{
    config->log_level = LOG_LEVEL_INFO;
    for (const struct setting *row = settings; row < settings + COUNT_OF(settings); row++) {
        if (row->initial_text)
            *(char **)field_of(config, row) = xstrdup(row->initial_text);
        if (row->initial)
            *(uint64_t *)field_of(config, row) = row->initial;
    }
}

void settings_clear(struct config *config)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        if (settings[i].kind <= KIND_LISTEN)
            free(*(char **)field_of(config, &settings[i]));
}

bool settings_have_section(const char *section)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        if (!strcmp(settings[i].section, section))
            return true;
    return false;
}

int list_each(const char *list, item_visitor *visit, void *context, struct error *err)
{
    AUTO_FREE char *copy = xstrdup(list);
    char *rest = copy;

    for (const char *item = NULL; (item = strsep(&rest, ", \t"));)
        if (*item && visit(context, item, err) < 0)
            return -1;
    return 0;
}

static int append_item(struct buffer *list, const char *item, size_t length)
{
    buffer_printf(list, "%s%.*s", list->size_bytes ? "," : "", (int)length, item);
    return 0;
}

static int add_url(void *list, const char *item, struct error *err)
{
    struct url url;
    size_t length = strlen(item);

    if (url_parse(item, &url, err) < 0)
        return -1;
    return append_item(list, item, length - (item[length - 1] == '/'));
}

static int add_origin(void *list, const char *item, struct error *err)
{
    return strcmp(item, "*") ? add_url(list, item, err) : append_item(list, item, 1);
}

static int add_label(void *list, const char *item, struct error *err)
{
    if (*item == '=' || !strchr(item, '='))
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not a label; write KEY=VALUE", item);
    return append_item(list, item, strlen(item));
}

static int choose(const char *text, const char *const *choices, struct error *err)
{
    AUTO_BUFFER struct buffer names = {0};

    for (int i = 0; choices[i]; i++) {
        if (!strcasecmp(text, choices[i]))
            return i;
        buffer_printf(&names, "%s%s", i ? " " : "", choices[i]);
    }
    return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not a choice; %s", text,
                suggest(text, (char *)names.bytes).text);
}

/* Checks the text, and writes it to `out` in its plain form. */
static int parse_text(enum kind kind, const char *text, struct buffer *out, struct error *err)
{
    static const char *const escrow_modes[] = {"off", "async", "required", NULL};
    struct listen_address address;
    int mode = 0;

    switch (kind) {
    case KIND_URL:
        return add_url(out, text, err);
    case KIND_URLS:
        return list_each(text, add_url, out, err);
    case KIND_ORIGINS:
        return list_each(text, add_origin, out, err);
    case KIND_LABELS:
        return list_each(text, add_label, out, err);
    case KIND_ESCROW:
        mode = choose(text, escrow_modes, err);
        return mode < 0 ? -1 : append_item(out, escrow_modes[mode], strlen(escrow_modes[mode]));
    default:
        if (kind == KIND_LISTEN && listen_address_parse(text, &address, err) < 0)
            return -1;
        return append_item(out, text, strlen(text));
    }
}

static int parse_log_level(const char *text, enum log_level *ret_level, struct error *err)
{
    static const char *const names[] = {"error", "warning", "info", "debug", NULL};
    static const enum log_level levels[] = {LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO,
                                            LOG_LEVEL_DEBUG};
    int index = choose(text, names, err);

    if (index < 0)
        return -1;
    *ret_level = levels[index];
    return 0;
}

static int parse_number(const struct setting *setting, const char *text, uint64_t *ret_value,
                        struct error *err)
{
    if (setting->kind == KIND_COUNT && text[strspn(text, "0123456789")])
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not a whole number; use digits only",
                    text);
    if ((setting->kind == KIND_DURATION ? duration_parse : size_parse)(text, ret_value, err) < 0)
        return -1;
    if (*ret_value >= setting->min && *ret_value <= setting->max)
        return 0;
    if (setting->kind == KIND_SIZE)
        return fail(err, ERR_OUT_OF_RANGE, "%s is out of range; use %s to %s", text,
                    size_format(setting->min).text, size_format(setting->max).text);
    return fail(err, ERR_OUT_OF_RANGE, "%s is out of range; use %" PRIu64 " to %" PRIu64 "%s", text,
                setting->min, setting->max, setting->kind == KIND_DURATION ? " seconds" : "");
}

static int store_value(struct loader *loader, const struct setting *setting, const char *text,
                       struct error *err)
{
    void *field = field_of(loader->config, setting);
    AUTO_BUFFER struct buffer plain = {0};

    if (setting->kind == KIND_LOG_LEVEL)
        return parse_log_level(text, field, err);
    if (setting->kind > KIND_LOG_LEVEL)
        return parse_number(setting, text, field, err);
    if (parse_text(setting->kind, text, &plain, err) < 0)
        return -1;
    free(*(char **)field);
    *(char **)field =
        setting->kind == KIND_PATH ? loader_path(loader, text) : (char *)TAKE(plain.bytes);
    return 0;
}

static int refuse_key(const char *section, const char *key, struct error *err)
{
    AUTO_BUFFER struct buffer keys = {0};

    for (const struct setting *row = settings; row < settings + COUNT_OF(settings); row++) {
        if (!strcmp(row->key, key))
            return fail(err, ERR_INVALID_REQUEST, "this setting belongs under [%s]", row->section);
        if (!strcmp(row->section, section))
            buffer_printf(&keys, "%s%s", keys.size_bytes ? " " : "", row->key);
    }
    if (!*section)
        return fail(err, ERR_INVALID_REQUEST, "unknown setting, before any [section]");
    return fail(err, ERR_INVALID_REQUEST, "unknown setting in [%s]; %s", section,
                suggest(key, (char *)keys.bytes).text);
}

int settings_set(struct loader *loader, const char *section, const char *key, const char *text,
                 const char *origin, struct error *err)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (strcmp(settings[i].section, section) != 0 || strcmp(settings[i].key, key) != 0)
            continue;
        if (loader->origins[i] && loader->base_dir)
            return fail(err, ERR_INVALID_REQUEST, "already set at %s; keep only one",
                        loader->origins[i]);
        free(loader->origins[i]);
        loader->origins[i] = xstrdup(origin);
        return *text ? store_value(loader, &settings[i], text, err) : 0;
    }
    return refuse_key(section, key, err);
}

int settings_blame(const struct loader *loader, const void *field, struct error *err)
{
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        if (field_of(loader->config, &settings[i]) == field)
            error_prefix(err, "%s: %s", loader->origins[i] ? loader->origins[i] : "default",
                         settings[i].key);
    return -1;
}
