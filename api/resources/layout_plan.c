#include "api/resources/layout_plan.h"

#include "api/resources/band_fields.h"
#include "api/resources/documents.h"

struct planner {
    const struct disk_summary *disk;
    struct wanted_band *wanted;
    size_t count;
    const struct band *matches[MAX_BAND_COUNT]; /* the existing band of each entry, or NULL */
    struct band_table table;                    /* as the steps so far leave it */
    struct layout_plan *plan;
};

static const struct band *match(const struct band_table *table, const struct wanted_band *wanted)
{
    struct band_label label = band_label(&wanted->location);

    for (size_t i = 1; i < table->count; i++) {
        const struct band *band = &table->bands[i];

        if (!strcmp(band_label(&band->location).text, label.text) &&
            (label.text[0] ||
             band->location.range.offset_bytes == wanted->location.range.offset_bytes))
            return band;
    }
    return NULL;
}

static int check_entry(const struct planner *planner, size_t index, const struct band_table *target,
                       struct error *err)
{
    const struct wanted_band *wanted = &planner->wanted[index];
    const struct band_capabilities *limits = &planner->disk->capabilities;
    struct band band = {(uint32_t)target->count, wanted->location};

    if (range_check(wanted->location.range, planner->disk->geometry.size_bytes,
                    limits->alignment_bytes, limits->alignment_offset_bytes, err) < 0 ||
        band_check_overlap(target, &band, err) < 0)
        return -1;
    struct band_label label = band_label(&wanted->location);
    const struct band *namesake = band_find_label(target, label.text);

    if (!namesake)
        return 0;
    return fail(err, ERR_INVALID_REQUEST, "the label \"%s\" %s; choose another", label.text,
                namesake->id == GLOBAL_BAND_ID ? "is the global band's" : "appears twice");
}

/* Entries with a known place go first, so that first fit never takes the place of one. */
static int place_entries(struct planner *planner, const struct band *global, struct error *err)
{
    struct band_table target = {1, {*global}};

    for (int fitting = 0; fitting <= 1; fitting++) {
        for (size_t i = 0; i < planner->count; i++) {
            struct wanted_band *wanted = &planner->wanted[i];
            const struct band *existing = planner->matches[i];

            if (fitting != (!wanted->has_offset && !existing))
                continue;
            if (existing && !wanted->has_offset)
                wanted->location.range.offset_bytes = existing->location.range.offset_bytes;
            if ((fitting && first_fit(&target, &planner->disk->capabilities,
                                      &wanted->location.range, err) < 0) ||
                check_entry(planner, i, &target, err) < 0)
                return fail_within(err, "bands[%zu]", i);
            target.bands[target.count] = (struct band){(uint32_t)target.count, wanted->location};
            target.count++;
        }
    }
    return 0;
}

static struct layout_step *add_step(struct planner *planner, enum step_kind kind,
                                    const struct band *band)
{
    struct layout_step *step = &planner->plan->steps[planner->plan->count++];

    *step = (struct layout_step){kind, *band, *band};
    return step;
}

static void plan_deletions(struct planner *planner, const struct band_table *table)
{
    planner->table = (struct band_table){1, {table->bands[0]}};
    for (size_t i = 1; i < table->count; i++) {
        bool kept = false;

        for (size_t j = 0; j < planner->count; j++)
            kept = kept || planner->matches[j] == &table->bands[i];
        if (kept)
            planner->table.bands[planner->table.count++] = table->bands[i];
        else
            add_step(planner, STEP_DELETE, &table->bands[i]);
    }
}

static int require_stored_key(const struct planner *planner, const struct band *band,
                              struct error *err)
{
    if (!band_custody(planner->disk, band->id).key_stored)
        return fail(err, ERR_CONFLICT,
                    "%s would change, but its key is not stored; change it on its own with its "
                    "key, or use import-key",
                    band_name(band).text);
    return 0;
}

/* A band moves once its new place is free. Bands that wait for each other are refused. */
static int plan_moves(struct planner *planner, struct error *err)
{
    for (bool moved = true, blocked = true; blocked;) {
        if (!moved)
            return fail_within(err, "bands would have to pass through each other, so apply the "
                                    "change in two layouts");
        moved = blocked = false;
        for (size_t i = 0; i < planner->count; i++) {
            if (!planner->matches[i])
                continue;
            struct band *band = (struct band *)band_find(&planner->table, planner->matches[i]->id);
            struct band after = *band;

            after.location.range = planner->wanted[i].location.range;
            if (range_equal(after.location.range, band->location.range))
                continue;
            if (require_stored_key(planner, band, err) < 0)
                return -1;
            if (band_check_overlap(&planner->table, &after, err) < 0) {
                blocked = true;
                continue;
            }
            add_step(planner, STEP_PLACE, band)->after = after;
            *band = after;
            moved = true;
        }
    }
    return 0;
}

static int plan_settings(struct planner *planner, size_t index, struct error *err)
{
    const struct wanted_band *wanted = &planner->wanted[index];
    const struct band *existing = planner->matches[index];
    struct band band = {0, wanted->location, {LOCK_UNLOCKED, LOCK_UNLOCKED}};

    if (existing)
        band = *band_find(&planner->table, existing->id);
    struct band after = band;
    after.security.read_lock = wanted->read_lock ? wanted->read_lock : band.security.read_lock;
    after.security.write_lock = wanted->write_lock ? wanted->write_lock : band.security.write_lock;
    if (band_check_locks(&after.security, planner->disk->capabilities.write_only_lock, err) < 0)
        return -1;
    if (!existing) {
        struct layout_step *step = add_step(planner, STEP_CREATE, &after);

        step->before = (struct band){0};
        step->auto_unlock = !wanted->has_auto_unlock || wanted->auto_unlock;
        return 0;
    }

    bool relocks = after.security.read_lock != band.security.read_lock ||
                   after.security.write_lock != band.security.write_lock;
    bool toggles = wanted->has_auto_unlock &&
                   wanted->auto_unlock != band_custody(planner->disk, band.id).auto_unlock;
    if ((relocks || toggles) && require_stored_key(planner, &band, err) < 0)
        return -1;
    if (relocks)
        add_step(planner, STEP_LOCKS, &band)->after = after;
    if (toggles)
        add_step(planner, STEP_AUTO_UNLOCK, &after)->auto_unlock = wanted->auto_unlock;
    return 0;
}

int layout_plan(const struct band_table *table, const struct disk_summary *disk,
                struct wanted_band *wanted, size_t wanted_count, struct layout_plan *ret_plan,
                struct error *err)
{
    struct planner planner = {disk, wanted, wanted_count, .plan = ret_plan};

    ret_plan->count = 0;
    for (size_t i = 0; i < wanted_count; i++)
        planner.matches[i] = match(table, &wanted[i]);
    if (place_entries(&planner, &table->bands[0], err) < 0)
        return -1;
    plan_deletions(&planner, table);
    if (plan_moves(&planner, err) < 0)
        return -1;
    for (size_t i = 0; i < wanted_count; i++)
        if (plan_settings(&planner, i, err) < 0)
            return fail_within(err, "bands[%zu]", i);
    return 0;
}
