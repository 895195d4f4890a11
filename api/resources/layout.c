/* /v1/disks/{d}/layout: the bands that a disk should have, as one document. */
#include <inttypes.h>

#include "api/resources/band_fields.h"
#include "api/resources/documents.h"
#include "api/resources/layout_plan.h"
#include "api/routes.h"
#include "daemon/base/text.h"

#define ENTRY_FIELDS "label offset length read_lock write_lock auto_unlock"

static int describe_bands(struct request *request, json_t **ret_bands, struct error *err)
{
    struct band_table table;

    if (band_enumerate(request->disk, &request->call, &table, err) < 0)
        return -1;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    *ret_bands = json_array();
    for (size_t i = 1; i < table.count; i++) {
        json_t *entry = band_document(&table.bands[i], summary);

        json_object_del(entry, "id");
        json_object_del(entry, "key_stored");
        json_object_del(entry, "key_created");
        json_array_append_new(*ret_bands, entry);
    }
    return 0;
}

static int get_layout(struct request *request, struct error *err)
{
    json_t *bands = NULL;

    if (describe_bands(request, &bands, err) < 0)
        return -1;
    reply_json(request, 200, json_pack("{so}", "bands", bands));
    return 0;
}

static int read_entry(const json_t *entry, struct wanted_band *wanted, struct error *err)
{
    struct range *range = &wanted->location.range;

    if (fields_check(entry, ENTRY_FIELDS, err) < 0 ||
        field_label(entry, &wanted->location, err) < 0 || field_require(entry, "length", err) < 0 ||
        field_size(entry, "length", &range->length_bytes, err) < 0 ||
        field_size(entry, "offset", &range->offset_bytes, err) < 0 ||
        field_lock(entry, "read_lock", &wanted->read_lock, err) < 0 ||
        field_lock(entry, "write_lock", &wanted->write_lock, err) < 0 ||
        field_bool(entry, "auto_unlock", &wanted->auto_unlock, err) < 0)
        return -1;
    wanted->has_offset = field_present(entry, "offset");
    wanted->has_auto_unlock = field_present(entry, "auto_unlock");
    if (!wanted->location.metadata[0] && !wanted->has_offset)
        return fail(err, ERR_INVALID_REQUEST, "give a label, or an offset to know the band by");
    return 0;
}

static int make_plan(struct request *request, struct layout_plan *ret_plan, struct error *err)
{
    struct wanted_band wanted[MAX_BAND_COUNT] = {0};
    struct band_table table;
    json_t *entries = NULL;

    if (field_require(request->fields, "bands", err) < 0 ||
        field_array(request->fields, "bands", &entries, err) < 0 ||
        band_enumerate(request->disk, &request->call, &table, err) < 0)
        return -1;
    AUTO(disk_summary_unref) struct disk_summary *summary = disk_summary(request->disk);
    size_t count = json_array_size(entries);
    if (count >= summary->capabilities.max_band_count)
        return fail(err, ERR_NO_FREE_BAND, "the layout has %zu bands; %s can have %u", count,
                    disk_id(request->disk), summary->capabilities.max_band_count - 1);
    for (size_t i = 0; i < count; i++)
        if (read_entry(json_array_get(entries, i), &wanted[i], err) < 0)
            return fail_within(err, "bands[%zu]", i);
    return layout_plan(&table, summary, wanted, count, ret_plan, err);
}

static void describe_step(const struct layout_step *step, const char **ret_action, char *summary,
                          size_t summary_bytes)
{
    const struct band *band = &step->after;
    struct band_name name = band_name(band);

    *ret_action = "band.update";
    if (step->kind == STEP_CREATE) {
        struct band_label label = band_label(&band->location);

        *ret_action = "band.create";
        if (label.text[0])
            FORMAT(name.text, "band \"%s\"", label.text);
        else
            FORMAT(name.text, "a band");
    }
    if (step->kind == STEP_DELETE) {
        *ret_action = "band.delete";
        text_format(summary, summary_bytes, "erase and delete %s", name.text);
    } else if (step->kind == STEP_LOCKS) {
        *ret_action = band_lock_action(&step->before.security, &band->security);
        text_format(summary, summary_bytes, "leave %s with read %s and write %s", name.text,
                    lock_state_name(band->security.read_lock),
                    lock_state_name(band->security.write_lock));
    } else if (step->kind == STEP_AUTO_UNLOCK) {
        text_format(summary, summary_bytes, "turn auto_unlock %s for %s",
                    step->auto_unlock ? "on" : "off", name.text);
    } else {
        text_format(summary, summary_bytes, "%s %s at offset %" PRIu64 " with length %" PRIu64,
                    step->kind == STEP_CREATE ? "create" : "set", name.text,
                    band->location.range.offset_bytes, band->location.range.length_bytes);
    }
}

/* Later steps depend on earlier ones, so the dispatcher cannot rehearse them as requests. */
static int rehearse(struct request *request, const struct layout_plan *plan, bool *ret_loses_data,
                    struct error *err)
{
    for (size_t i = 0; i < plan->count; i++) {
        const struct layout_step *step = &plan->steps[i];
        struct range after =
            step->kind == STEP_DELETE ? (struct range){0} : step->after.location.range;
        struct displacement displacement;
        const char *action = NULL;
        char summary[192];

        if (dispatch_foresee_move(request->disk, &request->call, step->before.location.range, after,
                                  &displacement, err) < 0)
            return -1;
        describe_step(step, &action, summary, sizeof summary);
        call_plan(&request->call, action, summary, displacement.lost, displacement.lost_count);
        *ret_loses_data = *ret_loses_data || displacement.lost_count;
    }
    return 0;
}

static int apply_step(struct request *request, const struct layout_step *step, struct error *err)
{
    static const uint32_t codes[] = {[STEP_DELETE] = IOCTL_DELETE_BAND,
                                     [STEP_PLACE] = IOCTL_SET_BAND_LOCATION,
                                     [STEP_CREATE] = IOCTL_CREATE_BAND,
                                     [STEP_LOCKS] = IOCTL_SET_BAND_SECURITY};
    struct call *call = &request->call;

    if (step->kind == STEP_AUTO_UNLOCK)
        return dispatch_set_auto_unlock(request->disk, call, step->after.id, step->auto_unlock,
                                        err);

    AUTO_KEYED struct keyed_request keyed = {{
        .code = codes[step->kind],
        .flags = step->kind == STEP_DELETE ? DELBAND_ERASE_BEFORE_DELETE : 0,
        .band_id = step->after.id,
        .has_location = true,
        .location = step->after.location,
        .has_security = true,
        .security = step->after.security,
    }};
    call->options =
        (struct call_options){.use_stored_key = true, .no_auto_unlock = !step->auto_unlock};
    if (step->kind == STEP_CREATE && take_new_key(request, "key", &keyed, err) < 0)
        return -1;
    return band_submit(request->disk, call, &keyed.request, NULL, err);
}

static int put_layout(struct request *request, struct error *err)
{
    AUTO_FREE struct layout_plan *plan = xcalloc(1, sizeof *plan);
    struct call *call = &request->call;
    bool loses_data = false;
    json_t *bands = NULL;

    if (make_plan(request, plan, err) < 0 || rehearse(request, plan, &loses_data, err) < 0)
        return -1;
    if ((loses_data || field_present(request->fields, "confirm")) &&
        require_confirmation(request, "this layout loses data, as ?dry_run=true shows", err) < 0)
        return -1;
    if (call->dry_run)
        return 0;

    AUTO_JSON json_t *steps = call->steps ? TAKE(call->steps) : json_array();
    /* The steps will give their own warnings. */
    json_decref(TAKE(call->warnings));
    for (size_t i = 0; i < plan->count; i++)
        if (apply_step(request, &plan->steps[i], err) < 0)
            return fail_within(err, "step %zu of %zu failed, and those before it are done", i + 1,
                               plan->count);
    if (describe_bands(request, &bands, err) < 0)
        return -1;
    reply_json(request, 200,
               json_pack("{sb sb sO so}", "changed", plan->count > 0, "loses_data", loses_data,
                         "steps", steps, "bands", bands));
    return 0;
}

const struct route layout_routes[] = {
    {"GET", "/v1/disks/{d}/layout", "layout.get", ROLE_VIEWER, LANE_DISK, get_layout},
    {"PUT", "/v1/disks/{d}/layout", "layout.apply", ROLE_ADMIN, LANE_DISK, put_layout,
     "bands confirm"},
    {0},
};
