#include "daemon/bands/software/volume_map.h"

#include <inttypes.h>

#include "daemon/base/secret.h"

/* For each key and direction. More threads than this make and wipe a schedule of their own. */
#define MAX_SPARE_SCHEDULES 8

_Static_assert(MEDIA_KEY_BYTES == XTS_KEY_BYTES, "a media key is an XTS key");

struct spare_schedules {
    struct xts *schedules[MAX_SPARE_SCHEDULES];
    size_t count;
};

struct segment_key {
    const uint8_t *bytes;
    pthread_mutex_t mutex;
    struct spare_schedules spares[2]; /* by direction */
};

struct volume_map {
    struct secret *key_bytes; /* one allocation, because each costs pages and mappings */
    struct segment_key *keys; /* by band */
    size_t key_count;
    struct segment *segments;
    size_t segment_count;
};

static void copy_keys(struct volume_map *map, const struct volume_band *bands, size_t count)
{
    map->keys = xcalloc(count, sizeof *map->keys);
    map->key_count = count;
    for (size_t i = 0; i < count; i++) {
        pthread_mutex_init(&map->keys[i].mutex, NULL);
        if (!bands[i].media_key || !(bands[i].readable || bands[i].writable))
            continue;
        if (!map->key_bytes)
            map->key_bytes = secret_new(count * MEDIA_KEY_BYTES);
        map->keys[i].bytes = memcpy(map->key_bytes->bytes + i * MEDIA_KEY_BYTES, bands[i].media_key,
                                    MEDIA_KEY_BYTES);
    }
}

/* The index of the band that governs the start of `rest`, which is cut to where that ends. */
static size_t first_band(const struct volume_band *bands, size_t count, struct range *rest)
{
    for (size_t i = 1; i < count; i++) {
        struct range shared = range_intersect(bands[i].range, *rest);

        if (shared.length_bytes == 0)
            continue;
        if (shared.offset_bytes == rest->offset_bytes) {
            *rest = shared;
            return i;
        }
        rest->length_bytes = shared.offset_bytes - rest->offset_bytes;
    }
    return 0;
}

struct volume_map *volume_map_new(const struct volume_band *bands, size_t count,
                                  uint64_t size_bytes)
{
    static const struct volume_band locked = {0};
    struct volume_map *map = xcalloc(1, sizeof *map);

    if (count == 0) {
        bands = &locked;
        count = 1;
    }
    copy_keys(map, bands, count);
    map->segments = xcalloc(2 * count, sizeof *map->segments);
    for (uint64_t offset_bytes = 0; offset_bytes < size_bytes;) {
        struct range range = {offset_bytes, size_bytes - offset_bytes};
        size_t band = first_band(bands, count, &range);
        struct segment_key *key = &map->keys[band];

        map->segments[map->segment_count++] = (struct segment){
            .range = range,
            .readable = key->bytes && bands[band].readable,
            .writable = key->bytes && bands[band].writable,
            .key = key,
        };
        offset_bytes = range_end(range);
    }
    return map;
}

static void free_spares(struct spare_schedules *spares)
{
    while (spares->count > 0)
        xts_free(spares->schedules[--spares->count]);
}

void volume_map_free(struct volume_map *map)
{
    for (size_t i = 0; i < map->key_count; i++) {
        free_spares(&map->keys[i].spares[XTS_DECRYPT]);
        free_spares(&map->keys[i].spares[XTS_ENCRYPT]);
        pthread_mutex_destroy(&map->keys[i].mutex);
    }
    if (map->key_bytes)
        secret_free(map->key_bytes);
    free(map->keys);
    free(map->segments);
    free(map);
}

const struct segment *volume_map_find(const struct volume_map *map, uint64_t offset_bytes)
{
    size_t low = 0;
    size_t high = map->segment_count - 1;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (offset_bytes < range_end(map->segments[middle].range))
            high = middle;
        else
            low = middle + 1;
    }
    return &map->segments[low];
}

int volume_map_check(const struct volume_map *map, struct range range, bool writing,
                     struct error *err)
{
    for (uint64_t offset_bytes = range.offset_bytes; offset_bytes < range_end(range);) {
        const struct segment *segment = volume_map_find(map, offset_bytes);

        if (!(writing ? segment->writable : segment->readable))
            return fail(err, ERR_BAND_LOCKED,
                        "offset %" PRIu64 " is in a band that is locked for %s; unlock it first",
                        offset_bytes, writing ? "writing" : "reading");
        offset_bytes = range_end(segment->range);
    }
    return 0;
}

static struct xts *take_spare(struct segment_key *key, enum xts_direction direction)
{
    struct spare_schedules *spares = &key->spares[direction];
    HOLD(&key->mutex);

    return spares->count > 0 ? spares->schedules[--spares->count] : NULL;
}

int cipher_borrow(const struct segment *segment, enum xts_direction direction,
                  struct cipher_loan *ret_loan, struct error *err)
{
    *ret_loan = (struct cipher_loan){take_spare(segment->key, direction), segment->key, direction};
    return ret_loan->xts ? 0 : xts_new(segment->key->bytes, direction, &ret_loan->xts, err);
}

void cipher_return(struct cipher_loan *loan)
{
    if (!loan->xts)
        return;

    struct spare_schedules *spares = &loan->key->spares[loan->direction];
    HOLD(&loan->key->mutex);

    if (spares->count < MAX_SPARE_SCHEDULES)
        spares->schedules[spares->count++] = TAKE(loan->xts);
    else
        xts_free(TAKE(loan->xts));
}
