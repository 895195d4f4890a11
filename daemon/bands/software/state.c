#include "daemon/bands/software/state.h"

#include <sodium.h>

static size_t media_key_offset_bytes(uint32_t id)
{
    return 2 * SW_KEY_BYTES + (size_t)id * MEDIA_KEY_BYTES;
}

const uint8_t *sw_state_header_key(const struct sw_state *state)
{
    return state->keys ? state->keys->bytes : NULL;
}

const uint8_t *sw_state_host_key(const struct sw_state *state)
{
    return state->keys ? state->keys->bytes + SW_KEY_BYTES : NULL;
}

const uint8_t *sw_state_media_key(const struct sw_state *state, uint32_t id)
{
    return state->has_media_key[id] ? state->keys->bytes + media_key_offset_bytes(id) : NULL;
}

/* The keys share one allocation that grows with the ids, so most disks lock a single page. */
static void keep_media_key(struct sw_state *state, uint32_t id, const uint8_t *media_key)
{
    if (state->keys->size_bytes < media_key_offset_bytes(id + 1)) {
        AUTO_SECRET struct secret *smaller = state->keys;

        state->keys = secret_new(media_key_offset_bytes(id + 1));
        memcpy(state->keys->bytes, smaller->bytes, smaller->size_bytes);
    }
    memcpy(state->keys->bytes + media_key_offset_bytes(id), media_key, MEDIA_KEY_BYTES);
    state->has_media_key[id] = true;
}

static void forget_media_key(struct sw_state *state, uint32_t id)
{
    if (state->has_media_key[id])
        sodium_memzero(state->keys->bytes + media_key_offset_bytes(id), MEDIA_KEY_BYTES);
    state->has_media_key[id] = false;
}

bool sw_state_open_as_host(const struct sw_state *state, const struct sw_wrap *wrap,
                           struct sw_binding binding, struct sw_plain *plain)
{
    const struct secret *spares = state->spare_host_keys;

    if (sw_wrap_open_as_host(wrap, binding, sw_state_host_key(state), plain))
        return true;
    for (size_t at = 0; spares && at < spares->size_bytes; at += SW_KEY_BYTES)
        if (sw_wrap_open_as_host(wrap, binding, spares->bytes + at, plain))
            return true;
    return false;
}

static void load_always_unlocked(struct sw_state *state)
{
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();

    for (size_t i = 0; i < state->header.slot_count; i++) {
        const struct sw_slot *slot = &state->header.slots[i];

        if (!slot->retired && sw_state_open_as_host(state, &slot->host_wrap,
                                                    sw_bind_host(&state->header, slot), plain))
            keep_media_key(state, slot->id, plain->payload);
    }
}

static struct sw_state *copy_header(const struct sw_header *header, struct span image)
{
    struct sw_state *state = xcalloc(1, sizeof *state);

    state->header = *header;
    state->header.slots = xcalloc(header->slot_count + 1, sizeof *header->slots);
    for (size_t i = 0; i < header->slot_count; i++)
        state->header.slots[i] = header->slots[i];
    if (image.size_bytes)
        buffer_append(&state->image, image.bytes, image.size_bytes);
    return state;
}

struct sw_state *sw_state_new(const struct sw_header *header, struct span image,
                              const uint8_t *header_key, const uint8_t *host_key)
{
    struct sw_state *state = copy_header(header, image);

    if (header_key && host_key) {
        state->keys = secret_new(media_key_offset_bytes(GLOBAL_BAND_ID + 1));
        memcpy(state->keys->bytes, header_key, SW_KEY_BYTES);
        memcpy(state->keys->bytes + SW_KEY_BYTES, host_key, SW_KEY_BYTES);
        load_always_unlocked(state);
    }
    return state;
}

struct sw_state *sw_state_clone(const struct sw_state *state)
{
    struct sw_state *clone = copy_header(&state->header, buffer_span(&state->image));

    clone->keys = secret_copy(secret_span(state->keys));
    if (state->spare_host_keys)
        clone->spare_host_keys = secret_copy(secret_span(state->spare_host_keys));
    memcpy(clone->has_media_key, state->has_media_key, sizeof state->has_media_key);
    memcpy(clone->locks_were_set, state->locks_were_set, sizeof state->locks_were_set);
    return clone;
}

void sw_state_free(struct sw_state *state)
{
    sw_header_clear(&state->header);
    buffer_clear(&state->image);
    secret_free(state->keys);
    secret_free(state->spare_host_keys);
    free(state);
}

/* Returns whether only a power reset has closed the lock. */
static bool enforce(const struct sw_state *state, uint32_t id, enum lock_state *lock)
{
    bool was_reset = *lock == LOCK_UNLOCKED && !state->locks_were_set[id];

    if (was_reset || !state->has_media_key[id])
        *lock = LOCK_LOCKED;
    return was_reset;
}

void sw_state_table(const struct sw_state *state, struct band_table *ret_table)
{
    sw_header_table(&state->header, ret_table);
    for (size_t i = 0; i < ret_table->count; i++) {
        struct band *band = &ret_table->bands[i];

        band->reopen_read = enforce(state, band->id, &band->security.read_lock);
        band->reopen_write = enforce(state, band->id, &band->security.write_lock);
    }
}

/* Works on a copy, because the caller's wrapping key must stay that of the AUTH_KEY. */
static void wrap_for_host(struct sw_state *state, struct sw_slot *slot,
                          const struct sw_plain *plain)
{
    AUTO_PLAIN struct sw_plain *copy = sw_plain_new();

    *copy = *plain;
    sw_wrap_for_host(&slot->host_wrap, sw_bind_host(&state->header, slot), sw_state_host_key(state),
                     copy);
}

void sw_state_set_security(struct sw_state *state, struct sw_slot *slot,
                           const struct band_security *security, const struct sw_plain *plain)
{
    bool host_wrap_opens = slot->host_wrap.kdf != SW_KDF_NONE && state->has_media_key[slot->id];

    slot->security = *security;
    state->locks_were_set[slot->id] = true;
    if (!sw_slot_needs_host_wrap(slot))
        slot->host_wrap = (struct sw_wrap){0};
    else if (!host_wrap_opens)
        wrap_for_host(state, slot, plain);
    if (security->read_lock == LOCK_LOCKED && security->write_lock == LOCK_LOCKED)
        forget_media_key(state, slot->id);
    else
        keep_media_key(state, slot->id, plain->payload);
}

int sw_state_set_key(struct sw_state *state, struct sw_slot *slot, struct auth_key key,
                     struct sw_plain *plain, struct error *err)
{
    randombytes_buf(&slot->key_serial, sizeof slot->key_serial);
    return sw_wrap_create(&slot->key_wrap, sw_bind_key(&state->header, slot), key,
                          sw_state_host_key(state), plain, err);
}

struct sw_plain *sw_state_new_media_key(const struct sw_state *state)
{
    struct sw_plain *plain = sw_plain_new();

    randombytes_buf(plain->payload, MEDIA_KEY_BYTES);
    memcpy(plain->header_key, sw_state_header_key(state), SW_KEY_BYTES);
    return plain;
}

int sw_state_put_band(struct sw_state *state, const struct band *band, struct auth_key key,
                      struct sw_plain *plain, struct error *err)
{
    struct sw_slot *slot = sw_header_reset_slot(&state->header, band->id);

    slot->location = band->location;
    if (band->id == GLOBAL_BAND_ID)
        slot->location.range = (struct range){0};
    sw_state_set_security(state, slot, &band->security, plain);
    return sw_state_set_key(state, slot, key, plain, err);
}

void sw_state_retire(struct sw_state *state, uint32_t id, struct range data, struct sw_plain *plain)
{
    struct sw_slot *slot = sw_header_reset_slot(&state->header, id);

    slot->retired = true;
    slot->location.range = data;
    wrap_for_host(state, slot, plain);
    forget_media_key(state, id);
}

int sw_state_reset(struct sw_state *state, struct error *err)
{
    const struct band global = {.security = {LOCK_ALWAYS_UNLOCKED, LOCK_ALWAYS_UNLOCKED}};
    AUTO_PLAIN struct sw_plain *plain = sw_state_new_media_key(state);

    for (uint32_t id = 0; id < MAX_BAND_COUNT; id++)
        forget_media_key(state, id);
    while (state->header.slot_count)
        explicit_bzero(&state->header.slots[--state->header.slot_count], sizeof(struct sw_slot));
    state->header.activated = false;
    state->header.sid_disabled = false;
    state->header.admin_wrap = (struct sw_wrap){0};
    return sw_state_put_band(state, &global, (struct auth_key){0}, plain, err);
}

void sw_state_set_spare_host_keys(struct sw_state *state, struct span keys)
{
    secret_free(state->spare_host_keys);
    state->spare_host_keys = secret_copy(keys);
    load_always_unlocked(state);
}

static bool is_stranded(const struct sw_state *state, const struct sw_wrap *wrap,
                        struct sw_binding binding, struct sw_plain *scratch)
{
    return wrap->kdf == SW_KDF_HOST && !sw_state_open_as_host(state, wrap, binding, scratch);
}

bool sw_state_has_stranded_keys(const struct sw_state *state)
{
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();
    const struct sw_header *header = &state->header;

    for (size_t i = 0; i < header->slot_count; i++) {
        const struct sw_slot *slot = &header->slots[i];

        if (is_stranded(state, &slot->host_wrap, sw_bind_host(header, slot), plain) ||
            is_stranded(state, &slot->key_wrap, sw_bind_key(header, slot), plain))
            return true;
    }
    return is_stranded(state, &header->admin_wrap, sw_bind_admin(header), plain);
}

static void move_wrap(const struct sw_state *state, struct sw_wrap *wrap, struct sw_binding binding,
                      const uint8_t *other_host_key)
{
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();

    if (sw_wrap_open_as_host(wrap, binding, other_host_key, plain))
        sw_wrap_for_host(wrap, binding, sw_state_host_key(state), plain);
}

void sw_state_take_over(struct sw_state *state, const uint8_t *other_host_key)
{
    for (size_t i = 0; i < state->header.slot_count; i++) {
        struct sw_slot *slot = &state->header.slots[i];

        move_wrap(state, &slot->key_wrap, sw_bind_key(&state->header, slot), other_host_key);
        move_wrap(state, &slot->host_wrap, sw_bind_host(&state->header, slot), other_host_key);
    }
    load_always_unlocked(state);
}
