#include "daemon/keys/recovery.h"

#include <sodium.h>

#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"

#define PUBLIC_PREFIX "bandd-recovery-public-1:"
#define SECRET_PREFIX "bandd-recovery-secret-1:"
#define CHECK_BYTES 4
#define KEY_FILE_MAX_BYTES 4096
#define BOX_VERSION 1
/* Records are padded to a multiple of this, so that a box does not tell a key's length. */
#define RECORD_PAD_BYTES 512

static const char *const record_labels[] = {"disk_uid", "slot", "generation", "state"};

struct recovery_public_key recovery_public_key_of(const struct secret *secret_key)
{
    struct recovery_public_key key;

    crypto_scalarmult_base(key.bytes, secret_key->bytes);
    return key;
}

/* A mistyped public key would otherwise give backups that nothing opens. */
static void append_check(struct buffer *key)
{
    uint8_t digest[crypto_hash_sha256_BYTES];

    crypto_hash_sha256(digest, key->bytes, RECOVERY_KEY_BYTES);
    buffer_append(key, digest, CHECK_BYTES);
}

static void format_key(const char *prefix, const uint8_t *key, struct buffer *out)
{
    AUTO_BUFFER struct buffer checked = {0};

    buffer_append(&checked, key, RECOVERY_KEY_BYTES);
    append_check(&checked);
    char *text = base64_encode(buffer_span(&checked));
    buffer_printf(out, "%s%s", prefix, text);
    sodium_memzero(text, strlen(text));
    free(text);
}

void recovery_format_public_key(const struct recovery_public_key *key, struct buffer *out)
{
    format_key(PUBLIC_PREFIX, key->bytes, out);
}

void recovery_format_secret_key(const struct secret *key, struct buffer *out)
{
    format_key(SECRET_PREFIX, key->bytes, out);
}

static bool starts_with(const char *text, const char *prefix)
{
    return !strncmp(text, prefix, strlen(prefix));
}

static int read_key(const char *path, bool secret, struct buffer *key, struct error *err)
{
    const char *prefix = secret ? SECRET_PREFIX : PUBLIC_PREFIX;
    const char *half = secret ? "secret" : "public";
    AUTO_BUFFER struct buffer text = {0};
    AUTO_BUFFER struct buffer decoded = {0};

    if (file_read_text(path, KEY_FILE_MAX_BYTES, &text, err) < 0)
        return -1;
    const char *line = text.size_bytes ? text_trim((char *)text.bytes) : "";
    if (starts_with(line, secret ? PUBLIC_PREFIX : SECRET_PREFIX))
        return fail(err, ERR_INVALID_REQUEST,
                    "%s holds the other half of a recovery key; this needs the %s half", path,
                    half);
    if (!starts_with(line, prefix))
        return fail(err, ERR_INVALID_REQUEST,
                    "%s is not a recovery %s key; `bandd recovery-keygen` makes one", path, half);
    if (base64_decode(line + strlen(prefix), &decoded, err) == 0 &&
        decoded.size_bytes > RECOVERY_KEY_BYTES) {
        buffer_append(key, decoded.bytes, RECOVERY_KEY_BYTES);
        append_check(key);
        if (span_equal(buffer_span(key), buffer_span(&decoded)))
            return 0;
    }
    return fail(err, ERR_INVALID_REQUEST, "the key in %s is damaged or mistyped; copy it again",
                path);
}

int recovery_read_public_key(const char *path, struct recovery_public_key *ret_key,
                             struct error *err)
{
    AUTO_BUFFER struct buffer key = {0};
    uint8_t box[crypto_box_SEALBYTES];

    if (read_key(path, false, &key, err) < 0)
        return -1;
    if (crypto_box_seal(box, key.bytes, 0, key.bytes) != 0)
        return fail(err, ERR_INVALID_REQUEST, "nothing can be sealed to the key in %s", path);
    memcpy(ret_key->bytes, key.bytes, RECOVERY_KEY_BYTES);
    return 0;
}

int recovery_read_secret_key(const char *path, struct secret **ret_key, struct error *err)
{
    AUTO_BUFFER struct buffer key = {0};

    if (read_key(path, true, &key, err) < 0)
        return -1;
    *ret_key = secret_copy((struct span){key.bytes, RECOVERY_KEY_BYTES});
    return 0;
}

/* Adds the box to its labels. */
static json_t *box_seal(const struct recovery_public_key *key, json_t *labels, struct span plain)
{
    AUTO_BUFFER struct buffer box = {.is_public = true};

    /* It fails only for a key that recovery_read_public_key refuses. */
    if (crypto_box_seal(buffer_extend(&box, plain.size_bytes + crypto_box_SEALBYTES), plain.bytes,
                        plain.size_bytes, key->bytes) != 0)
        abort();
    AUTO_FREE char *text = base64_encode(buffer_span(&box));
    json_object_set_new(labels, "sealed", json_string(text));
    return labels;
}

static int box_open(const struct secret *key, const json_t *sealed, struct buffer *plain,
                    struct error *err)
{
    struct recovery_public_key public_key = recovery_public_key_of(key);
    const char *text = json_string_value(json_object_get(sealed, "sealed"));
    json_int_t version = json_integer_value(json_object_get(sealed, "version"));
    AUTO_BUFFER struct buffer box = {.is_public = true};

    if (version > BOX_VERSION)
        return fail(err, ERR_NOT_SUPPORTED, "it has version %lld; upgrade bandd", version);
    if (!text || base64_decode(text, &box, err) < 0 || box.size_bytes <= crypto_box_SEALBYTES ||
        crypto_box_seal_open(buffer_extend(plain, box.size_bytes - crypto_box_SEALBYTES), box.bytes,
                             box.size_bytes, public_key.bytes, key->bytes) != 0)
        return fail(err, ERR_WRONG_KEY, "it is damaged, or sealed to another recovery key");
    return 0;
}

json_t *recovery_seal_record(const struct recovery_public_key *key, const json_t *record)
{
    json_t *labels = json_pack("{s:i}", "version", BOX_VERSION);
    AUTO_BUFFER struct buffer plain = {0};

    for (size_t i = 0; i < COUNT_OF(record_labels); i++)
        json_object_set(labels, record_labels[i], json_object_get(record, record_labels[i]));
    buffer_append_json(&plain, record, 0);
    size_t pad_bytes = round_up(plain.size_bytes + 1, RECORD_PAD_BYTES) - plain.size_bytes;
    memset(buffer_extend(&plain, pad_bytes), ' ', pad_bytes);
    return box_seal(key, labels, buffer_span(&plain));
}

int recovery_open_record(const struct secret *key, const json_t *sealed, json_t **ret_record,
                         struct error *err)
{
    AUTO_BUFFER struct buffer plain = {0};

    if (box_open(key, sealed, &plain, err) < 0)
        return -1;
    AUTO_JSON json_t *record = json_loadb((char *)plain.bytes, plain.size_bytes, 0, NULL);
    for (size_t i = 0; i < COUNT_OF(record_labels); i++)
        if (!json_equal(json_object_get(record, record_labels[i]),
                        json_object_get(sealed, record_labels[i])))
            return fail(err, ERR_CORRUPT, "its %s is not the one that it was sealed with",
                        record_labels[i]);
    *ret_record = TAKE(record);
    return 0;
}

static void bind_header(const char *disk_uid, struct buffer *out)
{
    buffer_printf(out, "bandd header %s", disk_uid ? disk_uid : "");
    buffer_extend(out, 1);
}

json_t *recovery_seal_header(const struct recovery_public_key *key, const char *disk_uid,
                             struct span header)
{
    AUTO_BUFFER struct buffer plain = {0};

    bind_header(disk_uid, &plain);
    buffer_append(&plain, header.bytes, header.size_bytes);
    return box_seal(key, json_pack("{s:i, s:s}", "version", BOX_VERSION, "disk_uid", disk_uid),
                    buffer_span(&plain));
}

int recovery_open_header(const struct secret *key, const json_t *sealed, struct buffer *out,
                         struct error *err)
{
    AUTO_BUFFER struct buffer plain = {0};
    AUTO_BUFFER struct buffer binding = {0};

    if (box_open(key, sealed, &plain, err) < 0)
        return -1;
    bind_header(json_string_value(json_object_get(sealed, "disk_uid")), &binding);
    if (plain.size_bytes < binding.size_bytes ||
        memcmp(plain.bytes, binding.bytes, binding.size_bytes) != 0)
        return fail(err, ERR_CORRUPT, "it was sealed for another disk");
    buffer_append(out, plain.bytes + binding.size_bytes, plain.size_bytes - binding.size_bytes);
    return 0;
}

static const char *text_of(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));

    return text ? text : "";
}

json_t *backup_find_disk(const json_t *backup, const char *disk)
{
    json_t *entry = NULL;
    size_t i = 0;

    json_array_foreach (json_object_get(backup, "disks"), i, entry)
        if (*disk && (!strcmp(text_of(entry, "id"), disk) || !strcmp(text_of(entry, "uid"), disk)))
            return entry;
    return NULL;
}

static int backup_check(const struct secret *key, const json_t *backup, struct error *err)
{
    struct recovery_public_key public_key = recovery_public_key_of(key);
    json_int_t version = json_integer_value(json_object_get(backup, "version"));
    AUTO_BUFFER struct buffer recipient = {0};

    if (strcmp(text_of(backup, "format"), BACKUP_FORMAT) != 0)
        return fail(err, ERR_INVALID_REQUEST, "not a bandd backup; GET /v1/backup gives one");
    if (version != BACKUP_VERSION)
        return fail(err, ERR_NOT_SUPPORTED, "the backup has version %lld; upgrade bandd", version);
    recovery_format_public_key(&public_key, &recipient);
    if (strcmp(text_of(backup, "recovery_public_key"), (char *)recipient.bytes) != 0)
        return fail(err, ERR_WRONG_KEY, "wrong recovery key: the backup is sealed to %s",
                    text_of(backup, "recovery_public_key"));
    return 0;
}

static int open_disk(const struct secret *key, const json_t *disk,
                     const struct backup_selection *selection, json_t *records, struct error *err)
{
    json_t *sealed = NULL;
    size_t i = 0;

    json_array_foreach (json_object_get(disk, "keys"), i, sealed) {
        json_int_t slot = json_integer_value(json_object_get(sealed, "slot"));
        json_int_t generation = json_integer_value(json_object_get(sealed, "generation"));
        json_t *record = NULL;

        if ((selection->band >= 0 && slot != selection->band) ||
            (selection->generation && (uint64_t)generation != selection->generation))
            continue;
        if (recovery_open_record(key, sealed, &record, err) < 0)
            return fail_within(err, "the key of %s, slot %lld, generation %lld",
                               text_of(disk, "uid"), slot, generation);
        if (selection->generation)
            json_object_set_new(record, "state", json_string("pending"));
        json_array_append_new(records, record);
    }
    return 0;
}

int backup_open_records(const struct secret *key, json_t *backup,
                        const struct backup_selection *selection, json_t **ret_records,
                        struct error *err)
{
    const json_t *only = selection->disk ? backup_find_disk(backup, selection->disk) : NULL;
    AUTO_JSON json_t *records = json_array();
    json_t *disk = NULL;
    size_t i = 0;

    if (backup_check(key, backup, err) < 0)
        return -1;
    if (selection->disk && !only)
        return fail(err, ERR_NOT_FOUND, "the backup has no disk with the id or uid \"%s\"",
                    selection->disk);
    json_array_foreach (json_object_get(backup, "disks"), i, disk)
        if ((!only || disk == only) && open_disk(key, disk, selection, records, err) < 0)
            return -1;
    if (!json_array_size(records) && (!only || selection->band >= 0))
        return fail(err, ERR_NOT_FOUND,
                    "the backup holds no such key; a key that its caller holds is never in one");
    *ret_records = TAKE(records);
    return 0;
}
