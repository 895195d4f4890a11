/* /v1/disks/{d}/bands/{b}/...: locking, unlocking, rekeying and erasing a band. */
#include "api/resources/band_fields.h"
#include "api/routes.h"

/* Submits the request for the band that {b} names, and answers with that band. */
static int submit_for_band(struct request *request, struct band_request *band_request,
                           const struct band *band, struct error *err)
{
    band_request->band_id = band->id;
    if (band_submit(request->disk, &request->call, band_request, NULL, err) < 0)
        return -1;
    return reply_band(request, 200, band->id, err);
}

/* One of the two set to true means only that one; set to false, only the other. */
static int choose_locks(const json_t *fields, bool *ret_read, bool *ret_write, struct error *err)
{
    *ret_read = *ret_write = false;
    if (field_bool(fields, "read", ret_read, err) < 0 ||
        field_bool(fields, "write", ret_write, err) < 0)
        return -1;
    if (!*ret_read && !*ret_write) {
        *ret_read = !field_present(fields, "read");
        *ret_write = !field_present(fields, "write");
    }
    if (!*ret_read && !*ret_write)
        return fail(err, ERR_INVALID_REQUEST, "read and write are both false; set one to true");
    return 0;
}

static int set_locks(struct request *request, enum lock_state state, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_SET_BAND_SECURITY, .has_security = true}};
    struct band band;
    bool read = false;
    bool write = false;

    if (choose_locks(request->fields, &read, &write, err) < 0 ||
        take_current_key(request, &keyed, err) < 0 || find_band(request, &band, err) < 0)
        return -1;
    keyed.request.security = band.security;
    if (read)
        keyed.request.security.read_lock = state;
    if (write)
        keyed.request.security.write_lock = state;
    return submit_for_band(request, &keyed.request, &band, err);
}

static int lock_band(struct request *request, struct error *err)
{
    return set_locks(request, LOCK_LOCKED, err);
}

static int unlock_band(struct request *request, struct error *err)
{
    bool persistent = false;

    if (field_bool(request->fields, "persistent", &persistent, err) < 0)
        return -1;
    return set_locks(request, persistent ? LOCK_ALWAYS_UNLOCKED : LOCK_UNLOCKED, err);
}

static int rekey_band(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_SET_BAND_SECURITY}};
    struct band band;

    if (take_current_key(request, &keyed, err) < 0 ||
        take_new_key(request, "new_key", &keyed, err) < 0 || find_band(request, &band, err) < 0)
        return -1;
    return submit_for_band(request, &keyed.request, &band, err);
}

static int erase_band(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_ERASE_BAND}};
    struct band band;

    request->call.options.keep_label = true;
    if (take_new_key(request, "new_key", &keyed, err) < 0 || find_band(request, &band, err) < 0 ||
        require_confirmation(request, "erasing a band destroys its data for good", err) < 0)
        return -1;
    return submit_for_band(request, &keyed.request, &band, err);
}

/* A request that changes nothing still has its key checked, and the context has it stored. */
static int import_band_key(struct request *request, struct error *err)
{
    AUTO_KEYED struct keyed_request keyed = {{IOCTL_SET_BAND_SECURITY}};
    struct band band;

    request->call.options.store_key = true;
    if (take_current_key(request, &keyed, err) < 0 ||
        (!keyed.key && field_require(request->fields, "key", err) < 0) ||
        find_band(request, &band, err) < 0)
        return -1;
    return submit_for_band(request, &keyed.request, &band, err);
}

#define BAND "/v1/disks/{d}/bands/{b}"

const struct route band_key_routes[] = {
    {"POST", BAND "/lock", "band.lock", ROLE_OPERATOR, LANE_DISK, lock_band,
     "read write store_key " KEY_FIELDS},
    {"POST", BAND "/unlock", "band.unlock", ROLE_OPERATOR, LANE_DISK, unlock_band,
     "read write persistent store_key " KEY_FIELDS},
    {"POST", BAND "/rekey", "band.rekey", ROLE_OPERATOR, LANE_DISK, rekey_band,
     KEY_FIELDS " " NEW_KEY_FIELDS},
    {"POST", BAND "/erase", "band.erase", ROLE_ADMIN, LANE_DISK, erase_band,
     "confirm " NEW_KEY_FIELDS},
    {"POST", BAND "/import-key", "band.import_key", ROLE_OPERATOR, LANE_DISK, import_band_key,
     KEY_FIELDS},
    {0},
};
