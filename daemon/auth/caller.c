#include "daemon/auth/caller.h"

#include <string.h>
#include <strings.h>

const struct caller caller_daemon = {.name = "daemon", .role = ROLE_ADMIN};

static const char *const role_names[] = {"none", "viewer", "operator", "admin"};

const char *role_name(enum role role)
{
    return role_names[role];
}

int role_parse(const char *text, enum role *ret_role, struct error *err)
{
    for (enum role role = ROLE_VIEWER; role <= ROLE_ADMIN; role++) {
        if (!strcasecmp(text, role_names[role])) {
            *ret_role = role;
            return 0;
        }
    }
    return fail(err, ERR_INVALID_REQUEST, "\"%s\" is not a role; use viewer, operator or admin",
                text);
}

/* jansson counts atomically, but first reads the count plainly, which is a data race. */
static pthread_mutex_t scope_mutex = PTHREAD_MUTEX_INITIALIZER;

json_t *scope_ref(json_t *disks)
{
    if (!disks)
        return NULL;
    HOLD(&scope_mutex);
    return json_incref(disks);
}

void scope_unref(json_t *disks)
{
    if (!disks)
        return;
    HOLD(&scope_mutex);
    json_decref(disks);
}

bool caller_sees_disk(const struct caller *caller, const char *disk_id)
{
    for (size_t i = 0; i < json_array_size(caller->disks); i++)
        if (!strcmp(json_string_value(json_array_get(caller->disks, i)), disk_id))
            return true;
    return !caller->disks;
}

int caller_authorise(const struct caller *caller, enum role needed, const char *disk_id,
                     struct error *err)
{
    if (caller->role < needed)
        return fail(err, ERR_FORBIDDEN, "this needs the role %s, and %s has the role %s",
                    role_name(needed), caller->name, role_name(caller->role));
    if (disk_id && !caller_sees_disk(caller, disk_id))
        return fail(err, ERR_FORBIDDEN, "%s is limited to other disks than %s", caller->name,
                    disk_id);
    if (!disk_id && caller->disks)
        return fail(err, ERR_FORBIDDEN,
                    "this concerns the whole host, and %s is limited to some disks", caller->name);
    return 0;
}
