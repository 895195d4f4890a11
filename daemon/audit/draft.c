#include "daemon/audit/draft.h"

#include "daemon/base/clock.h"
#include "daemon/base/text.h"

#define COPY_PRINTABLE(array, text) text_copy_printable(array, sizeof(array), (text) ? (text) : "")

void draft_fill(struct draft *draft, const struct audit_event *event, const char *outcome,
                const struct error *failure)
{
    const char *what = event->detail ? event->detail : "";
    const char *why = failure ? failure->detail : "";
    char detail[sizeof draft->detail];

    *draft = (struct draft){.chain = CHAIN_CHANGES,
                            .time_unix_s = clock_unix_s(),
                            .count = 1,
                            .role = event->caller->role,
                            .code = failure ? failure->code : ERR_NONE,
                            .outcome = outcome};
    FORMAT(detail, "%s%s%s", what, *what && *why ? ": " : "", why);
    text_copy_printable(draft->detail, sizeof draft->detail, detail);
    text_copy_printable(draft->caller, sizeof draft->caller, event->caller->name);
    text_copy_printable(draft->address, sizeof draft->address, event->caller->address);
    COPY_PRINTABLE(draft->action, event->action);
    COPY_PRINTABLE(draft->disk_id, event->disk_id);
}

static struct span unless_empty(const char *text)
{
    return *text ? span_of_string(text) : (struct span){0};
}

int draft_append(void *context, struct error *err)
{
    const struct draft *draft = context;
    struct entry entry = {
        .chain = draft->chain,
        .time_unix_s = draft->time_unix_s,
        .count = draft->count,
        .texts = {[ENTRY_CALLER] = span_of_string(draft->caller),
                  [ENTRY_ROLE] = span_of_string(role_name(draft->role)),
                  [ENTRY_ADDRESS] = unless_empty(draft->address),
                  [ENTRY_ACTION] = span_of_string(draft->action),
                  [ENTRY_DISK] = unless_empty(draft->disk_id),
                  [ENTRY_OUTCOME] = span_of_string(draft->outcome),
                  [ENTRY_CODE] = unless_empty(draft->code ? error_name(draft->code) : ""),
                  [ENTRY_DETAIL] = unless_empty(draft->detail)},
    };

    return chain_append(entry, err);
}
