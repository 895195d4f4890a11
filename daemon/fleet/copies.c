#include "daemon/fleet/copies.h"

#include <ctype.h>
#include <inttypes.h>
#include <sodium.h>
#include <string.h>

#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/fleet/escrow.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/kv.h"
#include "daemon/keys/keystore.h"
#include "daemon/keys/master.h"
#include "daemon/keys/records.h"

#define MAX_COPIES 256
#define DIGEST_BYTES 16

/* A uid may hold '/', so it is percent-encoded. */
static char *copy_key(const char *disk_uid, const char *host_id)
{
    AUTO_BUFFER struct buffer name = {.is_public = true};

    for (const unsigned char *at = (const unsigned char *)disk_uid; *at; at++)
        buffer_printf(&name, isalnum(*at) || strchr("._:-", *at) ? "%c" : "%%%02X", *at);
    buffer_printf(&name, "/%s", host_id);
    return identity_key("escrow", (char *)name.bytes);
}

static int hash_text(const char *bytes, size_t size_bytes, void *state)
{
    return crypto_generichash_update(state, (const uint8_t *)bytes, size_bytes);
}

/* Sealing is random, so this tells whether a copy is current. Keyed, so it confirms no guess. */
static json_t *digest(const struct recovery_public_key *key, const json_t *records)
{
    AUTO_SECRET struct secret *secret = master_host_key("escrow digest");
    crypto_generichash_state state;
    uint8_t hash[DIGEST_BYTES];

    crypto_generichash_init(&state, secret->bytes, secret->size_bytes, sizeof hash);
    crypto_generichash_update(&state, key->bytes, sizeof key->bytes);
    crypto_generichash_update(&state, (const uint8_t *)identity_get()->name,
                              sizeof identity_get()->name);
    json_dump_callback(records, hash_text, &state, JSON_COMPACT);
    crypto_generichash_final(&state, hash, sizeof hash);
    sodium_memzero(&state, sizeof state);
    AUTO_FREE char *text = hex_encode((struct span){hash, sizeof hash});
    return json_string(text);
}

/* Only the known fields of a sealed record from etcd; NULL if it is not one, or not this disk's. */
static json_t *read_sealed(json_t *value, const char *disk_uid)
{
    const char *uid = NULL;
    const char *state = NULL;
    const char *sealed = NULL;
    json_int_t version = 0;
    json_int_t slot = 0;
    json_int_t generation = 0;

    if (json_unpack(value, "{sI ss sI sI ss ss}", "version", &version, "disk_uid", &uid, "slot",
                    &slot, "generation", &generation, "state", &state, "sealed", &sealed) < 0 ||
        strcmp(uid, disk_uid) != 0 || slot != (int32_t)slot || generation < 1 ||
        !text_is_printable(span_of_string(state)))
        return NULL;
    return json_pack("{sI ss sI sI ss ss}", "version", version, "disk_uid", uid, "slot", slot,
                     "generation", generation, "state", state, "sealed", sealed);
}

static json_int_t number(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

static bool contains(const json_t *records, const json_t *wanted)
{
    for (size_t i = 0; i < json_array_size(records); i++)
        if (number(json_array_get(records, i), "slot") == number(wanted, "slot") &&
            number(json_array_get(records, i), "generation") == number(wanted, "generation"))
            return true;
    return false;
}

/*
 * A key leaves escrow only because it was destroyed. One that is damaged here, or that a state
 * directory from an older snapshot never had, is exactly what escrow is for.
 */
static int keep_survivors(const char *disk_uid, const json_t *old, json_t *sealed,
                          struct error *err)
{
    for (size_t i = 0; i < json_array_size(old); i++) {
        AUTO_JSON json_t *record = read_sealed(json_array_get(old, i), disk_uid);
        bool destroyed = false;

        if (!record || contains(sealed, record))
            continue;
        if (keystore_was_destroyed(disk_uid, (int32_t)number(record, "slot"),
                                   (uint64_t)number(record, "generation"), &destroyed, err) < 0)
            return -1;
        if (!destroyed)
            json_array_append(sealed, record);
    }
    return 0;
}

int copies_update_own(struct etcd *etcd, const struct recovery_public_key *key,
                      const char *disk_uid, struct error *err)
{
    AUTO_FREE char *name = copy_key(disk_uid, identity_get()->id);
    AUTO_JSON json_t *entry = NULL;
    AUTO_JSON json_t *records = NULL;
    AUTO_JSON json_t *sealed = json_array();

    if (kv_read(etcd, name, &entry, err) < 0 || records_export(disk_uid, &records, err) < 0)
        return -1;
    AUTO_JSON json_t *old = kv_value(entry);
    AUTO_JSON json_t *wanted = digest(key, records);
    if (entry ? json_equal(wanted, json_object_get(old, "digest")) : !json_array_size(records))
        return 0;
    for (size_t i = 0; i < json_array_size(records); i++)
        json_array_append_new(sealed, recovery_seal_record(key, json_array_get(records, i)));
    json_decref(TAKE(records));
    if (keep_survivors(disk_uid, json_object_get(old, "keys"), sealed, err) < 0)
        return -1;

    AUTO_JSON json_t *copy =
        json_pack("{si ss ss sO sO}", "format", FLEET_FORMAT, "host", identity_get()->name,
                  "updated", time_format(clock_unix_s()).text, "digest", wanted, "keys", sealed);
    json_t *write = json_array_size(sealed) ? kv_put(name, copy, 0) : kv_delete(name);
    /* The condition keeps a write that timed out from landing on top of a later one. */
    return kv_transact(etcd, json_pack("[o]", kv_if_revision(name, kv_revision(entry))),
                       json_pack("[o]", write), NULL, err);
}

static json_t *printable(const json_t *value, const char *name)
{
    const char *text = json_string_value(json_object_get(value, name));
    char shown[FLEET_NAME_MAX_BYTES + 1];

    text_copy_printable(shown, sizeof shown, text ? text : "");
    return json_string(shown);
}

/* NULL for what is not a copy. */
static json_t *read_copy(const char *disk_uid, const json_t *entry)
{
    AUTO_FREE char *key = kv_key(entry);
    AUTO_JSON json_t *value = kv_value(entry);
    const json_t *stored = json_object_get(value, "keys");
    const char *slash = strrchr(key, '/');

    if (!slash || !text_is_printable(span_of_string(slash)) ||
        number(value, "format") != FLEET_FORMAT)
        return NULL;
    json_t *keys = json_array();
    for (size_t i = 0; i < json_array_size(stored); i++)
        json_array_append_new(keys, read_sealed(json_array_get(stored, i), disk_uid));
    return json_pack("{ss so sb sI so so}", "id", slash + 1, "host", printable(value, "host"),
                     "own", !strcmp(slash + 1, identity_get()->id), "revision",
                     (json_int_t)kv_revision(entry), "updated", printable(value, "updated"), "keys",
                     keys);
}

int copies_list(struct etcd *etcd, const char *disk_uid, json_t **ret_copies, struct error *err)
{
    AUTO_FREE char *folder = copy_key(disk_uid, "");
    AUTO_FREE char *end = kv_folder_end(folder);
    AUTO_JSON json_t *answer = NULL;

    if (kv_transact(etcd, NULL, json_pack("[o]", kv_get_range(folder, end, MAX_COPIES)), &answer,
                    err) < 0)
        return -1;
    *ret_copies = json_array();
    for (size_t i = 0; i < json_array_size(kv_entries(answer, 0)); i++) {
        json_t *copy = read_copy(disk_uid, json_array_get(kv_entries(answer, 0), i));
        size_t place = 0;

        while (place < json_array_size(*ret_copies) &&
               number(json_array_get(*ret_copies, place), "revision") > number(copy, "revision"))
            place++;
        json_array_insert_new(*ret_copies, place, copy);
    }
    return 0;
}

static int check_host_is_gone(struct etcd *etcd, const json_t *copy, struct error *err)
{
    const char *host = json_string_value(json_object_get(copy, "host"));
    AUTO_FREE char *alive_key = identity_key("alive", host);
    AUTO_JSON json_t *entry = NULL;

    if (kv_read(etcd, alive_key, &entry, err) < 0)
        return -1;
    AUTO_JSON json_t *holder = kv_value(entry);
    if (json_is_true(json_object_get(copy, "own")) ||
        json_equal(json_object_get(holder, "id"), json_object_get(copy, "id")))
        return fail(err, ERR_IN_USE,
                    "%s is alive, and keeps its copy for as long as it has the keys", host);
    return 0;
}

int copies_check_retirement(struct etcd *etcd, const struct retirement *retirement,
                            struct error *err)
{
    AUTO_JSON json_t *copies = NULL;
    const json_t *doomed = NULL;
    bool has_own = false;

    if ((!retirement->is_confirmed && escrow_await(retirement->disk_uid, err) < 0) ||
        copies_list(etcd, retirement->disk_uid, &copies, err) < 0)
        return -1;
    for (size_t i = 0; i < json_array_size(copies); i++) {
        const json_t *copy = json_array_get(copies, i);

        has_own |= json_is_true(json_object_get(copy, "own"));
        if (!strcmp(json_string_value(json_object_get(copy, "id")), retirement->id))
            doomed = copy;
    }
    if (!doomed)
        return fail(err, ERR_NOT_FOUND, "%s has no copy with the id %.64s", retirement->disk_uid,
                    retirement->id);
    if (number(doomed, "revision") != retirement->revision)
        return fail(err, ERR_CONFLICT,
                    "the copy is at revision %lld, not %" PRId64 "; read it again",
                    number(doomed, "revision"), retirement->revision);
    if (check_host_is_gone(etcd, doomed, err) < 0)
        return -1;
    if (!has_own && !retirement->is_confirmed)
        return fail(err, ERR_CONFIRMATION_REQUIRED,
                    "this host has escrowed no keys of the disk, so this may be their last copy; "
                    "to destroy it, set confirm to \"%s\"",
                    retirement->disk_uid);
    return 0;
}

int copies_retire(struct etcd *etcd, const struct retirement *retirement, struct error *err)
{
    AUTO_FREE char *name = copy_key(retirement->disk_uid, retirement->id);

    return kv_transact(etcd, json_pack("[o]", kv_if_revision(name, retirement->revision)),
                       json_pack("[o]", kv_delete(name)), NULL, err);
}
