#include "daemon/audit/receipt.h"

#include <inttypes.h>
#include <sodium.h>

#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/keys/master.h"
#include "daemon/store/store.h"

#define RECEIPT_FORMAT "bandd-erase-receipt"
#define RECEIPT_VERSION 1
#define PEM_BEGIN "-----BEGIN PUBLIC KEY-----"
#define PEM_END "-----END PUBLIC KEY-----"

/* What precedes an Ed25519 key in a DER SubjectPublicKeyInfo. */
static const uint8_t der_prefix[] = {0x30, 0x2A, 0x30, 0x05, 0x06, 0x03,
                                     0x2B, 0x65, 0x70, 0x03, 0x21, 0x00};

static struct secret *signing_key(uint8_t ret_public_key[RECEIPT_PUBLIC_KEY_BYTES])
{
    AUTO_SECRET struct secret *seed = master_host_key("receipts");
    struct secret *key = secret_new(crypto_sign_SECRETKEYBYTES);

    crypto_sign_seed_keypair(ret_public_key, key->bytes, seed->bytes);
    return key;
}

static json_t *string_taking(char *text)
{
    AUTO_FREE char *owned = text;

    return json_string(owned);
}

static json_t *base64_string(const uint8_t *bytes, size_t size_bytes)
{
    return string_taking(base64_encode((struct span){bytes, size_bytes}));
}

/* Without control characters, which JSON tools escape in different ways. Null if empty. */
static json_t *printable_string(const char *text)
{
    char printable[512];

    text_copy_printable(printable, sizeof printable, text ? text : "");
    return *printable ? json_string(printable) : json_null();
}

json_t *receipt_public_key(void)
{
    uint8_t der[sizeof der_prefix + RECEIPT_PUBLIC_KEY_BYTES];
    uint8_t *key = der + sizeof der_prefix;

    memcpy(der, der_prefix, sizeof der_prefix);
    secret_free(signing_key(key));
    AUTO_FREE char *body = base64_encode((struct span){der, sizeof der});
    return json_pack("{s:s, s:o, s:o}", "algorithm", "ed25519", "public_key",
                     base64_string(key, RECEIPT_PUBLIC_KEY_BYTES), "public_key_pem",
                     json_sprintf(PEM_BEGIN "\n%s\n" PEM_END "\n", body));
}

int receipt_parse_public_key(const char *text, uint8_t ret_key[RECEIPT_PUBLIC_KEY_BYTES],
                             struct error *err)
{
    const char *begin = strstr(text, PEM_BEGIN);
    AUTO_FREE char *body = xstrdup(begin ? begin + strlen(PEM_BEGIN) : text);
    char *end = strstr(body, PEM_END);
    size_t prefix_bytes = begin ? sizeof der_prefix : 0;
    AUTO_BUFFER struct buffer key = {0};

    if (end)
        *end = 0;
    if (base64_decode(body, &key, err) < 0 ||
        key.size_bytes != prefix_bytes + RECEIPT_PUBLIC_KEY_BYTES ||
        memcmp(key.bytes, der_prefix, prefix_bytes) != 0)
        return fail(err, ERR_INVALID_REQUEST, "not an Ed25519 public key in base64 or PEM");
    memcpy(ret_key, key.bytes + prefix_bytes, RECEIPT_PUBLIC_KEY_BYTES);
    return 0;
}

/* What the signature covers: everything else, with sorted names and no white space. */
static char *signed_text(json_t *receipt)
{
    AUTO_JSON json_t *copy = json_copy(receipt);

    json_object_del(copy, "signature");
    char *text = json_dumps(copy, JSON_COMPACT | JSON_SORT_KEYS);
    return text ? text : xstrdup("");
}

int receipt_verify(json_t *receipt, const uint8_t public_key[RECEIPT_PUBLIC_KEY_BYTES],
                   struct error *err)
{
    AUTO_BUFFER struct buffer signature = {0};
    const char *format = NULL;
    const char *signature_text = NULL;
    json_int_t version = 0;

    if (json_unpack(receipt, "{s:s, s:I, s:s}", "format", &format, "version", &version, "signature",
                    &signature_text) < 0 ||
        strcmp(format, RECEIPT_FORMAT) != 0)
        return fail(err, ERR_INVALID_REQUEST, "not a signed bandd erase receipt");
    if (version != RECEIPT_VERSION)
        return fail(err, ERR_NOT_SUPPORTED, "the receipt has version %lld; upgrade bandd", version);
    AUTO_FREE char *text = signed_text(receipt);
    if (base64_decode(signature_text, &signature, err) < 0 ||
        signature.size_bytes != crypto_sign_BYTES ||
        crypto_sign_verify_detached(signature.bytes, (uint8_t *)text, strlen(text), public_key) !=
            0)
        return fail(err, ERR_NOT_VERIFIED,
                    "the signature does not match: the receipt was changed, or another host's "
                    "key signed it");
    return 0;
}

static json_t *range_to_json(struct range range)
{
    return json_pack("{s:I, s:I}", "offset", (json_int_t)range.offset_bytes, "length",
                     (json_int_t)range.length_bytes);
}

static json_t *evidence_to_json(const struct erase_evidence *evidence)
{
    json_t *samples = json_array();
    size_t data_count = 0;

    for (size_t i = 0; i < evidence->count; i++) {
        const struct erase_sample *sample = &evidence->samples[i];
        struct span before = {sample->before, EVIDENCE_DIGEST_BYTES};
        struct span after = {sample->after, EVIDENCE_DIGEST_BYTES};
        json_t *item = range_to_json(sample->range);

        json_object_update_new(item, json_pack("{s:s, s:o, s:o}", "kind",
                                               sample->kind == SAMPLE_DATA ? "data" : "key_slot",
                                               "before", string_taking(hex_encode(before)), "after",
                                               string_taking(hex_encode(after))));
        json_array_append_new(samples, item);
        data_count += sample->kind == SAMPLE_DATA;
    }
    return json_pack("{s:o, s:s, s:o}", "statement",
                     json_sprintf("%zu samples of data and %zu of wrapped keys were read before "
                                  "and after the erasure, and each had changed. Nothing else was "
                                  "read back. Copies and backups made earlier are not affected.",
                                  data_count, evidence->count - data_count),
                     "digest", "hmac-sha256 under a discarded key", "samples", samples);
}

static json_t *disk_to_json(const struct erasure *erasure)
{
    const struct drive_identity *identity = erasure->identity;

    return json_pack(
        "{s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "id", printable_string(erasure->disk_id), "uid",
        printable_string(erasure->disk_uid), "vendor", printable_string(identity->vendor), "model",
        printable_string(identity->model), "serial", printable_string(identity->serial), "firmware",
        printable_string(identity->firmware), "wwid", printable_string(identity->wwid), "transport",
        printable_string(identity->transport));
}

static json_t *erasure_to_json(const struct erasure *erasure, int64_t id)
{
    char host[HOST_NAME_MAX + 1] = "";
    json_t *ranges = json_array();
    json_t *band = json_null();

    gethostname(host, sizeof host - 1);
    for (size_t i = 0; i < erasure->range_count; i++)
        json_array_append_new(ranges, range_to_json(erasure->ranges[i]));
    if (erasure->band)
        band = json_pack("{s:I, s:o}", "id", (json_int_t)erasure->band->id, "label",
                         printable_string(band_label(&erasure->band->location).text));
    return json_pack("{s:s, s:i, s:I, s:s, s:o, s:o, s:o, s:s, s:o, s:o, s:o, s:o, s:o}", "format",
                     RECEIPT_FORMAT, "version", RECEIPT_VERSION, "id", (json_int_t)id, "time",
                     time_format(clock_unix_s()).text, "host", printable_string(host), "caller",
                     printable_string(erasure->caller->name), "address",
                     printable_string(erasure->caller->address), "action", erasure->action,
                     "method", printable_string(erasure->evidence->method), "disk",
                     disk_to_json(erasure), "band", band, "ranges", ranges, "evidence",
                     evidence_to_json(erasure->evidence));
}

static void sign(json_t *receipt)
{
    uint8_t public_key[RECEIPT_PUBLIC_KEY_BYTES];
    uint8_t signature[crypto_sign_BYTES];
    AUTO_SECRET struct secret *key = signing_key(public_key);

    json_object_set_new(receipt, "public_key", base64_string(public_key, sizeof public_key));
    AUTO_FREE char *text = signed_text(receipt);
    crypto_sign_detached(signature, NULL, (uint8_t *)text, strlen(text), key->bytes);
    json_object_set_new(receipt, "signature", base64_string(signature, sizeof signature));
}

struct issue {
    const struct erasure *erasure;
    json_t *receipt;
};

static int sign_and_keep(void *context, struct error *err)
{
    struct issue *issue = context;
    int64_t id = 0;

    if (store_query_int(&id, err, "SELECT coalesce(max(id), 0) + 1 FROM receipts", "") < 0)
        return -1;
    issue->receipt = erasure_to_json(issue->erasure, id);
    if (!issue->receipt)
        return fail(err, ERR_INTERNAL, "cannot describe the erasure");
    sign(issue->receipt);
    AUTO_FREE char *document = json_dumps(issue->receipt, JSON_COMPACT);
    return store_exec(err, "INSERT INTO receipts VALUES (?, ?, ?)", "itt", id,
                      issue->erasure->disk_id, document);
}

int receipt_issue(const struct erasure *erasure, json_t **ret_receipt, struct error *err)
{
    const struct erase_sample *unchanged = evidence_find_unchanged(erasure->evidence);
    struct issue issue = {erasure};

    if (!erasure->evidence->count)
        return fail(err, ERR_NOT_VERIFIED, "nothing could be read back, so there is no receipt");
    if (unchanged)
        return fail(err, ERR_NOT_VERIFIED,
                    "the bytes at %" PRIu64 " read the same after the erasure; treat the data as "
                    "not erased",
                    unchanged->range.offset_bytes);
    if (store_transact("receipt", sign_and_keep, &issue, err) < 0) {
        json_decref(issue.receipt);
        return -1;
    }
    *ret_receipt = issue.receipt;
    return 0;
}
