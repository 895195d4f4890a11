#include "daemon/ioctl/format.h"

#include "daemon/bands/software/software.h"
#include "daemon/base/units.h"
#include "daemon/disks/data.h"

static int check_blank(const struct operation *op, struct error *err)
{
    struct driver *driver = op->disk->driver;

    return op->call->options.overwrite ? 0 : driver->ops->check_blank(driver, err);
}

static int format(void *context, struct error *err)
{
    struct operation *op = context;
    struct driver *driver = op->disk->driver;
    const struct driver_info *info = &driver->info;
    struct software_geometry geometry = {
        .size_bytes = round_down(info->size_bytes - SOFTWARE_HEADER_BYTES, info->sector_bytes),
        .sector_bytes = info->sector_bytes,
        .slab_bytes = info->slab_bytes,
    };

    /* Checked again once owned, so that nobody can put a file system there in between. */
    if (driver->ops->own(driver, err) < 0 || check_blank(op, err) < 0 ||
        software_format(driver, &geometry, false, &op->call->progress, err) < 0 ||
        disk_reopen_provider(op->disk, err) < 0) {
        /* The driver may be owned by now, and would keep the device from everybody else. */
        disk_detach(op->disk, err);
        return -1;
    }
    struct error reread_err;
    if (op->call->options.overwrite && driver->ops->reread_partitions &&
        driver->ops->reread_partitions(driver, &reread_err) < 0)
        call_warn(op->call, "the kernel may still show old partitions: %s", reread_err.detail);
    return disk_view_refresh(op->disk, op->view, err);
}

static int check_formattable(struct operation *op, struct range whole, struct error *err)
{
    size_t key_bytes = op->request.key.size_bytes;

    if (op->call->options.adopt_scheme)
        return fail(err, ERR_INVALID_REQUEST, "adopt keeps a drive's data; it cannot also format");
    if (!op->call->options.format_confirmed)
        return fail(err, ERR_CONFIRMATION_REQUIRED,
                    "software bands format the disk, which destroys its data; to go ahead, set "
                    "confirm to \"%s\"",
                    op->disk->id);
    if (key_bytes && (key_bytes < SOFTWARE_MIN_KEY_BYTES || key_bytes > SOFTWARE_MAX_KEY_BYTES))
        return fail(err, ERR_INVALID_REQUEST, "the key has %zu bytes; it must have from %d to %d",
                    key_bytes, SOFTWARE_MIN_KEY_BYTES, SOFTWARE_MAX_KEY_BYTES);
    if (whole.length_bytes < 2 * SOFTWARE_HEADER_BYTES)
        return fail(err, ERR_OUT_OF_RANGE, "%s has %s; software bands need at least 2 MiB",
                    op->disk->id, size_format(whole.length_bytes).text);
    if (disk_claim(op->disk, &whole, 1, err) < 0)
        return -1;
    disk_release(op->disk);
    return check_blank(op, err);
}

int format_for_software_bands(struct operation *op, struct error *err)
{
    struct range whole = {0, op->disk->geometry.size_bytes};
    struct change change = {.action = "disk.format",
                            .disk_id = op->disk->id,
                            .summary = "format the disk for software bands",
                            .act = format,
                            .context = op,
                            .lost_ranges = &whole,
                            .lost_count = 1};

    if (check_formattable(op, whole, err) < 0)
        return -1;
    return call_perform(op->call, &change, err);
}
