#include "daemon/disks/members.h"

#define MAX_LISTENERS 4

static struct {
    pthread_mutex_t mutex;
    struct disk **disks; /* sorted by id */
    size_t count;
    _Atomic(disk_listener *) listeners[MAX_LISTENERS];
    atomic_size_t listener_count;
} members = {.mutex = PTHREAD_MUTEX_INITIALIZER};

/* Returns whether the id is there; *ret_index is where it is or belongs. */
static bool search(const char *id, size_t *ret_index)
{
    size_t low = 0;

    for (size_t high = members.count; low < high;) {
        size_t middle = (low + high) / 2;

        if (strcmp(members.disks[middle]->id, id) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    *ret_index = low;
    return low < members.count && !strcmp(members.disks[low]->id, id);
}

void members_add(struct disk *disk)
{
    {
        HOLD(&members.mutex);
        size_t index = 0;

        search(disk->id, &index);
        members.disks = xreallocarray(members.disks, members.count + 1, sizeof(struct disk *));
        memmove(members.disks + index + 1, members.disks + index,
                (members.count++ - index) * sizeof(struct disk *));
        members.disks[index] = disk_ref(disk);
    }
    members_announce(disk->id);
}

void members_remove(struct disk *disk)
{
    {
        HOLD(&members.mutex);
        size_t index = 0;

        if (!search(disk->id, &index) || members.disks[index] != disk)
            return;
        memmove(members.disks + index, members.disks + index + 1,
                (--members.count - index) * sizeof(struct disk *));
    }
    members_announce(disk->id);
    disk_unref(disk);
}

bool members_contain(const char *id)
{
    HOLD(&members.mutex);
    size_t index = 0;

    return search(id, &index);
}

size_t members_count(void)
{
    HOLD(&members.mutex);
    return members.count;
}

int registry_find(const char *id, struct disk **ret_disk, struct error *err)
{
    HOLD(&members.mutex);
    size_t index = 0;

    if (!search(id, &index))
        return fail(err, ERR_NOT_FOUND, "there is no disk \"%s\"; GET /v1/disks lists them", id);
    *ret_disk = disk_ref(members.disks[index]);
    return 0;
}

struct disk_list registry_list(void)
{
    HOLD(&members.mutex);
    struct disk_list list = {xcalloc(members.count, sizeof(struct disk *)), members.count};

    for (size_t i = 0; i < list.count; i++)
        list.disks[i] = disk_ref(members.disks[i]);
    return list;
}

void disk_list_clear(struct disk_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        disk_unref(list->disks[i]);
    free(list->disks);
    *list = (struct disk_list){0};
}

void registry_listen(disk_listener *listener)
{
    size_t index = members.listener_count++;

    if (index >= MAX_LISTENERS)
        abort();
    members.listeners[index] = listener;
}

void members_announce(const char *disk_id)
{
    for (size_t i = 0; i < MAX_LISTENERS; i++) {
        disk_listener *listener = members.listeners[i];

        if (listener)
            listener(disk_id);
    }
}
