#include "daemon/bands/software/secrets.h"

#include <inttypes.h>
#include <sodium.h>

#include "daemon/bands/software/copies.h"

int sw_secrets_store(const char *uid, const uint8_t *header_key, const uint8_t *host_key,
                     struct error *err)
{
    if (keystore_put(uid, KEY_SLOT_HOST, (struct span){host_key, SW_KEY_BYTES}, err) < 0)
        return -1;
    return keystore_put(uid, KEY_SLOT_HEADER, (struct span){header_key, SW_KEY_BYTES}, err);
}

static int load_secret(const char *uid, int32_t slot, struct secret **ret_key, struct error *err)
{
    if (keystore_load(uid, slot, KEY_CURRENT, ret_key, err) < 0)
        return -1;
    if (*ret_key && (*ret_key)->size_bytes != SW_KEY_BYTES)
        return fail(err, ERR_CORRUPT, "a stored secret of disk %s has the wrong length", uid);
    return 0;
}

int sw_secrets_load(const char *uid, struct secret **ret_header_key, struct secret **ret_host_key,
                    struct error *err)
{
    if (load_secret(uid, KEY_SLOT_HEADER, ret_header_key, err) < 0)
        return -1;
    return load_secret(uid, KEY_SLOT_HOST, ret_host_key, err);
}

/* `header` may be another than the state's. */
static int open_wrap(const struct sw_state *state, const struct sw_header *header, int32_t slot,
                     struct span key, struct sw_plain *plain, struct error *err)
{
    const struct sw_wrap *wrap = &header->admin_wrap;
    struct sw_binding binding = sw_bind_admin(header);

    if (slot != KEY_SLOT_ADMIN) {
        const struct sw_slot *band = sw_header_band(header, (uint32_t)slot);

        if (!band || !header->activated)
            return fail(err, ERR_NOT_FOUND, "there is no band %" PRId32, slot);
        wrap = &band->key_wrap;
        binding = sw_bind_key(header, band);
    }
    if (!key.size_bytes && sw_state_open_as_host(state, wrap, binding, plain))
        return 0;
    return sw_wrap_open(wrap, binding, key, NULL, plain, err);
}

/* `plain` was opened from a header that nothing has authenticated yet. */
static int authenticate(const struct sw_disk *disk, int32_t slot, struct span key,
                        struct sw_plain *plain, struct sw_copies *copies, size_t *ret_chosen,
                        struct error *err)
{
    sw_copies_read(disk->driver->fd, copies);
    if (sw_copies_choose(copies, plain->header_key, ret_chosen, err) < 0)
        return -1;
    const struct sw_copy *copy = &copies->copy[*ret_chosen];

    if (span_equal(buffer_span(&copy->image), buffer_span(&disk->state->image)))
        return 0;
    /* The key has so far opened a forged copy, which may have carried a replaced wrap. */
    return open_wrap(disk->state, &copy->header, slot, key, plain, err);
}

static bool same_geometry(const struct software_geometry *a, const struct software_geometry *b)
{
    return a->size_bytes == b->size_bytes && a->sector_bytes == b->sector_bytes &&
           a->slab_bytes == b->slab_bytes;
}

/* Replaces a state without keys. Every band was locked in that, so this closes none. */
static int use_secrets(struct sw_disk *disk, const struct sw_copies *copies, size_t chosen,
                       const uint8_t *header_key, const uint8_t *host_key, struct error *err)
{
    const struct sw_copy *copy = &copies->copy[chosen];

    if (!same_geometry(&copy->header.geometry, &disk->state->header.geometry))
        return fail(err, ERR_CORRUPT, "a forged header copy gave the wrong size; restart bandd");
    if (sw_copies_reconcile(disk->driver, copies, chosen, err) < 0)
        return -1;
    sw_state_free(disk->state);
    disk->state = sw_state_new(&copy->header, buffer_span(&copy->image), header_key, host_key);
    sw_disk_update_volume(disk);
    return 0;
}

static int derive_secrets(struct sw_disk *disk, int32_t slot, struct span key,
                          struct sw_plain *plain, struct error *err)
{
    AUTO_COPIES struct sw_copies copies = {0};
    AUTO_SECRET struct secret *new_host_key = secret_random(SW_KEY_BYTES);
    const uint8_t *host_key = slot == KEY_SLOT_ADMIN ? plain->payload : new_host_key->bytes;
    size_t chosen = 0;

    if (authenticate(disk, slot, key, plain, &copies, &chosen, err) < 0 ||
        sw_secrets_store(disk->provider.uid, plain->header_key, host_key, err) < 0)
        return -1;
    return use_secrets(disk, &copies, chosen, plain->header_key, host_key, err);
}

/*
 * A host that began with a band's key made its own host key. The admin key brings the older one.
 * The admin wrap keeps its wrapping key, so whoever could open it still reaches all that moves.
 */
static int merge_host_keys(struct sw_disk *disk, struct sw_plain *admin, struct error *err)
{
    const uint8_t *host_key = sw_state_host_key(disk->state);

    if (sodium_memcmp(admin->payload, host_key, SW_KEY_BYTES) == 0)
        return 0;
    AUTO_STATE struct sw_state *next = sw_state_clone(disk->state);

    sw_state_take_over(next, admin->payload);
    memcpy(admin->payload, host_key, SW_KEY_BYTES);
    sw_wrap_reseal(&next->header.admin_wrap, sw_bind_admin(&next->header), admin);
    return sw_disk_commit(disk, &next, err);
}

int sw_disk_unwrap(struct sw_disk *disk, int32_t slot, struct span key, struct sw_plain *plain,
                   struct error *err)
{
    if (sw_disk_settle(disk, err) < 0 ||
        open_wrap(disk->state, &disk->state->header, slot, key, plain, err) < 0)
        return -1;
    if (!disk->state->keys)
        return derive_secrets(disk, slot, key, plain, err);
    return slot == KEY_SLOT_ADMIN ? merge_host_keys(disk, plain, err) : 0;
}

int sw_disk_check_key(struct sw_disk *disk, int32_t slot, struct span key, struct error *err)
{
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();
    AUTO_COPIES struct sw_copies copies = {0};
    size_t chosen = 0;

    if (sw_disk_settle(disk, err) < 0 ||
        open_wrap(disk->state, &disk->state->header, slot, key, plain, err) < 0)
        return -1;
    return disk->state->keys ? 0 : authenticate(disk, slot, key, plain, &copies, &chosen, err);
}

static int use_restored_secrets(struct sw_disk *disk, struct error *err)
{
    AUTO_COPIES struct sw_copies copies = {0};
    AUTO_SECRET struct secret *header_key = NULL;
    AUTO_SECRET struct secret *host_key = NULL;
    size_t chosen = 0;

    if (sw_secrets_load(disk->provider.uid, &header_key, &host_key, err) < 0)
        return -1;
    if (!header_key || !host_key)
        return 0;
    sw_copies_read(disk->driver->fd, &copies);
    if (sw_copies_choose(&copies, header_key->bytes, &chosen, err) < 0)
        return -1;
    return use_secrets(disk, &copies, chosen, header_key->bytes, host_key->bytes, err);
}

static int append_spare(void *keys, const char *disk_uid, const struct key_record *record,
                        struct span key, struct error *err)
{
    if (record->state == KEY_SPARE && key.size_bytes == SW_KEY_BYTES)
        buffer_append(keys, key.bytes, key.size_bytes);
    return 0;
}

/*
 * What a spare key opens stays under it: moved to our key without the admin wrap's knowledge, it
 * would be out of reach of the other host and of its backups.
 */
static int reach_stranded_keys(struct sw_disk *disk, struct error *err)
{
    const struct sw_header *header = &disk->state->header;
    AUTO_PLAIN struct sw_plain *admin = sw_plain_new();
    AUTO_BUFFER struct buffer spares = {0};

    if (keystore_visit_slot(disk->provider.uid, KEY_SLOT_HOST, append_spare, &spares, err) < 0)
        return -1;
    if (spares.size_bytes) {
        sw_state_set_spare_host_keys(disk->state, buffer_span(&spares));
        sw_disk_update_volume(disk);
    }
    /* The default admin key, too, may lead to another host's key. */
    if (!sw_state_has_stranded_keys(disk->state) ||
        !sw_state_open_as_host(disk->state, &header->admin_wrap, sw_bind_admin(header), admin))
        return 0;
    return merge_host_keys(disk, admin, err);
}

int sw_secrets_reload(struct sw_disk *disk, struct error *err)
{
    if (sw_disk_settle(disk, err) < 0 ||
        (!disk->state->keys && use_restored_secrets(disk, err) < 0))
        return -1;
    if (!disk->state->keys || !sw_state_has_stranded_keys(disk->state))
        return 0;
    return reach_stranded_keys(disk, err);
}
