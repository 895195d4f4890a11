#include "daemon/bands/software/disk.h"

#include <inttypes.h>

#include "daemon/bands/software/copies.h"
#include "daemon/bands/software/secrets.h"
#include "daemon/base/text.h"

void sw_disk_update_volume(struct sw_disk *disk)
{
    struct volume_band bands[MAX_BAND_COUNT];
    struct band_table table;

    sw_state_table(disk->state, &table);
    for (size_t i = 0; i < table.count; i++) {
        const struct band *band = &table.bands[i];

        /* In doubt, a write might go under a media key that a restart would not find. */
        bands[i] = (struct volume_band){.range = band->location.range};
        if (disk->in_doubt)
            continue;
        bands[i].media_key = sw_state_media_key(disk->state, band->id);
        bands[i].readable = band->security.read_lock != LOCK_LOCKED;
        bands[i].writable = band->security.write_lock != LOCK_LOCKED;
    }
    volume_set_bands(disk->provider.volume, bands, table.count);
}

int sw_disk_settle(struct sw_disk *disk, struct error *err)
{
    if (!disk->in_doubt)
        return 0;
    int outcome = sw_copy_repair(disk->driver->fd, disk->doubtful_copy,
                                 buffer_span(&disk->state->image), err);

    disk->in_doubt = outcome < 0;
    sw_disk_update_volume(disk);
    return outcome < 0 ? fail_within(err, "the disk is closed until its header can be written") : 0;
}

int sw_disk_begin(struct sw_disk *disk, struct sw_state **ret_next, struct error *err)
{
    if (!disk->state->keys)
        return fail(err, ERR_FOREIGN_OWNER,
                    "this host lacks the secrets of disk %s; import its admin key or a band's key, "
                    "or restore a backup",
                    disk->provider.uid);
    if (sw_disk_settle(disk, err) < 0)
        return -1;
    *ret_next = sw_state_clone(disk->state);
    return 0;
}

/* Encodes next->image. Returns false if the disk already holds exactly that header. */
static bool encode_change(const struct sw_state *now, struct sw_state *next)
{
    const uint8_t *header_key = sw_state_header_key(next);

    sw_header_encode(&next->header, header_key, now->image.size_bytes, &next->image);
    if (span_equal(buffer_span(&next->image), buffer_span(&now->image)))
        return false;
    next->header.sequence++;
    sw_header_encode(&next->header, header_key, sw_header_used_bytes(&now->header), &next->image);
    return true;
}

/* Nobody knows what a failed write left, so that copy is rewritten from the other. */
static int recover(struct sw_disk *disk, size_t copy, struct error *err)
{
    disk->in_doubt = true;
    disk->doubtful_copy = copy;
    return sw_disk_settle(disk, err);
}

int sw_disk_commit(struct sw_disk *disk, struct sw_state **next, struct error *err)
{
    bool changed = encode_change(disk->state, *next);
    struct span image = buffer_span(&(*next)->image);
    struct sw_state *previous = disk->state;
    AUTO_HEADER struct sw_header parsed = {0};
    struct error second;

    if (sw_header_parse(image, &parsed, &second) < 0)
        return fail(err, ERR_INVALID_REQUEST, "the header cannot hold that: %s", second.detail);
    if (changed && disk->driver->ops->verify(disk->driver, err) < 0)
        return -1;
    if (changed && sw_copy_write(disk->driver->fd, 0, image, err) < 0) {
        recover(disk, 0, &second);
        return -1;
    }
    /* From here on a restart finds the new header, so the only way is forward. */
    disk->state = *next;
    *next = previous;
    if (changed && sw_copy_write(disk->driver->fd, 1, image, &second) < 0) {
        if (recover(disk, 1, err) < 0)
            return -1;
        FORMAT(disk->provider.warning, "a header write worked only at the second try: %s",
               second.detail);
        return 0;
    }
    sw_disk_update_volume(disk);
    return 0;
}

int sw_check_room(const struct driver *driver, const struct software_geometry *geometry,
                  struct error *err)
{
    uint64_t needed_bytes = SOFTWARE_HEADER_BYTES + geometry->size_bytes;

    if (driver->info.size_bytes < needed_bytes)
        return fail(err, ERR_OUT_OF_RANGE,
                    "%s has %" PRIu64 " bytes, but the header and the data need %" PRIu64,
                    driver->info.path, driver->info.size_bytes, needed_bytes);
    return 0;
}

static int load_state(struct driver *driver, struct sw_state **ret_state, struct error *err)
{
    AUTO_COPIES struct sw_copies copies = {0};
    AUTO_SECRET struct secret *header_key = NULL;
    AUTO_SECRET struct secret *host_key = NULL;
    size_t chosen = 0;

    sw_copies_read(driver->fd, &copies);
    if (sw_copies_choose(&copies, NULL, &chosen, err) < 0 ||
        sw_secrets_load(sw_header_uid(&copies.copy[chosen].header).text, &header_key, &host_key,
                        err) < 0)
        return -1;
    if (header_key && sw_copies_choose(&copies, header_key->bytes, &chosen, err) < 0)
        return -1;
    const struct sw_copy *copy = &copies.copy[chosen];

    if (sw_check_room(driver, &copy->header.geometry, err) < 0 ||
        (header_key && sw_copies_reconcile(driver, &copies, chosen, err) < 0))
        return -1;
    *ret_state =
        sw_state_new(&copy->header, buffer_span(&copy->image),
                     header_key ? header_key->bytes : NULL, host_key ? host_key->bytes : NULL);
    return 0;
}

int software_open(struct driver *driver, struct provider **ret_provider, struct error *err)
{
    struct sw_state *state = NULL;

    if (driver->ops->own(driver, err) < 0)
        return -1;
    if (load_state(driver, &state, err) < 0)
        return fail_within(err, "%s", driver->info.path);
    struct sw_disk *disk = xcalloc(1, sizeof *disk);
    const struct software_geometry *geometry = &state->header.geometry;

    disk->driver = driver;
    disk->state = state;
    disk->provider = (struct provider){
        .ops = &sw_provider_ops,
        .data_offset_bytes = SOFTWARE_HEADER_BYTES,
        .size_bytes = geometry->size_bytes,
        .sector_bytes = geometry->sector_bytes,
        .slab_bytes = geometry->slab_bytes,
        .volume =
            volume_new(driver, SOFTWARE_HEADER_BYTES, geometry->size_bytes, geometry->sector_bytes),
    };
    FORMAT(disk->provider.uid, "%s", sw_header_uid(&state->header).text);
    sw_disk_update_volume(disk);
    *ret_provider = &disk->provider;
    return 0;
}

int software_export_header(struct provider *provider, struct buffer *out, struct error *err)
{
    struct sw_disk *disk = (struct sw_disk *)provider;

    if (sw_disk_settle(disk, err) < 0)
        return -1;
    buffer_append(out, disk->state->image.bytes, disk->state->image.size_bytes);
    return 0;
}
