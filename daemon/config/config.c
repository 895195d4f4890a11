#include "daemon/config/config.h"

#include <ctype.h>
#include <fnmatch.h>
#include <pwd.h>
#include <string.h>
#include <sys/stat.h>

#include "daemon/base/text.h"
#include "daemon/config/settings.h"
#include "daemon/config/suggest.h"

#define VALUE_FLAGS "--config --state-dir --listen --disk --log-level"
#define PLAIN_FLAGS "--check-config --help --version"

struct flag {
    char name[64];
    const char *value;
};

const char *config_usage(void)
{
    return "  --config FILE      read settings from an INI file; flags override it\n"
           "  --state-dir DIR    where keys, tokens and virtual disks are kept (default:\n"
           "                     /var/lib/bandd for root, else ~/.local/state/bandd)\n"
           "  --listen URL       default https://127.0.0.1:7443; http:// on loopback only;\n"
           "                     port 0 picks a free one, which DIR/url then names\n"
           "  --disk ID=PATH     manage a block device or file; PATH may also be wwid:WWID\n"
           "                     or serial:SERIAL; repeat for more disks\n"
           "  --log-level LEVEL  error, warning, info (default) or debug\n"
           "  --check-config     check the settings and exit, changing nothing\n"
           "  --help             print this text\n"
           "  --version          print the version\n";
}

int disk_id_check(const char *id, struct error *err)
{
    static const char kernel_names[] =
        "@(@(sd|vd|xvd)[a-z]?([a-z])*([0-9])|nvme+([0-9])?(n+([0-9]))?(p+([0-9]))|"
        "@(loop|md|nbd|mmcblk|pmem|sr|zram|dm-)+([0-9])?(p+([0-9])))";
    size_t length = 0;

    while (isalnum((unsigned char)id[length]) ||
           (length && id[length] && strchr("._-", id[length])))
        length++;
    if (!length || id[length] || length > DISK_ID_MAX_BYTES)
        return fail(err, ERR_INVALID_REQUEST,
                    "\"%.80s\" is not a disk id; use 1 to %d letters, digits, '.', '_' and '-', "
                    "starting with a letter or digit",
                    id, DISK_ID_MAX_BYTES);
    if (fnmatch(kernel_names, id, FNM_EXTMATCH) == 0)
        return fail(err, ERR_INVALID_REQUEST,
                    "\"%s\" is a kernel name, which may mean another drive after a reboot; choose "
                    "an id of your own, such as data0",
                    id);
    return 0;
}

static const char *home_directory(void)
{
    const char *home = getenv("HOME");
    const struct passwd *user = home && *home ? NULL : getpwuid(geteuid());

    return user ? user->pw_dir : home ? home : "";
}

char *loader_path(const struct loader *loader, const char *text)
{
    if (*text == '/')
        return xstrdup(text);
    if (!strncmp(text, "~/", 2))
        return xasprintf("%s%s", home_directory(), text + 1);
    AUTO_FREE char *working = loader->base_dir ? NULL : getcwd(NULL, 0);
    const char *base = loader->base_dir ? loader->base_dir : working ? working : ".";

    while (!strncmp(text, "./", 2))
        text += 2;
    return xasprintf("%s/%s", strcmp(base, "/") ? base : "", text);
}

int loader_add_disk(struct loader *loader, const char *id, const char *selector, struct error *err)
{
    struct config *config = loader->config;
    bool is_path = strncmp(selector, "wwid:", 5) != 0 && strncmp(selector, "serial:", 7) != 0;
    AUTO_FREE char *resolved = is_path ? loader_path(loader, selector) : xstrdup(selector);
    struct stat status;

    if (disk_id_check(id, err) < 0)
        return -1;
    if (!is_path && !strchr(selector, ':')[1])
        return fail(err, ERR_INVALID_REQUEST, "the value after \"%s\" is missing", selector);
    if (is_path && stat(resolved, &status) == 0 && S_ISDIR(status.st_mode))
        return fail(err, ERR_INVALID_REQUEST, "%s is a directory; name a block device or a file",
                    resolved);
    for (const struct config_disk *disk = config->disks;
         disk && disk < config->disks + config->disk_count; disk++) {
        if (!strcmp(disk->id, id))
            return fail(err, ERR_INVALID_REQUEST, "the id %s is given twice; keep only one", id);
        if (!strcmp(disk->selector, resolved))
            return fail(err, ERR_INVALID_REQUEST, "%s is already disk %s", resolved, disk->id);
    }
    config->disks = xreallocarray(config->disks, config->disk_count + 1, sizeof *config->disks);
    config->disks[config->disk_count++] = (struct config_disk){xstrdup(id), TAKE(resolved)};
    return 0;
}

static char *default_state_dir(void)
{
    const char *from_systemd = getenv("STATE_DIRECTORY");
    const char *state_home = getenv("XDG_STATE_HOME");

    if (from_systemd && *from_systemd)
        return xasprintf("%.*s", (int)strcspn(from_systemd, ":"), from_systemd);
    if (geteuid() == 0)
        return xstrdup("/var/lib/bandd");
    if (state_home && *state_home == '/')
        return xasprintf("%s/bandd", state_home);
    return xasprintf("%s/.local/state/bandd", home_directory());
}

/* Reads "--name value" or "--name=value" at *index, and moves past it. */
static int read_flag(int argc, char **argv, int *index, struct flag *ret_flag, struct error *err)
{
    const char *word = argv[(*index)++];
    const char *equals = strchr(word, '=');

    FORMAT(ret_flag->name, "%.*s", (int)strcspn(word, "="), word);
    if (!strcmp(word, "-h"))
        FORMAT(ret_flag->name, "--help");
    ret_flag->value = equals ? equals + 1 : NULL;
    if (names_contain(PLAIN_FLAGS, ret_flag->name))
        return equals ? fail(err, ERR_INVALID_REQUEST, "%s takes no value", ret_flag->name) : 0;
    if (!names_contain(VALUE_FLAGS, ret_flag->name))
        return fail(err, ERR_INVALID_REQUEST, "unknown argument \"%s\"; %s", word,
                    suggest(ret_flag->name, VALUE_FLAGS " " PLAIN_FLAGS).text);
    if (!equals && *index < argc && strncmp(argv[*index], "--", 2) != 0)
        ret_flag->value = argv[(*index)++];
    if (!ret_flag->value || !*ret_flag->value)
        return fail(err, ERR_INVALID_REQUEST, "%s needs a value; see --help", ret_flag->name);
    return 0;
}

static int apply_disk_flag(struct loader *loader, const char *value, struct error *err)
{
    AUTO_FREE char *id = xstrdup(value);
    char *selector = strchr(id, '=');

    if (!selector || !selector[1])
        return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not of the form ID=PATH", value);
    *selector = 0;
    return loader_add_disk(loader, id, selector + 1, err);
}

static int apply_flag(struct loader *loader, const struct flag *flag, struct error *err)
{
    static const char *const keys[][2] = {
        {"--state-dir", "state_dir"}, {"--listen", "listen"}, {"--log-level", "log_level"}};

    if (!strcmp(flag->name, "--disk"))
        return apply_disk_flag(loader, flag->value, err);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (!strcmp(flag->name, keys[i][0]))
            return settings_set(loader, "daemon", keys[i][1], flag->value, flag->name, err);
    return 0;
}

/* The flags that must be known before the file is read. */
static int scan_flags(int argc, char **argv, const char **ret_file,
                      enum config_request *ret_request, struct error *err)
{
    struct flag flag;

    for (int index = 1; index < argc && *ret_request <= CONFIG_CHECK;) {
        if (read_flag(argc, argv, &index, &flag, err) < 0)
            return -1;
        if (!strcmp(flag.name, "--config") && *ret_file)
            return fail(err, ERR_INVALID_REQUEST, "--config is given twice; keep only one");
        if (!strcmp(flag.name, "--config"))
            *ret_file = flag.value;
        else if (!strcmp(flag.name, "--check-config"))
            *ret_request = CONFIG_CHECK;
        else if (!flag.value)
            *ret_request = strcmp(flag.name, "--help") ? CONFIG_VERSION : CONFIG_HELP;
    }
    return 0;
}

/* Only a warning: a drive may be plugged in later. */
static void warn_of_absent_disks(const struct config *config)
{
    for (size_t i = 0; i < config->disk_count; i++)
        if (config->disks[i].selector[0] == '/' && access(config->disks[i].selector, F_OK) < 0)
            log_warning("disk %s: %s does not exist", config->disks[i].id,
                        config->disks[i].selector);
}

static int load(struct loader *loader, int argc, char **argv, enum config_request *ret_request,
                struct error *err)
{
    const char *file = NULL;
    struct flag flag;

    if (scan_flags(argc, argv, &file, ret_request, err) < 0)
        return -1;
    if (*ret_request > CONFIG_CHECK)
        return 0;
    if (file && loader_read_file(loader, file, err) < 0)
        return -1;
    for (int index = 1; index < argc;)
        if (read_flag(argc, argv, &index, &flag, err) < 0 || apply_flag(loader, &flag, err) < 0)
            return fail_within(err, "%s", flag.name);
    if (!loader->config->state_dir)
        loader->config->state_dir = default_state_dir();
    if (*ret_request == CONFIG_CHECK)
        warn_of_absent_disks(loader->config);
    return loader_verify(loader, err);
}

int config_load(int argc, char **argv, struct config *ret_config, enum config_request *ret_request,
                struct error *err)
{
    struct loader loader = {ret_config};

    *ret_config = (struct config){0};
    *ret_request = CONFIG_RUN;
    settings_set_defaults(ret_config);
    int result = load(&loader, argc, argv, ret_request, err);

    for (size_t i = 0; i < COUNT_OF(loader.origins); i++)
        free(loader.origins[i]);
    if (result < 0)
        config_clear(ret_config);
    return result;
}

void config_clear(struct config *config)
{
    settings_clear(config);
    for (size_t i = 0; i < config->disk_count; i++) {
        free(config->disks[i].id);
        free(config->disks[i].selector);
    }
    for (size_t i = 0; i < config->client_count; i++) {
        free(config->clients[i].common_name);
        json_decref(config->clients[i].disks);
    }
    free(config->disks);
    free(config->clients);
    *config = (struct config){0};
}
