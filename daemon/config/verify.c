/* What can be known to be wrong without starting. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>

#include "daemon/auth/credentials.h"
#include "daemon/config/address.h"
#include "daemon/config/settings.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/labels.h"

/* The directory is writable, or can be made. */
static int check_directory(const char *path, struct error *err)
{
    AUTO_FREE char *copy = xstrdup(path);
    char *existing = copy;
    struct stat status;

    while (stat(existing, &status) < 0) {
        if (errno != ENOENT)
            return fail_errno(err, errno, "cannot use %s", path);
        existing = dirname(existing);
    }
    if (!S_ISDIR(status.st_mode))
        return fail_errno(err, ENOTDIR, "cannot use %s", path);
    if (faccessat(AT_FDCWD, existing, W_OK | X_OK, AT_EACCESS) < 0)
        return fail_errno(err, errno, "cannot write in %s", existing);
    return 0;
}

static int check_file(const char *path, struct error *err)
{
    struct stat status;

    if (stat(path, &status) < 0 || faccessat(AT_FDCWD, path, R_OK, AT_EACCESS) < 0)
        return fail_errno(err, errno, "cannot read %s", path);
    return S_ISDIR(status.st_mode) ? fail_errno(err, EISDIR, "cannot read %s", path) : 0;
}

static int check_paths(const struct loader *loader, struct error *err)
{
    struct config *config = loader->config;
    char **directories[] = {&config->state_dir, &config->nbd.socket_dir};
    char **files[] = {&config->tls.certificate, &config->tls.key,
                      &config->tls.client_ca,   &config->keys.recovery_public_key,
                      &config->fleet.ca,        &config->fleet.certificate,
                      &config->fleet.key,       &config->fleet.password_file};

    for (size_t i = 0; i < COUNT_OF(directories); i++)
        if (*directories[i] && check_directory(*directories[i], err) < 0)
            return settings_blame(loader, directories[i], err);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (*files[i] && check_file(*files[i], err) < 0)
            return settings_blame(loader, files[i], err);
    /* Only the key store knows whether a missing master key may be created. */
    if (config->keys.master_key_file && check_file(config->keys.master_key_file, err) < 0 &&
        err->errno_value != ENOENT)
        return settings_blame(loader, &config->keys.master_key_file, err);
    return 0;
}

static int check_combinations(const struct loader *loader, struct error *err)
{
    const struct config *c = loader->config;
    bool escrows = c->fleet.escrow && strcmp(c->fleet.escrow, "off") != 0;
    const struct {
        bool broken;
        const void *field;
        const char *remedy;
    } rules[] = {
        {c->tls.certificate && !c->tls.key, &c->tls.certificate, "also set key"},
        {c->tls.key && !c->tls.certificate, &c->tls.key, "also set certificate"},
        {c->client_count && !c->tls.client_ca, &c->tls.client_ca,
         "[client] sections need this setting under [tls]"},
        {c->keys.master_key_file && c->keys.master_key_command, &c->keys.master_key_command,
         "master_key_file is set too; keep only one"},
        {c->keys.master_key_credential && (c->keys.master_key_file || c->keys.master_key_command),
         &c->keys.master_key_credential,
         "another source of the master key is set too; keep only one"},
        {c->nbd.group && !getgrnam(c->nbd.group), &c->nbd.group, "this host has no such group"},
        {c->limits.body_bytes > c->limits.request_memory_bytes, &c->limits.request_memory_bytes,
         "this is less than body_size; raise it, or lower body_size"},
        {c->disk_count > c->limits.disks, &c->limits.disks, "more disks than this are configured"},
        {c->fleet.certificate && !c->fleet.key, &c->fleet.certificate, "also set key"},
        {c->fleet.key && !c->fleet.certificate, &c->fleet.key, "also set certificate"},
        {c->fleet.user && !c->fleet.password_file, &c->fleet.user, "also set password_file"},
        {c->fleet.password_file && !c->fleet.user, &c->fleet.password_file, "also set user"},
        {escrows && !c->fleet.etcd, &c->fleet.escrow, "also set etcd"},
        {escrows && !c->keys.recovery_public_key, &c->fleet.escrow,
         "also set recovery_public_key under [keys]"},
    };

    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        if (rules[i].broken) {
            error_set(err, ERR_INVALID_REQUEST, "%s", rules[i].remedy);
            return settings_blame(loader, rules[i].field, err);
        }
    }
    return 0;
}

static int check_tls(const struct loader *loader, struct error *err)
{
    const struct config *config = loader->config;
    struct url url;

    if (!config->tls.certificate && !config->tls.client_ca)
        return 0;
    if (url_parse(config->listen, &url, err) < 0)
        return -1;
    if (!url.tls) {
        error_set(err, ERR_INVALID_REQUEST, "the [tls] settings need an https:// URL");
        return settings_blame(loader, &config->listen, err);
    }
    AUTO(credentials_unref) struct credentials *credentials = credentials_new();

    if (config->tls.certificate &&
        credentials_set_identity(credentials, config->tls.certificate, config->tls.key, err) < 0)
        return settings_blame(loader, &config->tls.certificate, err);
    if (config->tls.client_ca && credentials_set_trust(credentials, config->tls.client_ca, err) < 0)
        return settings_blame(loader, &config->tls.client_ca, err);
    return 0;
}

/* A lone daemon never reads these. */
static int check_fleet(const struct loader *loader, struct error *err)
{
    const struct config *config = loader->config;
    AUTO_JSON json_t *labels = NULL;

    if (!config->fleet.etcd)
        return 0;
    if (config->fleet.name && identity_check_name(config->fleet.name, err) < 0)
        return settings_blame(loader, &config->fleet.name, err);
    if (labels_parse(config->fleet.labels, &labels, err) < 0)
        return settings_blame(loader, &config->fleet.labels, err);
    return 0;
}

int loader_verify(const struct loader *loader, struct error *err)
{
    if (check_combinations(loader, err) < 0 || check_paths(loader, err) < 0 ||
        check_fleet(loader, err) < 0)
        return -1;
    return check_tls(loader, err);
}
