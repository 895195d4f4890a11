#include "daemon/bands/opal/keyring.h"

#include <errno.h>
#include <linux/keyctl.h>
#include <sys/syscall.h>

#include "daemon/base/bytes.h"
#include "daemon/base/files.h"

#define PROC_KEYS_LIMIT_BYTES (64 * MIB)

int opal_keyring_overwrite(struct error *err)
{
    static const uint8_t blank[UINT8_MAX]; /* what the kernel puts there at boot */
    AUTO_BUFFER struct buffer keys = {0};

    if (file_read("/proc/keys", PROC_KEYS_LIMIT_BYTES, &keys, err) < 0)
        return -1;
    /* No match means that this user could not have written the key either. */
    for (char *rest = (char *)keys.bytes, *line = NULL; (line = strsep(&rest, "\n"));) {
        if (!strstr(line, " user      opal-boot-pin: "))
            continue;
        if (syscall(SYS_keyctl, KEYCTL_UPDATE, strtol(line, NULL, 16), blank, sizeof blank) < 0)
            return fail_errno(err, errno, "keyctl failed");
    }
    return 0;
}
