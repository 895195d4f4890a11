/*
 * Parses the input as an Opal discovery reply and as a DataStore table, each both as it is and
 * behind a well-formed header, so that no seeds are needed.
 */
#include "daemon/bands/opal/table.h"

#define DISCOVERY_HEADER_BYTES 48
#define TABLE_HEADER_BYTES 12 /* the magic and the version */

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes);

static void parse_discovery(struct span reply)
{
    struct opal_features features;
    struct error err;

    if (opal_features_parse(reply, &features, &err) == 0 && features.alignment_blocks == 0)
        abort();
}

static void parse_table(const uint8_t *bytes)
{
    uint8_t first[OPAL_TABLE_BYTES];
    uint8_t second[OPAL_TABLE_BYTES];
    struct opal_table table;

    if (opal_table_decode(bytes, &table) != COPY_VALID)
        return;
    if (table.intent.id >= OPAL_RANGE_COUNT || table.intent.kind >= INTENT_KIND_COUNT)
        abort();
    /* Whatever was accepted can be saved and loaded again unchanged. */
    opal_table_encode(&table, first);
    if (opal_table_decode(first, &table) != COPY_VALID)
        abort();
    opal_table_encode(&table, second);
    if (memcmp(first, second, sizeof first) != 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes)
{
    AUTO_FREE uint8_t *reply = xcalloc(1, DISCOVERY_HEADER_BYTES + size_bytes);
    uint8_t copy[OPAL_TABLE_BYTES] = {0};

    parse_discovery((struct span){bytes, size_bytes});
    put_be32(reply, (uint32_t)(DISCOVERY_HEADER_BYTES + size_bytes));
    memcpy(reply + DISCOVERY_HEADER_BYTES, bytes, size_bytes);
    parse_discovery((struct span){reply, DISCOVERY_HEADER_BYTES + size_bytes});

    memcpy(copy, bytes, min_u64(size_bytes, sizeof copy));
    parse_table(copy);
    opal_table_encode(&(struct opal_table){0}, copy);
    memcpy(copy + TABLE_HEADER_BYTES, bytes, min_u64(size_bytes, sizeof copy - TABLE_HEADER_BYTES));
    opal_table_set_checksum(copy);
    parse_table(copy);
    return 0;
}
