/* Recognising a header, and putting one on a device that has none. */
#include <sodium.h>

#include "daemon/bands/software/copies.h"
#include "daemon/bands/software/secrets.h"
#include "daemon/base/fault.h"

int software_probe(struct driver *driver, bool *ret_found, struct error *err)
{
    AUTO_COPIES struct sw_copies copies = {0};

    sw_copies_read(driver->fd, &copies);
    *ret_found = false;
    for (size_t i = 0; i < SW_COPY_COUNT; i++)
        *ret_found |= sw_image_has_magic(buffer_span(&copies.copy[i].image));
    for (size_t i = 0; i < SW_COPY_COUNT && !*ret_found; i++)
        if (copies.copy[i].fault.code == ERR_IO) {
            *err = copies.copy[i].fault;
            return fail_within(err, "%s", driver->info.path);
        }
    return 0;
}

/* Runs to the end of the device, where a backup GPT or a RAID superblock may lie. */
static int zero_device(struct driver *driver, struct progress *progress, struct error *err)
{
    uint64_t end_bytes = driver->info.size_bytes;
    uint64_t step_bytes = driver->info.trim_step_bytes;

    progress->done_bytes = 0;
    progress->total_bytes = end_bytes - SOFTWARE_HEADER_BYTES;
    if (sw_copies_wipe(driver->fd, err) < 0)
        return -1;
    for (uint64_t at = SOFTWARE_HEADER_BYTES; at < end_bytes;) {
        uint64_t next = min_u64(round_down(at, step_bytes) + step_bytes, end_bytes);

        if (driver->ops->write_zeroes(driver, (struct range){at, next - at}, true, err) < 0 ||
            progress_step(progress, next - at, err) < 0)
            return -1;
        at = next;
    }
    return fault_point("format.zeroed", err) < 0 ? -1 : driver->ops->flush(driver, err);
}

static struct sw_state *new_blank_state(const struct software_geometry *geometry)
{
    AUTO_SECRET struct secret *keys = secret_random(2 * SW_KEY_BYTES);
    struct sw_header header = {.sequence = 1, .geometry = *geometry};

    randombytes_buf(header.uuid, sizeof header.uuid);
    return sw_state_new(&header, (struct span){0}, keys->bytes, keys->bytes + SW_KEY_BYTES);
}

int software_format(struct driver *driver, const struct software_geometry *geometry, bool is_zeroed,
                    struct progress *progress, struct error *err)
{
    AUTO_STATE struct sw_state *state = new_blank_state(geometry);
    struct sw_uid uid = sw_header_uid(&state->header);
    struct progress unwatched = {0};
    struct error ignored;

    if (sw_geometry_check(geometry, err) < 0 || sw_check_room(driver, geometry, err) < 0 ||
        driver->ops->own(driver, err) < 0 || sw_state_reset(state, err) < 0)
        return -1;
    sw_header_encode(&state->header, sw_state_header_key(state), 0, &state->image);
    /* The secrets go first, so that a keystore which refuses them costs no data. */
    if (sw_secrets_store(uid.text, sw_state_header_key(state), sw_state_host_key(state), err) < 0 ||
        keystore_await_escrow(uid.text, err) < 0 ||
        (!is_zeroed && zero_device(driver, progress ? progress : &unwatched, err) < 0)) {
        keystore_destroy_disk(uid.text, &ignored);
        return -1;
    }
    return sw_copies_install(driver->fd, buffer_span(&state->image), err);
}

static bool are_of_another_disk(const struct sw_copies *damaged, const struct sw_header *backup)
{
    const uint8_t *a = sw_image_likely_uuid(buffer_span(&damaged->copy[0].image));
    const uint8_t *b = sw_image_likely_uuid(buffer_span(&damaged->copy[1].image));

    return a && b && !memcmp(a, b, SW_UUID_BYTES) && memcmp(a, backup->uuid, SW_UUID_BYTES);
}

static int check_restorable(struct driver *driver, const struct sw_header *backup,
                            struct error *err)
{
    AUTO_COPIES struct sw_copies copies = {0};
    bool has_remains = false;

    sw_copies_read(driver->fd, &copies);
    for (size_t i = 0; i < SW_COPY_COUNT; i++) {
        const struct sw_copy *copy = &copies.copy[i];

        if (!copy->fault.code)
            return fail(err, ERR_CONFLICT,
                        "%s has an intact header (disk %s), which a backup must not replace",
                        driver->info.path, sw_header_uid(&copy->header).text);
        if (copy->fault.code == ERR_NOT_SUPPORTED)
            return fail(err, ERR_NOT_SUPPORTED, "%s: %s", driver->info.path, copy->fault.detail);
        has_remains |= sw_image_has_magic(buffer_span(&copy->image));
    }
    if (are_of_another_disk(&copies, backup))
        return fail(err, ERR_IDENTITY_CHANGED,
                    "the damaged header on %s is not that of disk %s; check the device, and zero "
                    "its first MiB if it is the right one",
                    driver->info.path, sw_header_uid(backup).text);
    /* With no trace of a header, this may be the wrong device altogether. */
    return has_remains ? 0 : driver->ops->check_blank(driver, err);
}

int software_restore_header(struct driver *driver, struct span header, bool dry_run,
                            struct error *err)
{
    AUTO_HEADER struct sw_header parsed = {0};

    if (sw_header_parse(header, &parsed, err) < 0)
        return fail_within(err, "the backed-up header");
    header.size_bytes = sw_image_length_bytes(header);
    if (sw_check_room(driver, &parsed.geometry, err) < 0 ||
        check_restorable(driver, &parsed, err) < 0)
        return -1;
    if (dry_run)
        return 0;
    return driver->ops->own(driver, err) < 0 ? -1 : sw_copies_install(driver->fd, header, err);
}
