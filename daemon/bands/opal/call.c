#include "daemon/bands/opal/call.h"

#include <errno.h>
#include <sodium.h>
#include <sys/ioctl.h>

#include "daemon/bands/opal/transport.h"
#include "daemon/base/fault.h"
#include "daemon/base/log.h"

#define BUSY_RETRIES 3
#define BUSY_PAUSE_US 100000

enum {
    TCG_NOT_AUTHORIZED = 0x01,
    TCG_SP_BUSY = 0x03,
    TCG_SP_FAILED = 0x04,
    TCG_SP_DISABLED = 0x05,
    TCG_NO_SESSIONS = 0x07,
    TCG_NO_SPACE = 0x09,
    TCG_INVALID_PARAMETER = 0x0C,
    TCG_MALFUNCTION = 0x0F,
    TCG_LOCKED_OUT = 0x12,
    TCG_FAILED = 0x3F,
};

#define NVME_STATUS_TYPE(status) (((status) >> 8) & 7)
#define NVME_TYPE_PATH 3

static bool is_busy(int result)
{
    return result == TCG_SP_BUSY || result == TCG_NO_SESSIONS;
}

/*
 * The kernel passes on NVMe statuses in the same way as TCG ones, so only these few count as a
 * refusal. 0x06 is left out: it is "frozen" to one and "internal error" to the other.
 */
static const char *refusal_name(int result)
{
    switch (result) {
    case TCG_SP_FAILED:
        return "security provider failed";
    case TCG_SP_DISABLED:
        return "security provider disabled";
    case TCG_NO_SPACE:
        return "insufficient space";
    case TCG_INVALID_PARAMETER:
        return "invalid parameter";
    case TCG_MALFUNCTION:
        return "drive malfunction";
    case TCG_FAILED:
        return "general failure";
    default:
        return NULL;
    }
}

static int fail_unanswered(struct opal_device *device, int result, int errno_value,
                           const char *action, struct error *err)
{
    bool link_down = result > 0 ? NVME_STATUS_TYPE(result) == NVME_TYPE_PATH
                                : errno_value == EINTR || errno_value == EAGAIN ||
                                      errno_value == ENODEV || errno_value == ENXIO;

    device->outcome = OPAL_OUTCOME_UNKNOWN;
    if (link_down)
        return fail(err, ERR_DISK_UNAVAILABLE,
                    "cannot %s: the link to the drive is down; retry when it is back", action);
    if (result < 0)
        return fail_errno(err, errno_value, "cannot %s", action);
    return fail(err, ERR_IO, "cannot %s: the drive gave status 0x%x; see the kernel log", action,
                (unsigned)result);
}

int opal_call_failed(struct opal_device *device, int result, int errno_value, const char *action,
                     struct error *err)
{
    device->outcome = is_busy(result) ? OPAL_OUTCOME_NOT_TRIED : OPAL_OUTCOME_REFUSED;
    device->no_such_object = result == TCG_NOT_AUTHORIZED || result == TCG_INVALID_PARAMETER;
    if (is_busy(result))
        return fail(err, ERR_BUSY,
                    "cannot %s: the drive is busy with another Opal session; retry, and "
                    "power-cycle the drive if that lasts",
                    action);
    if (result == TCG_NOT_AUTHORIZED)
        return fail(err, ERR_WRONG_KEY, "cannot %s: the drive refused the key", action);
    if (result == TCG_LOCKED_OUT)
        return fail(err, ERR_LOCKED_OUT,
                    "cannot %s: after too many wrong keys the drive refuses even the right one; "
                    "power-cycle the drive",
                    action);
    if (refusal_name(result))
        return fail(err, ERR_IO, "cannot %s: the drive answered \"%s\" (Opal status 0x%02x)",
                    action, refusal_name(result), (unsigned)result);
    return fail_unanswered(device, result, errno_value, action, err);
}

/* A session that we abandoned would keep the drive busy until it next loses power. */
static void make_room(struct opal_device *device)
{
    struct error why;

    if (!device->session_abandoned) {
        usleep(BUSY_PAUSE_US);
        return;
    }
    if (opal_transport_reset_stack(device->driver, device->features.com_id, &why) < 0)
        log_warning("%s: %s", device->driver->info.path, why.detail);
}

static int run(struct opal_device *device, const struct opal_call *call, struct error *err)
{
    device->outcome = OPAL_OUTCOME_NOT_TRIED;
    device->no_such_object = false;
    if (call->fault_point && fault_point(call->fault_point, err) < 0)
        return -1;

    int result = ioctl(device->driver->fd, call->request, call->argument);
    for (int retry = 0; is_busy(result) && retry < BUSY_RETRIES; retry++) {
        make_room(device);
        result = ioctl(device->driver->fd, call->request, call->argument);
    }
    int errno_value = result < 0 ? errno : 0;
    if (result == 0 || (result < 0 && errno_value == call->benign_errno)) {
        device->outcome = OPAL_OUTCOME_DONE;
        return result < 0;
    }
    opal_call_failed(device, result, errno_value, call->action, err);
    if (device->outcome == OPAL_OUTCOME_UNKNOWN)
        device->session_abandoned = true;
    return -1;
}

int opal_call(struct opal_device *device, struct opal_call call, struct error *err)
{
    int result = run(device, &call, err);

    sodium_memzero(call.argument, call.wipe_bytes);
    return result;
}
