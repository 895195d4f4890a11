#include "daemon/keys/records.h"

#include <sodium.h>
#include <string.h>

#include "daemon/bands/band.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/keys/keystore.h"
#include "daemon/store/store.h"

#define KEY_MAX_BYTES 4096
#define DISK_UID_MAX_BYTES 319
/* Far above any real one, and far below an overflow of the counter. */
#define GENERATION_MAX (INT64_C(1) << 48)

static const char *const state_names[] = {
    [KEY_CURRENT] = "current", [KEY_PENDING] = "pending", [KEY_SPARE] = "spare"};

int records_public_key(const struct config *config, struct recovery_public_key *ret_key,
                       struct error *err)
{
    if (!config->keys.recovery_public_key)
        return fail(err, ERR_CONFLICT,
                    "there is no recovery key; make a pair with `bandd recovery-keygen`, and name "
                    "the public half as recovery_public_key in [keys]");
    if (recovery_read_public_key(config->keys.recovery_public_key, ret_key, err) < 0)
        return fail_within(err, "recovery_public_key");
    return 0;
}

static int export_key(void *context, const char *disk_uid, const struct key_record *record,
                      struct span key, struct error *err)
{
    char *text = base64_encode(key);
    json_t *opened =
        json_pack("{s:s, s:i, s:I, s:s, s:b, s:I, s:s}", "disk_uid", disk_uid, "slot", record->slot,
                  "generation", (json_int_t)record->generation, "state", state_names[record->state],
                  "retiring", record->retiring, "created_unix_s",
                  (json_int_t)record->created_unix_s, "key_base64", text);

    sodium_memzero(text, strlen(text));
    free(text);
    if (json_array_append_new(context, opened) < 0)
        return fail(err, ERR_CORRUPT, "a stored key has a disk uid that is not text");
    return 0;
}

int records_export(const char *disk_uid, json_t **ret_records, struct error *err)
{
    AUTO_JSON json_t *records = json_array();

    if (keystore_visit(disk_uid, export_key, records, err) < 0)
        return -1;
    *ret_records = TAKE(records);
    return 0;
}

/* Sealing is slow, so it happens after the store has been let go. */
int records_export_sealed(const struct recovery_public_key *key, const char *disk_uid,
                          json_t **ret_records, struct error *err)
{
    if (records_export(disk_uid, ret_records, err) < 0)
        return -1;
    for (size_t i = 0; i < json_array_size(*ret_records); i++)
        json_array_set_new(*ret_records, i,
                           recovery_seal_record(key, json_array_get(*ret_records, i)));
    return 0;
}

struct incoming {
    const char *disk_uid;
    struct key_record record;
    struct buffer key;
};

static void incoming_clear(struct incoming *incoming)
{
    buffer_clear(&incoming->key);
}

static int parse_state(const char *name, enum key_state *ret_state, struct error *err)
{
    for (*ret_state = KEY_CURRENT; *ret_state <= KEY_SPARE; ++*ret_state)
        if (!strcmp(name, state_names[*ret_state]))
            return 0;
    return fail(err, ERR_INVALID_REQUEST, "state is \"%s\"; use current, pending or spare", name);
}

static int parse_record(json_t *opened, struct incoming *incoming, struct error *err)
{
    json_int_t slot = 0;
    json_int_t generation = 0;
    json_int_t created_unix_s = clock_unix_s();
    const char *state = NULL;
    const char *key = NULL;
    int retiring = 0;
    json_error_t why;

    if (json_object_get(opened, "sealed"))
        return fail(err, ERR_INVALID_REQUEST,
                    "it is still sealed; open the backup with `bandd restore --print`");
    if (json_unpack_ex(opened, &why, JSON_STRICT, "{s:s, s:I, s:I, s:s, s?b, s?I, s:s}", "disk_uid",
                       &incoming->disk_uid, "slot", &slot, "generation", &generation, "state",
                       &state, "retiring", &retiring, "created_unix_s", &created_unix_s,
                       "key_base64", &key) < 0)
        return fail(err, ERR_INVALID_REQUEST, "%s", why.text);
    if (!*incoming->disk_uid || strlen(incoming->disk_uid) > DISK_UID_MAX_BYTES ||
        !text_is_printable(span_of_string(incoming->disk_uid)))
        return fail(err, ERR_INVALID_REQUEST, "disk_uid must be 1 to %d bytes of printable text",
                    DISK_UID_MAX_BYTES);
    if (slot < KEY_SLOT_HOST || slot >= MAX_BAND_COUNT)
        return fail(err, ERR_INVALID_REQUEST, "slot %lld is not between %d and %d", slot,
                    KEY_SLOT_HOST, MAX_BAND_COUNT - 1);
    if (generation < 1 || generation > GENERATION_MAX)
        return fail(err, ERR_INVALID_REQUEST, "generation %lld is not between 1 and 2^48",
                    generation);
    if (created_unix_s < 0 || created_unix_s > clock_unix_s())
        created_unix_s = clock_unix_s();
    if (base64_decode(key, &incoming->key, err) < 0 || incoming->key.size_bytes > KEY_MAX_BYTES)
        return fail(err, ERR_INVALID_REQUEST, "key_base64 is not the base64 of at most %d bytes",
                    KEY_MAX_BYTES);
    incoming->record =
        (struct key_record){(int32_t)slot, .retiring = retiring, .generation = (uint64_t)generation,
                            .created_unix_s = created_unix_s};
    return parse_state(state, &incoming->record.state, err);
}

int records_check(const json_t *records, struct error *err)
{
    for (size_t i = 0; i < json_array_size(records); i++) {
        CLEANUP(incoming_clear) struct incoming incoming = {0};

        if (parse_record(json_array_get(records, i), &incoming, err) < 0)
            return fail_within(err, "keys[%zu]", i);
    }
    return 0;
}

/* What a slot holds already. */
struct survey {
    struct span key;
    bool has[KEY_SPARE + 1];
    struct key_record twin; /* the record with the same key; its state is 0 if there is none */
};

static int survey_key(void *context, const char *disk_uid, const struct key_record *record,
                      struct span key, struct error *err)
{
    struct survey *survey = context;

    survey->has[record->state] = true;
    if (span_equal(key, survey->key) && (!survey->twin.state || record->state < survey->twin.state))
        survey->twin = *record;
    return 0;
}

/*
 * A backup may be stale, so a key waits as pending until the disk answers to it. A second
 * candidate may be current meanwhile, as after an interrupted rekey: one of the two then wins.
 */
static enum key_state choose_state(const struct key_record *record, const struct survey *survey)
{
    bool can_be_tried = record->slot >= KEY_SLOT_ADMIN;

    if (record->state == KEY_SPARE)
        return KEY_SPARE;
    if (can_be_tried && !survey->has[KEY_PENDING])
        return KEY_PENDING;
    if (!survey->has[KEY_CURRENT] && (can_be_tried || record->state == KEY_CURRENT))
        return KEY_CURRENT;
    return KEY_SPARE;
}

static int restore_key(struct incoming *incoming, const char **ret_result, struct error *err)
{
    struct key_record record = incoming->record;
    struct survey survey = {buffer_span(&incoming->key)};
    uint64_t last_generation = 0;

    if (keystore_visit_slot(incoming->disk_uid, record.slot, survey_key, &survey, err) < 0 ||
        keystore_last_generation(incoming->disk_uid, record.slot, &last_generation, err) < 0)
        return -1;
    record.state = choose_state(&record, &survey);
    *ret_result = state_names[record.state];
    if (survey.twin.state == KEY_SPARE && record.state == KEY_PENDING)
        return keystore_retry_spare(incoming->disk_uid, record.slot, survey.twin.generation, err);
    if (survey.twin.state) {
        *ret_result = "present";
        return 0;
    }
    record.retiring &= record.state == KEY_CURRENT;
    record.generation = max_u64(record.generation, last_generation + 1);
    return keystore_insert(incoming->disk_uid, &record, survey.key, err);
}

struct restoration {
    const json_t *records;
    json_t *results;
};

static int restore_all(void *context, struct error *err)
{
    const struct restoration *restoration = context;

    for (size_t i = 0; i < json_array_size(restoration->records); i++) {
        CLEANUP(incoming_clear) struct incoming incoming = {0};
        const char *result = NULL;

        if (parse_record(json_array_get(restoration->records, i), &incoming, err) < 0 ||
            restore_key(&incoming, &result, err) < 0)
            return fail_within(err, "keys[%zu]", i);
        json_array_append_new(restoration->results,
                              json_pack("{s:s, s:i, s:I, s:s}", "disk_uid", incoming.disk_uid,
                                        "slot", incoming.record.slot, "generation",
                                        (json_int_t)incoming.record.generation, "result", result));
    }
    return 0;
}

int records_restore(const json_t *records, json_t **ret_results, struct error *err)
{
    AUTO_JSON json_t *results = json_array();

    if (store_transact("keys.restore", restore_all, &(struct restoration){records, results}, err) <
        0)
        return -1;
    *ret_results = TAKE(results);
    return 0;
}
