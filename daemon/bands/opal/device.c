#include "daemon/bands/opal/device.h"

#include <errno.h>

#include "daemon/bands/opal/call.h"
#include "daemon/bands/opal/uapi.h"

#define DISCOVERY_BYTES 2048
#define DATASTORE_UID "\x00\x00\x10\x01" /* and four zeros */
/* No drive has this user, so a login in its name costs nobody a try. */
#define NOBODY 255

#define CALL(device, err, code, structure, ...) \
    opal_call(device, (struct opal_call){code, &(structure), sizeof(structure), __VA_ARGS__}, err)

static void put_key(struct opal_key *out, struct span key, uint32_t id)
{
    out->lr = (uint8_t)id;
    out->key_len = (uint8_t)min_u64(key.size_bytes, UINT8_MAX);
    if (out->key_len)
        memcpy(out->key, key.bytes, out->key_len);
}

/* An ioctl that exists faults on its NULL argument before anything reaches the drive. */
static int probe(const struct opal_device *device, unsigned long request)
{
    return ioctl(device->driver->fd, request, NULL) < 0 ? errno : 0;
}

int opal_device_check_kernel(struct opal_device *device, struct error *err)
{
    int errno_value = probe(device, IOC_OPAL_LOCK_UNLOCK);

    if (errno_value == EACCES || errno_value == EPERM)
        return fail(err, ERR_NOT_SUPPORTED, "Opal needs CAP_SYS_ADMIN; give it to the daemon");
    if (errno_value != EFAULT)
        return fail(err, ERR_NOT_SUPPORTED,
                    "the drive offers no TCG Opal that Linux can reach (that takes an NVMe or "
                    "SATA drive and CONFIG_BLK_SED_OPAL); use software bands");
    if (probe(device, IOC_OPAL_GET_LR_STATUS) != EFAULT ||
        probe(device, IOC_OPAL_DISCOVERY) != EFAULT)
        return fail(err, ERR_NOT_SUPPORTED,
                    "this kernel lacks IOC_OPAL_GET_LR_STATUS or IOC_OPAL_DISCOVERY, so nothing "
                    "could be read back from the Opal drive; use Linux 6.6 or later");
    return 0;
}

bool opal_device_can_set_sid_key(struct opal_device *device)
{
    return probe(device, IOC_OPAL_SET_SID_PW) == EFAULT;
}

int opal_device_discover(struct opal_device *device, struct error *err)
{
    uint8_t reply[DISCOVERY_BYTES] = {0};
    struct opal_discovery request = {(uintptr_t)reply, sizeof reply};
    int result = ioctl(device->driver->fd, IOC_OPAL_DISCOVERY, &request);

    /* A positive result is a length or an NVMe status; only a length is also in the reply. */
    if (result > 0 && (size_t)result <= sizeof reply && get_be32(reply) == (uint32_t)result)
        return opal_features_parse((struct span){reply, (size_t)result}, &device->features, err);
    opal_call_failed(device, result, errno, "read the drive's Opal features", err);
    bool taken_for_tcg = device->outcome != OPAL_OUTCOME_UNKNOWN;
    device->outcome = OPAL_OUTCOME_NOT_TRIED;
    if (taken_for_tcg) /* no TCG status comes without a session */
        return fail(err, ERR_IO, "cannot read the drive's Opal features: NVMe status 0x%x",
                    (unsigned)result);
    return -1;
}

int opal_device_take_ownership(struct opal_device *device, struct span key, struct error *err)
{
    struct opal_key request = {0};

    put_key(&request, key, 0);
    return CALL(device, err, IOC_OPAL_TAKE_OWNERSHIP, request, "take ownership",
                "opal.take_ownership");
}

int opal_device_activate(struct opal_device *device, struct span sid_key, struct error *err)
{
    /* The list of ranges is unused, but may not be empty. */
    struct opal_lr_act request = {.num_lrs = 1};
    bool active = device->features.locking_enabled;

    put_key(&request.key, sid_key, 0);
    /* ENODEV follows a good login to an active drive. */
    int result = CALL(device, err, IOC_OPAL_ACTIVATE_LSP, request, "log in as the drive's owner",
                      active ? NULL : "opal.activate", active ? ENODEV : 0);
    return result < 0 ? -1 : 0;
}

int opal_device_revert(struct opal_device *device, struct span key, bool key_is_psid,
                       struct error *err)
{
    struct opal_key request = {0};

    put_key(&request, key, 0);
    return CALL(device, err, key_is_psid ? IOC_OPAL_PSID_REVERT_TPR : IOC_OPAL_REVERT_TPR, request,
                key_is_psid ? "revert with the PSID" : "revert", "opal.revert");
}

int opal_device_set_sid_key(struct opal_device *device, struct span key, struct span new_key,
                            struct error *err)
{
    struct opal_new_pw request = {0};

    put_key(&request.session.opal_key, key, 0);
    put_key(&request.new_user_pw.opal_key, new_key, 0);
    return CALL(device, err, IOC_OPAL_SET_SID_PW, request, "change the owner (SID) key",
                "opal.set_sid_key");
}

static enum lock_state effective_lock(bool enabled, bool set)
{
    if (!enabled)
        return LOCK_ALWAYS_UNLOCKED;
    return set ? LOCK_LOCKED : LOCK_UNLOCKED;
}

/* Both reads return 1 for EINVAL. */
static int read_status(struct opal_device *device, struct opal_login login, uint32_t id,
                       struct opal_lr_status *ret_status, struct error *err)
{
    *ret_status = (struct opal_lr_status){.session.who = login.authority};
    put_key(&ret_status->session.opal_key, login.key, id);
    return opal_call(device,
                     (struct opal_call){IOC_OPAL_GET_LR_STATUS, ret_status,
                                        sizeof ret_status->session, "read a locking range",
                                        .benign_errno = EINVAL},
                     err);
}

static int read_datastore(struct opal_device *device, struct span admin_key, struct range range,
                          uintptr_t address, struct error *err)
{
    struct opal_read_write_table request = {.data = address,
                                            .table_uid = DATASTORE_UID,
                                            .offset = range.offset_bytes,
                                            .size = range.length_bytes,
                                            .flags = OPAL_TABLE_READ};

    put_key(&request.key, admin_key, 0);
    return CALL(device, err, IOC_OPAL_GENERIC_TABLE_RW, request, "read the DataStore", NULL,
                EINVAL);
}

/*
 * The kernel also gives EINVAL for a reply that it cannot parse. It means something about the
 * request only if it comes again after this session has worked.
 */
static int check_sessions_work(struct opal_device *device, struct span admin_key, struct error *err)
{
    uint8_t bytes[2];
    int result = read_datastore(device, admin_key, (struct range){0, 2}, (uintptr_t)bytes, err);

    return result > 0 ? opal_call_failed(device, -1, EBADMSG, "talk to the drive", err) : result;
}

int opal_device_get_range(struct opal_device *device, struct opal_login login, uint32_t id,
                          struct opal_range *ret_range, struct error *err)
{
    const struct driver_info *info = &device->driver->info;
    struct opal_lr_status status;
    int result = read_status(device, login, id, &status, err);

    if (result > 0 && login.authority == OPAL_AUTHORITY_ADMIN)
        result = check_sessions_work(device, login.key, err) < 0
                     ? -1
                     : read_status(device, login, id, &status, err);
    if (result < 0)
        return -1;
    device->session_abandoned = false;
    if (result > 0) {
        *ret_range = (struct opal_range){{0, 0}, LOCK_LOCKED, LOCK_UNLOCKED, OPAL_BITS_UNKNOWN};
        return 0;
    }

    struct range blocks = {status.range_start, status.range_length};
    if (id == GLOBAL_BAND_ID || blocks.length_bytes == 0)
        blocks = (struct range){0, 0};
    if (!range_fits(blocks, info->size_bytes / info->sector_bytes))
        return fail(err, ERR_CORRUPT,
                    "locking range %u ends past the disk; mend it with the tool that made it", id);
    *ret_range = (struct opal_range){
        {blocks.offset_bytes * info->sector_bytes, blocks.length_bytes * info->sector_bytes},
        effective_lock(status.RLE, status.l_state == OPAL_LK),
        effective_lock(status.WLE, status.l_state != OPAL_RW),
        (enum opal_bits)status.l_state,
    };
    return 0;
}

int opal_device_set_range(struct opal_device *device, struct span admin_key, uint32_t id,
                          const struct opal_range *range, struct error *err)
{
    uint32_t sector_bytes = device->driver->info.sector_bytes;
    struct opal_user_lr_setup request = {
        .range_start = range->extent.offset_bytes / sector_bytes,
        .range_length = range->extent.length_bytes / sector_bytes,
        .RLE = range->read_lock != LOCK_ALWAYS_UNLOCKED,
        .WLE = range->write_lock != LOCK_ALWAYS_UNLOCKED,
    };

    put_key(&request.session.opal_key, admin_key, id);
    return CALL(device, err, IOC_OPAL_LR_SETUP, request, "set up the locking range",
                "opal.set_range");
}

int opal_device_set_bits(struct opal_device *device, struct span admin_key, uint32_t id,
                         enum opal_bits bits, struct error *err)
{
    struct opal_lock_unlock request = {.l_state = bits};

    /* This ioctl alone reuses the last session's numbers, which a discovery clears. */
    if (opal_device_discover(device, err) < 0)
        return -1;
    put_key(&request.session.opal_key, admin_key, id);
    return CALL(device, err, IOC_OPAL_LOCK_UNLOCK, request, "set the locks", "opal.set_locks");
}

int opal_device_replace_media_key(struct opal_device *device, struct span admin_key, uint32_t id,
                                  struct error *err)
{
    struct opal_session_info request = {0};

    put_key(&request.opal_key, admin_key, id);
    return CALL(device, err, IOC_OPAL_SECURE_ERASE_LR, request, "replace the media key",
                "opal.replace_media_key");
}

static int grant_bit(struct opal_device *device, struct span admin_key, uint32_t user, uint32_t id,
                     uint32_t which, struct error *err)
{
    struct opal_lock_unlock request = {.session.who = user, .l_state = which};

    put_key(&request.session.opal_key, admin_key, id);
    return CALL(device, err, IOC_OPAL_ADD_USR_TO_LR, request, "give the range to its user",
                "opal.grant");
}

int opal_device_grant(struct opal_device *device, struct span admin_key, uint32_t user, uint32_t id,
                      struct error *err)
{
    struct opal_session_info request = {.who = user};

    put_key(&request.opal_key, admin_key, id);
    if (CALL(device, err, IOC_OPAL_ACTIVATE_USR, request, "enable the range's user",
             "opal.enable_user") < 0)
        return -1;
    /* Here OPAL_RO stands for the read lock, and OPAL_RW for the write lock. */
    if (grant_bit(device, admin_key, user, id, OPAL_RO, err) < 0)
        return -1;
    return grant_bit(device, admin_key, user, id, OPAL_RW, err);
}

int opal_device_set_key(struct opal_device *device, struct span admin_key, struct opal_login login,
                        struct error *err)
{
    struct opal_new_pw request = {.new_user_pw.who = login.authority};

    /* The kernel would install an empty key, and then refuse every login with it. */
    if (login.key.size_bytes == 0)
        return fail(err, ERR_INTERNAL, "an Opal key cannot be empty");
    put_key(&request.session.opal_key, admin_key, 0);
    put_key(&request.new_user_pw.opal_key, login.key, 0);
    /* EACCES: the drive took the key, but only root may copy it to the keyring. */
    int result = CALL(device, err, IOC_OPAL_SET_PW, request, "set the key", "opal.set_key", EACCES);
    return result < 0 ? -1 : 0;
}

int opal_device_set_mbr_done(struct opal_device *device, struct span admin_key, struct error *err)
{
    struct opal_mbr_done request = {.done_flag = OPAL_MBR_DONE};

    put_key(&request.key, admin_key, 0);
    return CALL(device, err, IOC_OPAL_MBR_DONE, request, "hide the shadow MBR", "opal.mbr_done");
}

/* NOLINTBEGIN(readability-non-const-parameter): the kernel writes through `bytes`. */
int opal_device_read_datastore(struct opal_device *device, struct span admin_key,
                               uint64_t offset_bytes, uint8_t *bytes, size_t size_bytes,
                               struct error *err)
{
    struct range range = {offset_bytes, size_bytes};
    int result = read_datastore(device, admin_key, range, (uintptr_t)bytes, err);

    if (result > 0)
        result = check_sessions_work(device, admin_key, err) < 0
                     ? -1
                     : read_datastore(device, admin_key, range, (uintptr_t)bytes, err);
    if (result > 0)
        return fail(err, ERR_OUT_OF_RANGE, "the drive's DataStore is too small");
    return result;
}
/* NOLINTEND(readability-non-const-parameter) */

int opal_device_write_datastore(struct opal_device *device, struct span admin_key, const char *step,
                                uint64_t offset_bytes, struct span bytes, struct error *err)
{
    struct opal_read_write_table request = {.data = (uintptr_t)bytes.bytes,
                                            .table_uid = DATASTORE_UID,
                                            .offset = offset_bytes,
                                            .size = bytes.size_bytes,
                                            .flags = OPAL_TABLE_WRITE};

    put_key(&request.key, admin_key, 0);
    return CALL(device, err, IOC_OPAL_GENERIC_TABLE_RW, request, "write the DataStore", step);
}

int opal_device_save_for_resume(struct opal_device *device, struct span admin_key, uint32_t id,
                                enum opal_bits bits, struct error *err)
{
    struct opal_lock_unlock request = {.l_state = bits};
    uint16_t flags = bits == OPAL_BITS_LOCKED ? 0 : LOCK_FLAG_SAVE_FOR_LOCK;

    /*
     * Nothing deletes a saved request, so a locked range gets one that cannot log in. Not so with
     * a shadow MBR: the kernel then also presents each saved key as the admin's, at a try apiece.
     */
    if (bits == OPAL_BITS_LOCKED && !device->features.mbr_enabled) {
        request.session.who = NOBODY;
        admin_key = (struct span){0};
    }
    put_key(&request.session.opal_key, admin_key, id);
    memcpy((uint8_t *)&request + LOCK_FLAGS_OFFSET, &flags, sizeof flags);
    return CALL(device, err, IOC_OPAL_SAVE, request, "save the locks for resume");
}
