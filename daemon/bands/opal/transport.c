#include "daemon/bands/opal/transport.h"

#include <errno.h>
#include <glob.h>
#include <linux/nvme_ioctl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "daemon/base/files.h"

enum {
    NVME_IDENTIFY = 0x06,
    NVME_SECURITY_SEND = 0x81,
    NVME_SECURITY_RECEIVE = 0x82,
};

#define IDENTIFY_CONTROLLER 1
#define IDENTIFY_BYTES 4096
#define SERIAL_OFFSET_BYTES 4 /* in both Identify Controller and VPD page 0x80 */
#define PROTOCOL_COM_ID_MANAGEMENT 2U
#define REQUEST_STACK_RESET 2
#define COM_ID_REQUEST_BYTES 512

static bool is_nvme(const struct driver *driver)
{
    return ioctl(driver->fd, NVME_IOCTL_ID) > 0;
}

static int admin_command(struct driver *driver, struct nvme_admin_cmd *command, const char *action,
                         struct error *err)
{
    int result = ioctl(driver->fd, NVME_IOCTL_ADMIN_CMD, command);

    if (result < 0)
        return fail_errno(err, errno, "cannot %s", action);
    if (result > 0)
        return fail(err, ERR_IO, "cannot %s: NVMe status 0x%x", action, (unsigned)result);
    return 0;
}

int opal_transport_reset_stack(struct driver *driver, uint16_t com_id, struct error *err)
{
    static const char action[] = "end an abandoned Opal session";
    uint8_t payload[COM_ID_REQUEST_BYTES] = {0};
    struct nvme_admin_cmd command = {
        .opcode = NVME_SECURITY_SEND,
        .addr = (uintptr_t)payload,
        .data_len = sizeof payload,
        .cdw10 = PROTOCOL_COM_ID_MANAGEMENT << 24 | (uint32_t)com_id << 8,
        .cdw11 = sizeof payload,
    };

    if (!is_nvme(driver))
        return fail(err, ERR_NOT_SUPPORTED, "cannot %s on a SATA drive; power-cycle it", action);
    put_be16(payload, com_id);
    put_be32(payload + 4, REQUEST_STACK_RESET);
    if (admin_command(driver, &command, action, err) < 0)
        return -1;
    /* The reply has to be collected; the next session shows whether the reset worked. */
    command.opcode = NVME_SECURITY_RECEIVE;
    return admin_command(driver, &command, action, err);
}

/* The caller frees the result. */
static char *sysfs_device_path(const struct driver *driver, const char *name)
{
    struct stat status = {0};

    fstat(driver->fd, &status);
    return xasprintf("/sys/dev/block/%u:%u/device/%s", major(status.st_rdev), minor(status.st_rdev),
                     name);
}

int opal_transport_serial_field(struct driver *driver, uint8_t ret_field[SERIAL_FIELD_BYTES],
                                struct error *err)
{
    AUTO_BUFFER struct buffer page = {0};

    if (is_nvme(driver)) {
        struct nvme_admin_cmd command = {.opcode = NVME_IDENTIFY,
                                         .addr = (uintptr_t)buffer_extend(&page, IDENTIFY_BYTES),
                                         .data_len = IDENTIFY_BYTES,
                                         .cdw10 = IDENTIFY_CONTROLLER};
        if (admin_command(driver, &command, "read the drive's serial number", err) < 0)
            return -1;
    } else {
        AUTO_FREE char *path = sysfs_device_path(driver, "vpd_pg80");
        if (file_read(path, IDENTIFY_BYTES, &page, err) < 0)
            return -1;
    }
    if (page.size_bytes < SERIAL_OFFSET_BYTES + SERIAL_FIELD_BYTES)
        return fail(err, ERR_NOT_SUPPORTED,
                    "the drive reports no 20-byte serial number; derive the key elsewhere and use "
                    "the scheme raw");
    memcpy(ret_field, page.bytes + SERIAL_OFFSET_BYTES, SERIAL_FIELD_BYTES);
    return 0;
}

size_t opal_transport_namespace_count(struct driver *driver)
{
    AUTO_FREE char *pattern = sysfs_device_path(driver, "nvme[0-9]*n[0-9]*");
    CLEANUP(globfree) glob_t found = {0};

    return glob(pattern, GLOB_NOSORT, NULL, &found) == 0 ? found.gl_pathc : 0;
}
