/* The provider operations: each checks its key, changes a clone of the state, and commits it. */
#include <inttypes.h>

#include "daemon/bands/software/erasure.h"
#include "daemon/bands/software/secrets.h"
#include "daemon/base/log.h"
#include "daemon/base/text.h"

#define AES_256_XTS_OID "1.3.111.2.1619.0.1.2"

static struct sw_disk *disk_of(struct provider *provider)
{
    return (struct sw_disk *)provider;
}

static int require_activated(const struct sw_disk *disk, struct error *err)
{
    if (!disk->state->header.activated)
        return fail(err, ERR_NOT_ACTIVATED, "the disk is not activated; activate it first");
    return 0;
}

static int require_band(struct sw_disk *disk, uint32_t id, struct error *err)
{
    if (sw_disk_settle(disk, err) < 0 || require_activated(disk, err) < 0)
        return -1;
    if (!sw_header_band(&disk->state->header, id))
        return fail(err, ERR_NOT_FOUND, "there is no band %" PRIu32, id);
    return 0;
}

/* A change to one band, by somebody who has shown its key. */
struct edit {
    struct sw_plain *plain;
    struct sw_state *next;
    struct sw_slot *slot; /* in `next` */
};

static void edit_clear(struct edit *edit)
{
    sw_plain_free_auto(&edit->plain);
    sw_state_free_auto(&edit->next);
}
#define AUTO_EDIT CLEANUP(edit_clear)

static int edit_band(struct sw_disk *disk, uint32_t id, struct auth_key key, struct edit *edit,
                     struct error *err)
{
    edit->plain = sw_plain_new();
    if (require_band(disk, id, err) < 0 ||
        sw_disk_unwrap(disk, (int32_t)id, key.span, edit->plain, err) < 0 ||
        sw_disk_begin(disk, &edit->next, err) < 0)
        return -1;
    edit->slot = sw_header_band(&edit->next->header, id);
    return 0;
}

static int check_admin_key_allowed(const struct sw_disk *disk, struct auth_key key,
                                   struct error *err)
{
    if (disk->state->header.sid_disabled && !key.span.size_bytes)
        return fail(err, ERR_WRONG_KEY, "the default admin key was disabled at activation");
    return 0;
}

static int edit_as_admin(struct sw_disk *disk, struct auth_key key, struct edit *edit,
                         struct error *err)
{
    edit->plain = sw_plain_new();
    if (require_activated(disk, err) < 0 || check_admin_key_allowed(disk, key, err) < 0 ||
        sw_disk_unwrap(disk, KEY_SLOT_ADMIN, key.span, edit->plain, err) < 0)
        return -1;
    return sw_disk_begin(disk, &edit->next, err);
}

static int get_capabilities(struct provider *provider, struct band_capabilities *ret_capabilities,
                            struct error *err)
{
    const struct sw_header *header = &disk_of(provider)->state->header;

    if (sw_disk_settle(disk_of(provider), err) < 0)
        return -1;
    *ret_capabilities = (struct band_capabilities){
        .activated = header->activated,
        .sid_secured = header->sid_disabled || header->admin_wrap.kdf >= SW_KDF_HASH,
        .band_crossing = true,
        .min_key_bytes = SOFTWARE_MIN_KEY_BYTES,
        .max_key_bytes = SOFTWARE_MAX_KEY_BYTES,
        .max_band_count = MAX_BAND_COUNT,
        .metadata_bytes = SW_METADATA_BYTES,
        .alignment_bytes = provider->sector_bytes,
        .write_only_lock = true,
        .can_change_sid = true,
        .cipher_oid = AES_256_XTS_OID,
    };
    return 0;
}

static int list_bands(struct provider *provider, struct band_table *ret_table, struct error *err)
{
    if (sw_disk_settle(disk_of(provider), err) < 0)
        return -1;
    sw_state_table(disk_of(provider)->state, ret_table);
    return 0;
}

static int try_key(struct provider *provider, int32_t slot, struct auth_key key, struct error *err)
{
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();

    return sw_disk_unwrap(disk_of(provider), slot, key.span, plain, err);
}

static int rehearse_key(struct provider *provider, int32_t slot, struct auth_key key,
                        struct error *err)
{
    if (slot == KEY_SLOT_ADMIN && check_admin_key_allowed(disk_of(provider), key, err) < 0)
        return -1;
    return sw_disk_check_key(disk_of(provider), slot, key.span, err);
}

/* Of a disk that is not activated, which keeps it under a host key alone. */
static int open_global_key(const struct sw_state *state, struct sw_plain *plain, struct error *err)
{
    const struct sw_slot *global = &state->header.slots[0];

    if (!sw_state_open_as_host(state, &global->host_wrap, sw_bind_host(&state->header, global),
                               plain))
        return fail(err, ERR_FOREIGN_OWNER,
                    "another host reverted this disk; restore that host's backup to keep the data");
    return 0;
}

static int rehearse_keyless(struct provider *provider, struct error *err)
{
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();
    AUTO_STATE struct sw_state *next = NULL;

    if (sw_disk_begin(disk_of(provider), &next, err) < 0)
        return -1;
    return next->header.activated ? 0 : open_global_key(next, plain, err);
}

static int reload_secrets(struct provider *provider, struct error *err)
{
    return sw_secrets_reload(disk_of(provider), err);
}

/* The stored admin key is needed only to regain what another host wrapped under its host key. */
static void use_admin_key(struct provider *provider, struct span key)
{
    struct error err;

    if (key.size_bytes && sw_state_has_stranded_keys(disk_of(provider)->state) &&
        try_key(provider, KEY_SLOT_ADMIN, (struct auth_key){key}, &err) < 0)
        log_warning("%s: the stored admin key did not open another host's keys: %s", provider->uid,
                    err.detail);
}

static int wrap_admin_key(struct sw_state *next, struct auth_key key, struct error *err)
{
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();

    memcpy(plain->payload, sw_state_host_key(next), SW_KEY_BYTES);
    memcpy(plain->header_key, sw_state_header_key(next), SW_KEY_BYTES);
    return sw_wrap_create(&next->header.admin_wrap, sw_bind_admin(&next->header), key,
                          sw_state_host_key(next), plain, err);
}

/* Activation is one write, so a repeat with the same keys has nothing left to do. */
static int repeat_activation(struct provider *provider, const struct activation *activation,
                             struct error *err)
{
    if (try_key(provider, KEY_SLOT_ADMIN, activation->admin_key, err) == 0 &&
        try_key(provider, GLOBAL_BAND_ID, activation->global_key, err) == 0)
        return 0;
    if (err->code != ERR_WRONG_KEY)
        return -1;
    return fail(err, ERR_ALREADY_ACTIVATED, "the disk is already activated");
}

static int activate(struct provider *provider, const struct activation *activation,
                    struct error *err)
{
    struct sw_disk *disk = disk_of(provider);
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();
    AUTO_STATE struct sw_state *next = NULL;

    if (activation->adopt)
        return fail(err, ERR_NOT_SUPPORTED,
                    "software bands are not adopted; import the admin key or a band's key instead");
    if (disk->state->header.activated)
        return repeat_activation(provider, activation, err);
    if (sw_disk_begin(disk, &next, err) < 0 || open_global_key(next, plain, err) < 0)
        return -1;
    struct sw_slot *global = &next->header.slots[0];
    struct sw_binding binding = sw_bind_host(&next->header, global);

    /* A spare host key may have opened it, and the admin wrap will hold only ours. */
    sw_wrap_for_host(&global->host_wrap, binding, sw_state_host_key(next), plain);
    next->header.activated = true;
    next->header.sid_disabled = activation->disable_sid;
    if (sw_state_set_key(next, global, activation->global_key, plain, err) < 0 ||
        wrap_admin_key(next, activation->admin_key, err) < 0)
        return -1;
    return sw_disk_commit(disk, &next, err);
}

static int revert(struct provider *provider, struct auth_key key, bool key_is_psid,
                  struct erase_evidence *evidence, struct error *err)
{
    AUTO_EDIT struct edit edit = {0};

    if (key_is_psid)
        return fail(err, ERR_NOT_SUPPORTED,
                    "software bands have no PSID; revert with the admin key");
    if (edit_as_admin(disk_of(provider), key, &edit, err) < 0 || sw_state_reset(edit.next, err) < 0)
        return -1;
    return sw_erasure_commit(disk_of(provider), &edit.next, SW_EVERY_SLOT, (struct span){0},
                             evidence, err);
}

static int set_admin_key(struct provider *provider, struct auth_key key, struct auth_key new_key,
                         struct error *err)
{
    AUTO_EDIT struct edit edit = {0};

    if (edit_as_admin(disk_of(provider), key, &edit, err) < 0)
        return -1;
    if (edit.next->header.sid_disabled && !new_key.span.size_bytes)
        return fail(err, ERR_INVALID_REQUEST,
                    "the default admin key was disabled at activation; give a new key");
    if (wrap_admin_key(edit.next, new_key, err) < 0)
        return -1;
    return sw_disk_commit(disk_of(provider), &edit.next, err);
}

static int create_band(struct provider *provider, const struct band *band, struct auth_key key,
                       struct error *err)
{
    struct sw_disk *disk = disk_of(provider);
    AUTO_STATE struct sw_state *next = NULL;

    if (require_activated(disk, err) < 0 || sw_disk_begin(disk, &next, err) < 0)
        return -1;
    if (band->id >= MAX_BAND_COUNT || sw_header_band(&next->header, band->id))
        return fail(err, ERR_NO_FREE_BAND, "band id %" PRIu32 " is not free", band->id);
    const struct sw_slot *retired = sw_header_slot(&next->header, band->id);
    AUTO_PLAIN struct sw_plain *fresh = sw_state_new_media_key(next);
    AUTO_PLAIN struct sw_plain *kept = sw_plain_new();
    /* The host can open a retired key, so a band gets one only to see that key's data again. */
    bool reused = retired && range_overlaps(retired->location.range, band->location.range) &&
                  sw_state_open_as_host(next, &retired->host_wrap,
                                        sw_bind_host(&next->header, retired), kept);
    bool replaced = retired && retired->location.range.length_bytes && !reused;

    if (sw_state_put_band(next, band, key, reused ? kept : fresh, err) < 0 ||
        sw_disk_commit(disk, &next, err) < 0)
        return -1;
    if (replaced)
        FORMAT(provider->warning,
               "the data that an earlier band %" PRIu32
               " left elsewhere, or on another host, can no longer return",
               band->id);
    return 0;
}

static int set_location(struct provider *provider, uint32_t id, struct auth_key key,
                        const struct band_location *location, struct error *err)
{
    AUTO_EDIT struct edit edit = {0};

    if (edit_band(disk_of(provider), id, key, &edit, err) < 0)
        return -1;
    edit.slot->location = *location;
    if (id == GLOBAL_BAND_ID)
        edit.slot->location.range = (struct range){0};
    sw_wrap_reseal(&edit.slot->key_wrap, sw_bind_key(&edit.next->header, edit.slot), edit.plain);
    return sw_disk_commit(disk_of(provider), &edit.next, err);
}

static int set_security(struct provider *provider, uint32_t id, struct auth_key key,
                        const struct auth_key *new_key, const struct band_security *security,
                        struct error *err)
{
    AUTO_EDIT struct edit edit = {0};

    if (edit_band(disk_of(provider), id, key, &edit, err) < 0)
        return -1;
    if (security)
        sw_state_set_security(edit.next, edit.slot, security, edit.plain);
    if (new_key && sw_state_set_key(edit.next, edit.slot, *new_key, edit.plain, err) < 0)
        return -1;
    return sw_disk_commit(disk_of(provider), &edit.next, err);
}

static int check_metadata_range(struct range range, struct error *err)
{
    if (!range_fits(range, SW_METADATA_BYTES))
        return fail(err, ERR_OUT_OF_RANGE,
                    "%" PRIu64 " bytes at %" PRIu64 " pass the end of the %d-byte metadata store",
                    range.length_bytes, range.offset_bytes, SW_METADATA_BYTES);
    return 0;
}

static int read_metadata(struct provider *provider, uint32_t id, uint32_t offset_bytes,
                         uint8_t *bytes, uint32_t size_bytes, struct error *err)
{
    struct sw_disk *disk = disk_of(provider);

    if (require_band(disk, id, err) < 0 ||
        check_metadata_range((struct range){offset_bytes, size_bytes}, err) < 0)
        return -1;
    if (size_bytes)
        memcpy(bytes, sw_header_band(&disk->state->header, id)->metadata + offset_bytes,
               size_bytes);
    return 0;
}

static int write_metadata(struct provider *provider, uint32_t id, struct auth_key key,
                          uint32_t offset_bytes, struct span bytes, struct error *err)
{
    AUTO_EDIT struct edit edit = {0};

    if (check_metadata_range((struct range){offset_bytes, bytes.size_bytes}, err) < 0 ||
        edit_band(disk_of(provider), id, key, &edit, err) < 0)
        return -1;
    if (bytes.size_bytes)
        memcpy(edit.slot->metadata + offset_bytes, bytes.bytes, bytes.size_bytes);
    return sw_disk_commit(disk_of(provider), &edit.next, err);
}

static int remove_band(struct provider *provider, uint32_t id, struct auth_key key,
                       struct error *err)
{
    AUTO_EDIT struct edit edit = {0};

    if (edit_band(disk_of(provider), id, key, &edit, err) < 0)
        return -1;
    sw_state_retire(edit.next, id, edit.slot->location.range, edit.plain);
    return sw_disk_commit(disk_of(provider), &edit.next, err);
}

static int erase_band(struct provider *provider, uint32_t id, const struct band *after,
                      struct auth_key new_key, struct erase_evidence *evidence, struct error *err)
{
    struct sw_disk *disk = disk_of(provider);
    AUTO_STATE struct sw_state *next = NULL;

    if (require_band(disk, id, err) < 0 || sw_disk_begin(disk, &next, err) < 0)
        return -1;
    AUTO_PLAIN struct sw_plain *plain = sw_state_new_media_key(next);

    /* A deleted slot gets a new key for the read-back. Without a range, no band inherits it. */
    if (!after)
        sw_state_retire(next, id, (struct range){0}, plain);
    else if (sw_state_put_band(next, &(struct band){id, after->location, after->security}, new_key,
                               plain, err) < 0)
        return -1;
    return sw_erasure_commit(disk, &next, id, new_key.span, evidence, err);
}

static void close_disk(struct provider *provider)
{
    volume_free(provider->volume);
    sw_state_free(disk_of(provider)->state);
    free(provider);
}

const struct provider_ops sw_provider_ops = {
    .name = "software",
    .capabilities = get_capabilities,
    .list = list_bands,
    .try_key = try_key,
    .rehearse_key = rehearse_key,
    .rehearse_keyless = rehearse_keyless,
    .reload_secrets = reload_secrets,
    .use_admin_key = use_admin_key,
    .activate = activate,
    .revert = revert,
    .set_admin_key = set_admin_key,
    .create = create_band,
    .set_location = set_location,
    .set_security = set_security,
    .read_metadata = read_metadata,
    .write_metadata = write_metadata,
    .remove = remove_band,
    .erase = erase_band,
    .close = close_disk,
};
