#include "daemon/ioctl/call.h"

#include "daemon/audit/audit.h"
#include "daemon/base/text.h"

#define MAX_PLANNED_RANGES 256

void call_clear(struct call *call)
{
    json_decref(TAKE(call->steps));
    json_decref(TAKE(call->warnings));
    json_decref(TAKE(call->receipt));
    free(TAKE(call->view));
}

static void append(json_t **array, json_t *item)
{
    if (!*array)
        *array = json_array();
    json_array_append_new(*array, item);
}

void call_warn(struct call *call, const char *format, ...)
{
    char text[640];

    FORMAT_ARGUMENTS(text, format);
    text_copy_printable(text, sizeof text, text);
    append(&call->warnings, json_string(text));
}

void call_plan(struct call *call, const char *action, const char *summary, const struct range *lost,
               size_t lost_count)
{
    json_t *ranges = json_array();
    uint64_t lost_bytes = 0;
    char text[512];

    for (size_t i = 0; i < lost_count; i++) {
        lost_bytes = min_u64(lost_bytes + lost[i].length_bytes, INT64_MAX);
        if (lost[i].length_bytes && json_array_size(ranges) < MAX_PLANNED_RANGES)
            json_array_append_new(ranges,
                                  json_pack("{sI sI}", "offset", (json_int_t)lost[i].offset_bytes,
                                            "length", (json_int_t)lost[i].length_bytes));
    }
    text_copy_printable(text, sizeof text, summary);
    append(&call->steps,
           json_pack("{ss ss sb sI so}", "action", action, "summary", text, "loses_data",
                     lost_bytes > 0, "lost_bytes", (json_int_t)lost_bytes, "lost_ranges", ranges));
}

int call_perform(struct call *call, const struct change *change, struct error *err)
{
    struct audit_event event = {call->caller, change->action, change->disk_id, change->summary};
    struct error audit_err;

    call_plan(call, change->action, change->summary, change->lost_ranges, change->lost_count);
    if (call->dry_run)
        return 0;
    if (audit_intent(&event, err) < 0)
        return -1;
    int result = change->act(change->context, err);
    call->audited = true;
    if (audit_outcome(&event, result < 0 ? err : NULL, &audit_err) < 0)
        call_warn(call, "the outcome is missing from the audit log: %s", audit_err.detail);
    return result;
}
