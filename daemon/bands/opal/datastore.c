#include "daemon/bands/opal/datastore.h"

#include <inttypes.h>
#include <sodium.h>

#define AREA_BYTES (32 * KIB)
#define COPY_SPACING_BYTES (4 * KIB)
#define STORES_OFFSET_BYTES (8 * KIB)
#define STORE_SPACING_BYTES (12 * KIB) /* between the first copies and the second ones */

/* Other tools use the start of the DataStore. Opal 2 promises 10 MiB. */
static const uint64_t area_offsets_bytes[] = {96 * KIB, MIB, 8 * MIB};

static int read_bytes(struct opal *opal, uint64_t offset_bytes, uint8_t *bytes, size_t size_bytes,
                      struct error *err)
{
    return opal_as_admin(opal_device_read_datastore(&opal->device, opal_admin_key(opal),
                                                    offset_bytes, bytes, size_bytes, err),
                         err);
}

static int write_verified(struct opal *opal, const char *step, uint64_t offset_bytes,
                          struct span bytes, struct error *err)
{
    AUTO_FREE uint8_t *found = xcalloc(1, bytes.size_bytes);
    int result = opal_device_write_datastore(&opal->device, opal_admin_key(opal), step,
                                             offset_bytes, bytes, err);

    if (opal_as_admin(result, err) < 0 ||
        read_bytes(opal, offset_bytes, found, bytes.size_bytes, err) < 0)
        return -1;
    if (memcmp(found, bytes.bytes, bytes.size_bytes) != 0)
        return fail(err, ERR_NOT_VERIFIED,
                    "the drive accepted a write to its DataStore but did not keep it; do not rely "
                    "on this drive");
    return 0;
}

static int write_copy(struct opal *opal, const char *step, unsigned copy, struct error *err)
{
    uint8_t bytes[OPAL_TABLE_BYTES];

    opal_table_encode(&opal->table, bytes);
    return write_verified(opal, step, opal->area_offset_bytes + copy * COPY_SPACING_BYTES,
                          (struct span){bytes, sizeof bytes}, err);
}

/* The change is durable in one copy, so a failure here is only a caveat. */
static void mirror(struct opal *opal)
{
    struct error why;

    if (write_copy(opal, "opal.table_mirror", !opal->newest_copy, &why) < 0)
        opal_warn(opal, "the band table has only one good copy until the next change: %s",
                  why.detail);
}

struct copies {
    enum opal_copy_state states[2];
    struct opal_table tables[2];
};

static int read_copies(struct opal *opal, uint64_t area_offset_bytes, struct copies *ret_copies,
                       struct error *err)
{
    for (unsigned copy = 0; copy < 2; copy++) {
        uint8_t bytes[OPAL_TABLE_BYTES] = {0};

        if (read_bytes(opal, area_offset_bytes + copy * COPY_SPACING_BYTES, bytes, sizeof bytes,
                       err) < 0)
            return -1;
        ret_copies->states[copy] = opal_table_decode(bytes, &ret_copies->tables[copy]);
        if (ret_copies->states[copy] == COPY_NEWER)
            return fail(err, ERR_NOT_SUPPORTED,
                        "a later release of bandd wrote the drive's band table; upgrade bandd");
    }
    return 0;
}

static void use_copies(struct opal *opal, const struct copies *copies)
{
    bool both_valid = copies->states[0] == COPY_VALID && copies->states[1] == COPY_VALID;
    unsigned newest = both_valid ? copies->tables[1].generation > copies->tables[0].generation
                                 : copies->states[1] == COPY_VALID;

    opal->table = copies->tables[newest];
    opal->table_found = true;
    opal->newest_copy = newest;
    if (opal->table.intent.kind != INTENT_NONE) /* settling it will write both */
        return;
    if (!both_valid)
        opal_warn(opal, "copy %u of the band table in the DataStore was %s; restoring it", !newest,
                  copies->states[!newest] == COPY_FOREIGN ? "overwritten" : "damaged");
    if (!both_valid || copies->tables[0].generation != copies->tables[1].generation)
        mirror(opal);
}

int opal_datastore_load(struct opal *opal, struct error *err)
{
    opal->table = (struct opal_table){0};
    opal->table_found = false;
    opal->area_offset_bytes = 0;
    opal->newest_copy = 1;
    for (size_t i = 0; i < COUNT_OF(area_offsets_bytes) && !opal->table_found; i++) {
        struct copies copies = {0};

        if (read_copies(opal, area_offsets_bytes[i], &copies, err) < 0) {
            if (err->code == ERR_OUT_OF_RANGE)
                break;
            return -1;
        }
        if (copies.states[0] == COPY_VALID || copies.states[1] == COPY_VALID) {
            opal->area_offset_bytes = area_offsets_bytes[i];
            use_copies(opal, &copies);
        } else if (copies.states[0] == COPY_DAMAGED && copies.states[1] != COPY_FOREIGN) {
            opal->area_offset_bytes = area_offsets_bytes[i];
            if (copies.states[1] == COPY_DAMAGED)
                opal_warn(opal, "both copies of the band table in the DataStore are damaged: "
                                "labels and metadata are lost, but keys and data are not");
        }
    }
    opal->table_loaded = true;
    return 0;
}

int opal_datastore_choose_area(struct opal *opal, struct error *err)
{
    AUTO_FREE uint8_t *bytes = xcalloc(1, AREA_BYTES);

    for (size_t i = 0; i < COUNT_OF(area_offsets_bytes) && !opal->area_offset_bytes; i++) {
        if (read_bytes(opal, area_offsets_bytes[i], bytes, AREA_BYTES, err) < 0) {
            if (err->code != ERR_OUT_OF_RANGE)
                return -1;
            if (i > 0)
                break;
            return fail(err, ERR_NOT_SUPPORTED,
                        "the drive's DataStore is smaller than the %" PRIu64 " bytes that bandd "
                        "needs, and than Opal 2 promises; use software bands",
                        area_offsets_bytes[0] + AREA_BYTES);
        }
        if (opal_is_blank(bytes, AREA_BYTES))
            opal->area_offset_bytes = area_offsets_bytes[i];
    }
    if (!opal->area_offset_bytes)
        return fail(err, ERR_NOT_EMPTY,
                    "another tool's data fills the places where bandd can keep its table in the "
                    "drive's DataStore (32 KiB at 96 KiB, 1 MiB or 8 MiB); clear one of them");
    return 0;
}

int opal_datastore_save(struct opal *opal, const char *step, struct error *err)
{
    opal->table.generation++;
    if ((!opal->area_offset_bytes && opal_datastore_choose_area(opal, err) < 0) ||
        write_copy(opal, step, !opal->newest_copy, err) < 0) {
        opal->table_loaded = false;
        return -1;
    }
    opal->newest_copy = !opal->newest_copy;
    opal->table_found = true;
    if (opal->table.intent.kind == INTENT_NONE)
        mirror(opal);
    return 0;
}

static uint64_t store_offset_bytes(const struct opal *opal, uint32_t id, unsigned copy)
{
    return opal->area_offset_bytes + STORES_OFFSET_BYTES + copy * STORE_SPACING_BYTES +
           (uint64_t)id * OPAL_STORE_BYTES;
}

static void digest_store(const uint8_t *bytes, uint8_t ret_digest[OPAL_DIGEST_BYTES])
{
    crypto_generichash(ret_digest, OPAL_DIGEST_BYTES, bytes, OPAL_STORE_BYTES, NULL, 0);
}

/* Finds a copy that has the digest in the table. */
static int find_store(struct opal *opal, uint32_t id, uint8_t *ret_bytes, unsigned *ret_copy,
                      struct error *err)
{
    const uint8_t *expected = opal->table.entries[id].store_digest;

    memset(ret_bytes, 0, OPAL_STORE_BYTES);
    *ret_copy = 0;
    if (sodium_is_zero(expected, OPAL_DIGEST_BYTES))
        return 0;
    for (unsigned copy = 0; copy < 2; copy++) {
        uint8_t digest[OPAL_DIGEST_BYTES];

        if (read_bytes(opal, store_offset_bytes(opal, id, copy), ret_bytes, OPAL_STORE_BYTES, err))
            return -1;
        digest_store(ret_bytes, digest);
        *ret_copy = copy;
        if (!memcmp(digest, expected, sizeof digest))
            return 0;
    }
    return fail(err, ERR_CORRUPT,
                "both copies of band %u's metadata are damaged; write all %d bytes anew", id,
                OPAL_STORE_BYTES);
}

int opal_store_read(struct opal *opal, uint32_t id, uint8_t ret_bytes[OPAL_STORE_BYTES],
                    struct error *err)
{
    unsigned copy = 0;

    return find_store(opal, id, ret_bytes, &copy, err);
}

int opal_store_write(struct opal *opal, uint32_t id, uint32_t offset_bytes, struct span bytes,
                     struct error *err)
{
    uint8_t contents[OPAL_STORE_BYTES];
    struct span whole = {contents, sizeof contents};
    struct opal_entry entry = opal_entry_of(opal, id);
    unsigned current = 0;
    struct error why;

    /* Only a table marks the area as ours, so the first one goes before any store. */
    if (!opal->table_found && opal_datastore_save(opal, "opal.table_commit", err) < 0)
        return -1;
    if (find_store(opal, id, contents, &current, err) < 0 &&
        (err->code != ERR_CORRUPT || bytes.size_bytes < sizeof contents))
        return -1;
    memcpy(contents + offset_bytes, bytes.bytes, bytes.size_bytes);
    if (write_verified(opal, "opal.store_write", store_offset_bytes(opal, id, !current), whole,
                       err) < 0)
        return -1;
    digest_store(contents, entry.store_digest);
    opal->table.entries[id] = entry;
    if (opal_datastore_save(opal, "opal.table_commit", err) < 0)
        return -1;
    if (write_verified(opal, "opal.store_mirror", store_offset_bytes(opal, id, current), whole,
                       &why) < 0)
        opal_warn(opal, "the old metadata is still on the drive; write again: %s", why.detail);
    return 0;
}

int opal_store_wipe(struct opal *opal, uint32_t id, struct error *err)
{
    static const uint8_t zeros[OPAL_STORE_BYTES];

    for (unsigned copy = 0; copy < 2; copy++)
        if (write_verified(opal, "opal.store_wipe", store_offset_bytes(opal, id, copy),
                           (struct span){zeros, sizeof zeros}, err) < 0)
            return -1;
    return 0;
}
