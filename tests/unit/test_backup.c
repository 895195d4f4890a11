/* A registry of two disks on real queues stands in for the daemon's, so that one can hang. */
#include "tests/unit/state.h"

#include <semaphore.h>

#include "daemon/disks/registry.h"
#include "daemon/keys/backup.h"

struct disk {
    const char *id; /* and uid */
    bool hangs;
    struct queue *queue;
    atomic_int references;
};

static struct disk well = {"well"};
static struct disk hung = {"hung", true};
static struct disk *disks[] = {&hung, &well};
static sem_t release;

struct disk_list registry_list(void)
{
    return (struct disk_list){disks, COUNT_OF(disks)};
}

void disk_list_clear(struct disk_list *list)
{
}

struct disk *disk_ref(struct disk *disk)
{
    disk->references++;
    return disk;
}

void disk_unref(struct disk *disk)
{
    disk->references--;
}

const char *disk_id(const struct disk *disk)
{
    return disk->id;
}

int disk_submit(struct disk *disk, struct task *task, struct error *error)
{
    return queue_push(disk->queue, task, error);
}

struct disk_summary *disk_summary(struct disk *disk)
{
    struct disk_summary *summary = xcalloc(1, sizeof *summary);

    summary->state = DISK_READY;
    summary->provider = "software";
    FORMAT(summary->key_uid, "%s", disk->id);
    return summary;
}

void disk_summary_unref(struct disk_summary *summary)
{
    free(summary);
}

int disk_export_header(struct disk *disk, struct buffer *out, struct error *error)
{
    if (disk->hangs)
        sem_wait(&release);
    buffer_printf(out, "header");
    return 0;
}

START_TEST(a_hung_disk_costs_only_its_header)
{
    AUTO_SECRET struct secret *key = secret_random(RECOVERY_KEY_BYTES);
    struct recovery_public_key public_key = recovery_public_key_of(key);
    AUTO_JSON json_t *backup = NULL;
    const char *missing = NULL;

    sem_init(&release, 0, 0);
    for (size_t i = 0; i < COUNT_OF(disks); i++) {
        disks[i]->queue = queue_new(disks[i]->id, 4, 600000);
        assert_ok(keystore_put(disks[i]->id, 1, span_of_string("key"), &err));
    }
    assert_ok(backup_create(&public_key, 3000, &backup, &err));
    ck_assert_int_eq(json_unpack(backup, "{s:[{s:s}!]}", "missing_headers", "disk", &missing), 0);
    ck_assert_str_eq(missing, "hung");

    /* The late answer must find its memory still there, and free it. */
    sem_post(&release);
    for (size_t i = 0; i < COUNT_OF(disks); i++) {
        json_t *entry = backup_find_disk(backup, disks[i]->id);

        ck_assert_uint_eq(json_array_size(json_object_get(entry, "keys")), 1);
        ck_assert_int_eq(json_is_null(json_object_get(entry, "header")), disks[i]->hangs);
        ck_assert(queue_wait_idle(disks[i]->queue, 60000));
        ck_assert_int_eq(disks[i]->references, 0);
        queue_free(disks[i]->queue);
    }
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, state_setup, state_teardown);
    tcase_add_test(tests, a_hung_disk_costs_only_its_header);
}
