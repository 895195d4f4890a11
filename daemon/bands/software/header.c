/* Finding things in a header. header_codec.c turns it into bytes and back. */
#include "daemon/bands/software/header.h"

#include <inttypes.h>

#include "daemon/base/text.h"

void sw_header_clear(struct sw_header *header)
{
    if (header->slots)
        explicit_bzero(header->slots, header->slot_count * sizeof *header->slots);
    free(header->slots);
    *header = (struct sw_header){0};
}

struct sw_uid sw_header_uid(const struct sw_header *header)
{
    AUTO_FREE char *hex = hex_encode((struct span){header->uuid, SW_UUID_BYTES});
    struct sw_uid uid;

    FORMAT(uid.text, "sw:%s", hex);
    return uid;
}

struct sw_slot *sw_header_slot(const struct sw_header *header, uint32_t id)
{
    for (size_t i = 0; i < header->slot_count; i++)
        if (header->slots[i].id == id)
            return &header->slots[i];
    return NULL;
}

struct sw_slot *sw_header_band(const struct sw_header *header, uint32_t id)
{
    struct sw_slot *slot = sw_header_slot(header, id);

    return slot && !slot->retired ? slot : NULL;
}

struct sw_slot *sw_header_reset_slot(struct sw_header *header, uint32_t id)
{
    size_t at = 0;

    while (at < header->slot_count && header->slots[at].id < id)
        at++;
    if (at == header->slot_count || header->slots[at].id != id) {
        header->slots = xreallocarray(header->slots, header->slot_count + 1, sizeof *header->slots);
        memmove(&header->slots[at + 1], &header->slots[at],
                (header->slot_count++ - at) * sizeof *header->slots);
    }
    header->slots[at] = (struct sw_slot){.id = id};
    return &header->slots[at];
}

void sw_header_table(const struct sw_header *header, struct band_table *ret_table)
{
    ret_table->count = 0;
    for (size_t i = 0; i < header->slot_count; i++) {
        const struct sw_slot *slot = &header->slots[i];

        if (!slot->retired)
            ret_table->bands[ret_table->count++] = (struct band){.id = slot->id,
                                                                 .location = slot->location,
                                                                 .security = slot->security,
                                                                 .key_serial = slot->key_serial};
    }
    ret_table->bands[0].location.range = (struct range){0, header->geometry.size_bytes};
}

struct sw_binding sw_bind_key(const struct sw_header *header, const struct sw_slot *slot)
{
    return (struct sw_binding){header->uuid, SW_PURPOSE_BAND, slot->id, slot->location.range};
}

/* Without the location, which an erased slot lacks. */
struct sw_binding sw_bind_host(const struct sw_header *header, const struct sw_slot *slot)
{
    return (struct sw_binding){header->uuid, SW_PURPOSE_HOST, slot->id};
}

struct sw_binding sw_bind_admin(const struct sw_header *header)
{
    return (struct sw_binding){header->uuid, SW_PURPOSE_ADMIN};
}

bool sw_slot_needs_host_wrap(const struct sw_slot *slot)
{
    return slot->retired || slot->security.read_lock == LOCK_ALWAYS_UNLOCKED ||
           slot->security.write_lock == LOCK_ALWAYS_UNLOCKED;
}

int sw_geometry_check(const struct software_geometry *geometry, struct error *err)
{
    uint32_t sector_bytes = geometry->sector_bytes;

    /* The sizes that dm-crypt accepts. */
    if (!is_power_of_two(sector_bytes) || sector_bytes < 512 || sector_bytes > 4096)
        return fail(err, ERR_INVALID_REQUEST,
                    "the sector size is %" PRIu32 "; it must be 512, 1024, 2048 or 4096",
                    sector_bytes);
    if (!geometry->size_bytes || geometry->size_bytes > INT64_MAX - SOFTWARE_HEADER_BYTES)
        return fail(err, ERR_OUT_OF_RANGE, "a disk cannot have %" PRIu64 " bytes",
                    geometry->size_bytes);
    if (geometry->size_bytes % sector_bytes)
        return fail(err, ERR_MISALIGNED,
                    "the size %" PRIu64 " is not a multiple of the %" PRIu32 "-byte sector",
                    geometry->size_bytes, sector_bytes);
    if (!geometry->slab_bytes || geometry->slab_bytes > INT64_MAX ||
        geometry->slab_bytes % sector_bytes)
        return fail(err, ERR_MISALIGNED,
                    "the slab size %" PRIu64 " is not a positive multiple of the %" PRIu32
                    "-byte sector",
                    geometry->slab_bytes, sector_bytes);
    return 0;
}
