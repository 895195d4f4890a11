#include "daemon/bands/band.h"

#include "daemon/base/text.h"

const struct band *band_find(const struct band_table *table, uint32_t id)
{
    for (size_t i = 0; i < table->count; i++)
        if (table->bands[i].id == id)
            return &table->bands[i];
    return NULL;
}

const struct band *band_find_label(const struct band_table *table, const char *label)
{
    for (size_t i = 0; i < table->count && label[0]; i++)
        if (!strcmp(band_label(&table->bands[i].location).text, label))
            return &table->bands[i];
    return NULL;
}

struct band_label band_label(const struct band_location *location)
{
    struct band_label label = {""};
    struct span text = {location->metadata, BAND_TAG_BYTES};

    while (text.size_bytes > 0 && !text.bytes[text.size_bytes - 1])
        text.size_bytes--;
    if (text_is_printable(text))
        memcpy(label.text, text.bytes, text.size_bytes);
    return label;
}

const char *lock_state_name(enum lock_state state)
{
    if (state == LOCK_ALWAYS_UNLOCKED)
        return "always_unlocked";
    return state == LOCK_UNLOCKED ? "unlocked" : "locked";
}

size_t band_extents(const struct band_table *table, const struct band *band, struct range *pieces)
{
    struct range taken[MAX_BAND_COUNT];
    size_t taken_count = 0;
    size_t count = 0;
    uint64_t at = 0;

    if (band->id != GLOBAL_BAND_ID) {
        pieces[0] = band->location.range;
        return 1;
    }
    for (size_t i = 1; i < table->count; i++)
        taken[taken_count++] = table->bands[i].location.range;
    qsort(taken, taken_count, sizeof *taken, range_compare);
    taken[taken_count++] = (struct range){band->location.range.length_bytes, 0};
    for (size_t i = 0; i < taken_count; i++) {
        if (taken[i].offset_bytes > at)
            pieces[count++] = (struct range){at, taken[i].offset_bytes - at};
        at = range_end(taken[i]);
    }
    return count;
}

struct band_name band_name(const struct band *band)
{
    struct band_label label = band_label(&band->location);
    struct band_name name;

    if (label.text[0])
        FORMAT(name.text, "band %u \"%s\"", band->id, label.text);
    else if (band->id == GLOBAL_BAND_ID)
        FORMAT(name.text, "the global band");
    else
        FORMAT(name.text, "band %u", band->id);
    return name;
}

const char *band_lock_action(const struct band_security *before, const struct band_security *after)
{
    bool opens = (before->read_lock == LOCK_LOCKED && after->read_lock != LOCK_LOCKED) ||
                 (before->write_lock == LOCK_LOCKED && after->write_lock != LOCK_LOCKED);
    bool has_lock = after->read_lock == LOCK_LOCKED || after->write_lock == LOCK_LOCKED;

    return has_lock && !opens ? "band.lock" : "band.unlock";
}
