/* Which key and which locks govern each byte of a volume. A map's layout never changes. */
#pragma once

#include "daemon/bands/software/volume.h"
#include "daemon/bands/software/xts.h"

struct volume_map;

/* A band, or one gap between bands. */
struct segment {
    struct range range;
    bool readable;
    bool writable;
    struct segment_key *key;
};

/* Copies the keys. With no bands, everything is locked. */
struct volume_map *volume_map_new(const struct volume_band *bands, size_t count,
                                  uint64_t size_bytes);
/* Wipes the keys and all their schedules, so none may be on loan. */
void volume_map_free(struct volume_map *map);

/* For an offset inside the volume. Segments are consecutive, in memory as on the disk. */
const struct segment *volume_map_find(const struct volume_map *map, uint64_t offset_bytes);
/* ERR_BAND_LOCKED if any byte of the range, which must lie inside the volume, is locked. */
int volume_map_check(const struct volume_map *map, struct range range, bool writing,
                     struct error *err);

/* Schedules belong to the map and not to threads, so that freeing the map reaches them all. */
struct cipher_loan {
    struct xts *xts; /* NULL until borrowed */
    struct segment_key *key;
    enum xts_direction direction;
};

/* For a segment that is readable or writable. */
int cipher_borrow(const struct segment *segment, enum xts_direction direction,
                  struct cipher_loan *ret_loan, struct error *err);
void cipher_return(struct cipher_loan *loan);
#define AUTO_LOAN CLEANUP(cipher_return)
