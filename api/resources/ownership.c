/* /v1/disks/{d}/...: activating and reverting a disk, and its admin key. */
#include "api/resources/band_fields.h"
#include "api/resources/documents.h"
#include "api/routes.h"

static int submit_for_disk(struct request *request, const struct band_request *band_request,
                           struct error *err)
{
    if (band_submit(request->disk, &request->call, band_request, NULL, err) < 0)
        return -1;
    json_t *document = disk_document(request->disk);
    if (band_request->code == IOCTL_REVERT)
        add_receipt(document, &request->call);
    reply_json(request, 200, document);
    return 0;
}

static int take_provider(struct request *request, struct error *err)
{
    const char **provider = &request->call.options.provider;

    if (field_text(request->fields, "provider", provider, err) < 0)
        return -1;
    if (*provider && strcmp(*provider, "software") != 0 && strcmp(*provider, "opal") != 0)
        return fail(err, ERR_INVALID_REQUEST, "provider is \"%s\"; use software or opal",
                    *provider);
    return 0;
}

static int take_adoption(struct request *request, struct error *err)
{
    struct call_options *options = &request->call.options;
    bool adopt = false;

    if (field_bool(request->fields, "adopt", &adopt, err) < 0 ||
        field_text(request->fields, "scheme", &options->adopt_scheme, err) < 0)
        return -1;
    if (!adopt && options->adopt_scheme)
        return fail(err, ERR_INVALID_REQUEST, "scheme goes with \"adopt\": true");
    if (adopt && (!options->adopt_scheme || options->new_key_generated))
        return fail(err, ERR_INVALID_REQUEST,
                    "adopt needs the drive's admin password as key, and its scheme: raw, "
                    "sedutil-sha1 or sedutil-sha512");
    return 0;
}

static int activate_disk(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_ACTIVATE}};
    struct call_options *options = &request->call.options;

    if (take_provider(request, err) < 0 || take_new_key(request, "key", &keyed, err) < 0 ||
        take_adoption(request, err) < 0 ||
        field_bool(request->fields, "overwrite", &options->overwrite, err) < 0)
        return -1;
    /* The dispatcher judges this, since only it knows whether the disk needs formatting. */
    options->format_confirmed = require_confirmation(request, "", err) == 0;
    options->protect_global_band = true;
    keyed.request.has_key = true;
    keyed.request.key = keyed.request.new_key;
    return submit_for_disk(request, &keyed.request, err);
}

static int revert_disk(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_REVERT}};
    AUTO_SECRET struct secret *psid = NULL;

    if (take_provider(request, err) < 0 || take_current_key(request, &keyed, err) < 0 ||
        field_key(request->fields, "psid", &psid, err) < 0)
        return -1;
    if (psid && (keyed.key || !psid->size_bytes))
        return fail(err, ERR_INVALID_REQUEST, "give either a key or the PSID on the drive's label");
    if (psid)
        keyed.request = (struct band_request){IOCTL_REVERT, REVERT_PSID_AUTHKEY, .has_key = true,
                                              .key = secret_span(psid)};
    if (require_confirmation(request, "a revert destroys every band and all data", err) < 0)
        return -1;
    return submit_for_disk(request, &keyed.request, err);
}

static int rekey_admin(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_SET_SID}};

    if (take_current_key(request, &keyed, err) < 0 ||
        take_new_key(request, "new_key", &keyed, err) < 0)
        return -1;
    return submit_for_disk(request, &keyed.request, err);
}

static int import_admin_key(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {0};

    if (take_current_key(request, &keyed, err) < 0 ||
        (!keyed.key && field_require(request->fields, "key", err) < 0) ||
        dispatch_import_admin_key(request->disk, &request->call, keyed.request.key, err) < 0)
        return -1;
    reply_json(request, 200, disk_document(request->disk));
    return 0;
}

static int reset_attempts(struct request *request, struct error *err)
{
    if (dispatch_reset_attempts(request->disk, &request->call, err) < 0)
        return -1;
    reply_json(request, 200, disk_document(request->disk));
    return 0;
}

#define DISK "/v1/disks/{d}"

const struct route ownership_routes[] = {
    {"POST", DISK "/activate", "disk.activate", ROLE_ADMIN, LANE_DISK, activate_disk,
     "provider confirm overwrite adopt scheme " KEY_FIELDS},
    {"POST", DISK "/revert", "disk.revert", ROLE_ADMIN, LANE_DISK, revert_disk,
     "provider confirm psid " KEY_FIELDS},
    {"POST", DISK "/rekey-admin", "disk.rekey_admin", ROLE_ADMIN, LANE_DISK, rekey_admin,
     "new_key new_key_base64 " KEY_FIELDS},
    {"POST", DISK "/import-key", "disk.import_key", ROLE_ADMIN, LANE_DISK, import_admin_key,
     KEY_FIELDS},
    {"POST", DISK "/reset-attempts", "disk.reset_attempts", ROLE_ADMIN, LANE_DISK, reset_attempts},
    {0},
};
