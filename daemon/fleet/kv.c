#include "daemon/fleet/kv.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <string.h>

#include "daemon/base/text.h"

static json_t *encode(const char *text)
{
    AUTO_FREE char *encoded = base64_encode(span_of_string(text));

    return json_string_nocheck(encoded);
}

json_t *kv_get(const char *key)
{
    return json_pack("{s{so}}", "request_range", "key", encode(key));
}

json_t *kv_get_range(const char *first, const char *end, size_t limit)
{
    return json_pack("{s{so so sI}}", "request_range", "key", encode(first), "range_end",
                     encode(end), "limit", (json_int_t)limit);
}

json_t *kv_put(const char *key, const json_t *value, int64_t lease)
{
    size_t size_bytes = json_dumpb(value, NULL, 0, JSON_COMPACT);
    AUTO_FREE char *text = xcalloc(size_bytes + 1, 1);

    json_dumpb(value, text, size_bytes, JSON_COMPACT);
    return json_pack("{s{so so so}}", "request_put", "key", encode(key), "value", encode(text),
                     "lease", json_sprintf("%" PRId64, lease));
}

json_t *kv_delete(const char *key)
{
    return json_pack("{s{so}}", "request_delete_range", "key", encode(key));
}

json_t *kv_if_revision(const char *key, int64_t revision)
{
    return json_pack("{so ss ss so}", "key", encode(key), "target", "MOD", "result", "EQUAL",
                     "mod_revision", json_sprintf("%" PRId64, revision));
}

char *kv_folder_end(const char *folder)
{
    char *end = xstrdup(folder);

    end[strlen(end) - 1]++;
    return end;
}

int kv_transact(struct etcd *etcd, json_t *conditions, json_t *operations, json_t **ret_answer,
                struct error *err)
{
    AUTO_JSON json_t *answer = NULL;
    json_t *request = json_pack("{so* so}", "compare", conditions, "success", operations);

    if (etcd_call(etcd, "kv/txn", request, &answer, err) < 0)
        return -1;
    if (!json_is_true(json_object_get(answer, "succeeded")))
        return fail(err, ERR_CONFLICT, "the entry in etcd changed meanwhile; try again");
    if (ret_answer)
        *ret_answer = TAKE(answer);
    return 0;
}

json_t *kv_entries(const json_t *answer, size_t index)
{
    const json_t *response = json_array_get(json_object_get(answer, "responses"), index);

    return json_object_get(json_object_get(response, "response_range"), "kvs");
}

int kv_read(struct etcd *etcd, const char *key, json_t **ret_entry, struct error *err)
{
    AUTO_JSON json_t *answer = NULL;

    if (kv_transact(etcd, NULL, json_pack("[o]", kv_get(key)), &answer, err) < 0)
        return -1;
    *ret_entry = json_incref(json_array_get(kv_entries(answer, 0), 0));
    return 0;
}

/* Not base64_decode, whose constant time is for keys and is slow on a large listing. */
static bool decode(const json_t *entry, const char *name, struct buffer *out)
{
    const json_t *member = json_object_get(entry, name);
    const uint8_t *text = (const uint8_t *)json_string_value(member);
    size_t length = json_string_length(member);

    if (!length || length % 4)
        return false;
    size_t padded_bytes = length / 4 * 3;

    if (EVP_DecodeBlock(buffer_extend(out, padded_bytes), text, (int)length) != (int)padded_bytes)
        return false;
    /* OpenSSL gives a byte for each '='. */
    out->size_bytes -= (size_t)(text[length - 1] == '=') + (text[length - 2] == '=');
    out->bytes[out->size_bytes] = 0;
    return true;
}

char *kv_key(const json_t *entry)
{
    AUTO_BUFFER struct buffer key = {.is_public = true};

    return xstrdup(decode(entry, "key", &key) ? (char *)key.bytes : "");
}

bool kv_value_text(const json_t *entry, struct buffer *out)
{
    return decode(entry, "value", out);
}

json_t *kv_value(const json_t *entry)
{
    AUTO_BUFFER struct buffer value = {.is_public = true};

    if (!decode(entry, "value", &value))
        return NULL;
    return json_loadb((char *)value.bytes, value.size_bytes, JSON_REJECT_DUPLICATES, NULL);
}

size_t kv_value_bytes(const json_t *entry)
{
    return json_string_length(json_object_get(entry, "value")) / 4 * 3;
}

int64_t kv_revision(const json_t *entry)
{
    return etcd_number(entry, "mod_revision");
}
