#include "daemon/fleet/directory.h"

#include "daemon/base/bytes.h"
#include "daemon/base/queue.h"
#include "daemon/base/text.h"
#include "daemon/fleet/identity.h"
#include "daemon/fleet/kv.h"
#include "daemon/fleet/labels.h"
#include "daemon/fleet/record_read.h"

#define HOSTS_PER_READ 1000
/* Even at etcd's largest values, these fit in one answer. */
#define DISK_RECORDS_PER_READ 16
#define PAGE_MAX_BYTES (4 * MIB)
#define MAX_WARNINGS 20

struct listing {
    struct etcd *etcd;
    const struct directory_query *query;
    json_t *hosts;
    json_t *disks; /* for each host, the text from record_read_disks; NULL if they are not wanted */
    json_t *warnings;
    bool has_more;
};

static void listing_clear(struct listing *listing)
{
    json_decref(listing->hosts);
    json_decref(listing->disks);
    json_decref(listing->warnings);
}

static void warn(struct listing *listing, const char *what, const char *name,
                 const struct error *why)
{
    char shown[FLEET_NAME_MAX_BYTES + 1];

    text_copy_printable(shown, sizeof shown, name);
    if (json_array_size(listing->warnings) < MAX_WARNINGS)
        json_array_append_new(listing->warnings,
                              json_sprintf("cannot read %s %s: %s", what, shown, why->detail));
}

static const char *name_at(const json_t *hosts, size_t index)
{
    return json_string_value(json_object_get(json_array_get(hosts, index), "name"));
}

/* The key itself if it is not in the folder, which no name matches. */
static const char *name_in(const char *folder, const char *key)
{
    return strncmp(key, folder, strlen(folder)) ? key : key + strlen(folder);
}

/* It is lost until the roll call finds it. */
static void add_host(struct listing *listing, const char *name, json_t *record)
{
    json_t *host = json_pack("{ss ss}", "name", name, "state", "lost");

    json_object_update(host, record);
    json_array_append_new(listing->hosts, host);
}

static void consider(struct listing *listing, const char *name, const json_t *entry)
{
    AUTO_JSON json_t *record = NULL;
    struct error why;

    if (identity_check_name(name, &why) < 0 || record_read_host(entry, &record, &why) < 0)
        warn(listing, "the record of", name, &why);
    else if (!labels_match(listing->query->selector, json_object_get(record, "labels")))
        return;
    else if (json_array_size(listing->hosts) == listing->query->limit)
        listing->has_more = true;
    else
        add_host(listing, name, record);
}

/* Reads fewer at a time if somebody has stored huge values. */
static int read_range(struct etcd *etcd, const char *first, const char *end, size_t *batch,
                      json_t **ret_answer, struct error *err)
{
    while (kv_transact(etcd, NULL, json_pack("[o]", kv_get_range(first, end, *batch)), ret_answer,
                       err) < 0) {
        if (err->code != ERR_TOO_LARGE || *batch == 1)
            return -1;
        *batch = max_u64(*batch / 8, 1);
    }
    return 0;
}

/* Visits the names from `first` to the end of the folder, until the visitor returns false. */
typedef bool name_visitor(void *context, const char *name, const json_t *entry);
static int scan(struct etcd *etcd, const char *folder_name, const char *first_name, size_t batch,
                name_visitor *visit, void *context, struct error *err)
{
    AUTO_FREE char *folder = identity_key(folder_name, "");
    AUTO_FREE char *end = kv_folder_end(folder);
    AUTO_FREE char *first = identity_key(folder_name, first_name);

    for (;;) {
        AUTO_JSON json_t *answer = NULL;
        bool advanced = false;

        queue_heartbeat();
        if (read_range(etcd, first, end, &batch, &answer, err) < 0)
            return -1;
        const json_t *entries = kv_entries(answer, 0);
        for (size_t i = 0; i < json_array_size(entries); i++) {
            AUTO_FREE char *key = kv_key(json_array_get(entries, i));

            /* Such as a key with a NUL in it, which would pass for another host's. */
            if (strcmp(key, first) < 0)
                continue;
            if (!visit(context, name_in(folder, key), json_array_get(entries, i)))
                return 0;
            free(first);
            first = xasprintf("%s\x01", key);
            advanced = true;
        }
        if (json_array_size(entries) < batch)
            return 0;
        if (!advanced)
            return fail(err, ERR_FLEET_UNAVAILABLE, "etcd lists its keys out of order");
    }
}

static bool visit_host(void *context, const char *name, const json_t *entry)
{
    struct listing *listing = context;

    consider(listing, name, entry);
    return !listing->has_more;
}

struct roll_call {
    json_t *hosts;
    size_t index;
};

/* Both lists are in order of name. */
static bool visit_alive(void *context, const char *name, const json_t *entry)
{
    struct roll_call *call = context;

    for (; call->index < json_array_size(call->hosts); call->index++) {
        int order = strcmp(name_at(call->hosts, call->index), name);

        if (order > 0)
            return true;
        if (order == 0)
            json_object_set_new(json_array_get(call->hosts, call->index), "state",
                                json_string("alive"));
    }
    return false;
}

static void add_disks(struct listing *listing, size_t index, const json_t *entry)
{
    AUTO_BUFFER struct buffer text = {.is_public = true};
    struct error why;

    if (record_read_disks(entry, &text, &why) < 0) {
        warn(listing, "the disks of", name_at(listing->hosts, index), &why);
        buffer_append_text(&text, "\"disks\":[],\"truncated\":true");
    }
    json_array_append_new(listing->disks,
                          json_stringn_nocheck((char *)text.bytes, text.size_bytes));
}

static int read_disks(struct listing *listing, struct error *err)
{
    size_t count = json_array_size(listing->hosts);
    size_t size_bytes = 0;
    size_t done = 0;

    while (done < count && size_bytes < PAGE_MAX_BYTES) {
        size_t batch = min_u64(count - done, DISK_RECORDS_PER_READ);
        AUTO_JSON json_t *answer = NULL;
        json_t *reads = json_array();

        for (size_t i = 0; i < batch; i++) {
            AUTO_FREE char *key = identity_key("disks", name_at(listing->hosts, done + i));

            json_array_append_new(reads, kv_get(key));
        }
        queue_heartbeat();
        if (kv_transact(listing->etcd, NULL, reads, &answer, err) < 0)
            return -1;
        for (size_t i = 0; i < batch && size_bytes < PAGE_MAX_BYTES; i++) {
            const json_t *entry = json_array_get(kv_entries(answer, i), 0);

            add_disks(listing, done++, entry);
            size_bytes += kv_value_bytes(entry);
        }
    }
    listing->has_more |= done < count;
    while (count > done)
        json_array_remove(listing->hosts, --count);
    return 0;
}

static int gather(struct listing *listing, struct error *err)
{
    const struct directory_query *query = listing->query;
    AUTO_FREE char *first = query->after ? xasprintf("%s\x01", query->after) : xstrdup("");
    size_t batch = json_object_size(query->selector) ? HOSTS_PER_READ
                                                     : min_u64(query->limit, HOSTS_PER_READ) + 1;

    if (scan(listing->etcd, "hosts", first, batch, visit_host, listing, err) < 0 ||
        (listing->disks && read_disks(listing, err) < 0))
        return -1;
    if (!json_array_size(listing->hosts))
        return 0;
    return scan(listing->etcd, "alive", name_at(listing->hosts, 0), batch, visit_alive,
                &(struct roll_call){listing->hosts}, err);
}

/* What a page holds beside its hosts. */
static json_t *describe_rest(const struct listing *listing)
{
    size_t count = json_array_size(listing->hosts);

    return json_pack("{ss? sO*}", "next",
                     listing->has_more ? name_at(listing->hosts, count - 1) : NULL, "warnings",
                     json_array_size(listing->warnings) ? listing->warnings : NULL);
}

int directory_write_page(struct etcd *etcd, const struct directory_query *query, struct buffer *out,
                         struct error *err)
{
    CLEANUP(listing_clear)
    struct listing listing = {etcd, query, json_array(), query->with_disks ? json_array() : NULL,
                              json_array()};

    if (gather(&listing, err) < 0)
        return -1;
    AUTO_JSON json_t *rest = describe_rest(&listing);

    buffer_append_text(out, "{\"hosts\":[");
    for (size_t i = 0; i < json_array_size(listing.hosts); i++) {
        buffer_append_text(out, i ? ",{" : "{");
        buffer_append_json(out, json_array_get(listing.hosts, i), JSON_EMBED);
        if (listing.disks) {
            buffer_append_text(out, ",");
            buffer_append_text(out, json_string_value(json_array_get(listing.disks, i)));
        }
        buffer_append_text(out, "}");
    }
    buffer_append_text(out, "],");
    buffer_append_json(out, rest, JSON_EMBED);
    buffer_append_text(out, "}\n");
    return 0;
}

int directory_list(struct etcd *etcd, const struct directory_query *query, json_t **ret_page,
                   struct error *err)
{
    CLEANUP(listing_clear) struct listing listing = {etcd, query, json_array(), NULL, json_array()};

    if (gather(&listing, err) < 0)
        return -1;
    *ret_page = describe_rest(&listing);
    return json_object_set(*ret_page, "hosts", listing.hosts);
}

int directory_check_lost(struct etcd *etcd, const char *name, struct error *err)
{
    AUTO_FREE char *host_key = identity_key("hosts", name);
    AUTO_FREE char *alive_key = identity_key("alive", name);
    AUTO_JSON json_t *answer = NULL;

    if (identity_check_name(name, err) < 0 ||
        kv_transact(etcd, NULL, json_pack("[oo]", kv_get(host_key), kv_get(alive_key)), &answer,
                    err) < 0)
        return -1;
    if (!kv_entries(answer, 0))
        return fail(err, ERR_NOT_FOUND, "the fleet has no host %s; GET /v1/fleet lists them", name);
    if (kv_entries(answer, 1))
        return fail(err, ERR_IN_USE, "%s is alive; stop its daemon first", name);
    return 0;
}

int directory_forget(struct etcd *etcd, const char *name, struct error *err)
{
    AUTO_FREE char *host_key = identity_key("hosts", name);
    AUTO_FREE char *disks_key = identity_key("disks", name);
    AUTO_FREE char *alive_key = identity_key("alive", name);

    return kv_transact(etcd, json_pack("[o]", kv_if_revision(alive_key, 0)),
                       json_pack("[oo]", kv_delete(host_key), kv_delete(disks_key)), NULL, err);
}
