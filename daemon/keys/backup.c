#include "daemon/keys/backup.h"

#include <errno.h>
#include <string.h>

#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/disks/registry.h"
#include "daemon/keys/records.h"

/* Shared with tasks that may outlive the backup, on a disk that hangs. */
struct collection {
    pthread_mutex_t mutex;
    pthread_cond_t answered;
    size_t references; /* one for the backup, and one for each task */
    struct recovery_public_key key;
    json_t *answers; /* disk id: its entry, or the reason why there is none; NULL once taken */
};

struct fetch {
    struct task task;
    struct collection *collection;
    struct disk *disk;
};

/* Returns how many are left. */
static size_t drop_reference(struct collection *collection)
{
    HOLD(&collection->mutex);

    pthread_cond_signal(&collection->answered);
    return --collection->references;
}

static void collection_release(struct collection *collection)
{
    if (drop_reference(collection) == 0)
        free(collection);
}

static json_t *printable_to_json(const char *raw)
{
    char text[512];

    text_copy_printable(text, sizeof text, raw);
    return json_string(text);
}

static void fetch_finish(struct fetch *fetch, json_t *answer)
{
    struct collection *collection = fetch->collection;

    {
        HOLD(&collection->mutex);
        json_object_set_new(collection->answers, disk_id(fetch->disk), answer);
    }
    collection_release(collection);
    disk_unref(fetch->disk);
    free(fetch);
}

static void fetch_abandon(struct task *task, const struct error *why)
{
    fetch_finish(CONTAINER_OF(task, struct fetch, task), printable_to_json(why->detail));
}

static bool may_have_header(const struct disk_summary *summary)
{
    return summary->state != DISK_READY || *summary->problem ||
           !strcmp(summary->provider, "software");
}

/* Header and keys come from one turn of the queue, so that no rekey falls between them. */
static void fetch_run(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, task);
    const struct recovery_public_key *key = &fetch->collection->key;
    AUTO_BUFFER struct buffer header = {0};
    json_t *keys = NULL;
    struct error err;

    int exported = disk_export_header(fetch->disk, &header, &err);
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(fetch->disk);
    const char *uid = summary->key_uid;

    if (!may_have_header(summary))
        fetch_finish(fetch, json_null());
    else if (exported < 0 || records_export_sealed(key, uid, &keys, &err) < 0)
        fetch_abandon(task, &err);
    else
        fetch_finish(fetch, json_pack("{s:s, s:s, s:o, s:o}", "uid", uid, "id",
                                      disk_id(fetch->disk), "keys", keys, "header",
                                      recovery_seal_header(key, uid, buffer_span(&header))));
}

static void fetch_start(struct collection *collection, struct disk *disk)
{
    struct fetch *fetch = xcalloc(1, sizeof *fetch);
    struct error err;

    *fetch =
        (struct fetch){{fetch_run, fetch_abandon, .read_only = true}, collection, disk_ref(disk)};
    {
        HOLD(&collection->mutex);
        collection->references++;
        json_object_set_new(collection->answers, disk_id(disk),
                            json_string("the disk did not answer"));
    }
    if (disk_submit(disk, &fetch->task, &err) < 0)
        fetch_abandon(&fetch->task, &err);
}

static json_t *await_answers(struct collection *collection, uint64_t patience_ms)
{
    HOLD(&collection->mutex);

    for (int status = 0; collection->references > 1 && status != ETIMEDOUT;) {
        struct timespec deadline = clock_deadline(patience_ms);

        status = pthread_cond_clockwait(&collection->answered, &collection->mutex, CLOCK_MONOTONIC,
                                        &deadline);
    }
    return TAKE(collection->answers);
}

static json_t *collect_answers(const struct recovery_public_key *key, struct disk_list list,
                               uint64_t patience_ms)
{
    struct collection *collection = xcalloc(1, sizeof *collection);

    *collection = (struct collection){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 1, *key,
                                      json_object()};
    for (size_t i = 0; i < list.count; i++) {
        AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(list.disks[i]);

        if (may_have_header(summary))
            fetch_start(collection, list.disks[i]);
    }
    json_t *answers = await_answers(collection, patience_ms);

    collection_release(collection);
    return answers;
}

static json_t *entry_without_header(json_t *entries, const char *uid, const char *id)
{
    if (!json_object_get(entries, uid))
        json_object_set_new(
            entries, uid,
            json_pack("{s:s, s:s?, s:[], s:n}", "uid", uid, "id", id, "keys", "header"));
    return json_object_get(entries, uid);
}

/* Of drives that encrypt, of disks that did not answer, and of disks that are no longer here. */
static int add_other_keys(const struct recovery_public_key *key, json_t *entries, struct error *err)
{
    AUTO_JSON json_t *records = NULL;
    json_t *record = NULL;
    size_t i = 0;

    if (records_export(NULL, &records, err) < 0)
        return -1;
    json_array_foreach (records, i, record) {
        const char *uid = json_string_value(json_object_get(record, "disk_uid"));
        json_t *entry = entry_without_header(entries, uid, NULL);

        if (json_is_null(json_object_get(entry, "header")))
            json_array_append_new(json_object_get(entry, "keys"),
                                  recovery_seal_record(key, record));
    }
    return 0;
}

static void sort_answer(struct disk *disk, json_t *answer, json_t *entries, json_t *missing)
{
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(disk);

    if (json_is_object(answer))
        json_object_set(entries, json_string_value(json_object_get(answer, "uid")), answer);
    else if (*summary->key_uid)
        entry_without_header(entries, summary->key_uid, disk_id(disk));
    if (json_is_string(answer))
        json_array_append_new(missing,
                              json_pack("{s:s, s:O}", "disk", disk_id(disk), "reason", answer));
}

int backup_create(const struct recovery_public_key *key, uint64_t patience_ms, json_t **ret_backup,
                  struct error *err)
{
    CLEANUP(disk_list_clear) struct disk_list list = registry_list();
    AUTO_JSON json_t *answers = collect_answers(key, list, patience_ms);
    AUTO_JSON json_t *entries = json_object(); /* by uid */
    AUTO_JSON json_t *missing = json_array();
    AUTO_BUFFER struct buffer recipient = {0};
    char host[HOST_NAME_MAX + 1] = "";

    for (size_t i = 0; i < list.count; i++)
        sort_answer(list.disks[i], json_object_get(answers, disk_id(list.disks[i])), entries,
                    missing);
    if (add_other_keys(key, entries, err) < 0)
        return -1;

    json_t *disks = json_array();
    for (void *at = json_object_iter(entries); at; at = json_object_iter_next(entries, at))
        json_array_append(disks, json_object_iter_value(at));
    recovery_format_public_key(key, &recipient);
    gethostname(host, sizeof host - 1);
    *ret_backup = json_pack("{s:s, s:i, s:s, s:o, s:s, s:o, s:O}", "format", BACKUP_FORMAT,
                            "version", BACKUP_VERSION, "time", time_format(clock_unix_s()).text,
                            "host", printable_to_json(host), "recovery_public_key",
                            (char *)recipient.bytes, "disks", disks, "missing_headers", missing);
    return 0;
}
