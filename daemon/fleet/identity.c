#include "daemon/fleet/identity.h"

#include <ctype.h>
#include <sodium.h>
#include <string.h>

#include "daemon/base/text.h"
#include "daemon/fleet/labels.h"
#include "daemon/keys/master.h"

#define DEFAULT_PREFIX "/bandd"

static struct identity identity;

int identity_check_name(const char *name, struct error *err)
{
    bool valid = isalnum((unsigned char)*name) && strlen(name) <= FLEET_NAME_MAX_BYTES;
    char shown[64];

    for (const char *at = name; *at; at++)
        valid = valid && (isalnum((unsigned char)*at) || strchr("._-", *at));
    if (valid)
        return 0;
    text_copy_printable(shown, sizeof shown, name);
    return fail(err, ERR_INVALID_REQUEST,
                "\"%s\" is not a host name; use up to %d letters, digits, '.', '_' and '-', "
                "starting with a letter or digit",
                shown, FLEET_NAME_MAX_BYTES);
}

int identity_open(const struct config *config, struct error *err)
{
    char system_name[FLEET_NAME_MAX_BYTES + 1] = "";

    gethostname(system_name, sizeof system_name - 1);
    const char *name = config->fleet.name ? config->fleet.name : system_name;
    if (identity_check_name(name, err) < 0)
        return fail_within(err, "name in [fleet]");
    if (labels_parse(config->fleet.labels, &identity.labels, err) < 0)
        return fail_within(err, "labels in [fleet]");
    FORMAT(identity.name, "%s", name);

    AUTO_SECRET struct secret *id = master_host_key("fleet host id");
    sodium_bin2hex(identity.id, sizeof identity.id, id->bytes, FLEET_ID_BYTES);
    identity.prefix = xstrdup(config->fleet.prefix ? config->fleet.prefix : DEFAULT_PREFIX);
    for (size_t end = strlen(identity.prefix); end && identity.prefix[end - 1] == '/'; end--)
        identity.prefix[end - 1] = 0;
    return 0;
}

void identity_close(void)
{
    json_decref(identity.labels);
    free(identity.prefix);
    identity = (struct identity){0};
}

const struct identity *identity_get(void)
{
    return identity.prefix ? &identity : NULL;
}

char *identity_key(const char *folder, const char *name)
{
    return xasprintf("%s/%s/%s", identity.prefix, folder, name);
}
