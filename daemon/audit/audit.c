#include "daemon/audit/audit.h"

#include <stdatomic.h>

#include "daemon/audit/draft.h"
#include "daemon/audit/refusals.h"

static audit_listener *_Atomic entry_listener;

static const char *member(const json_t *entry, const char *name)
{
    const char *text = json_string_value(json_object_get(entry, name));

    return text ? text : "-";
}

/* The id and hash in the log are the only anchor that lives outside the state directory. */
static void announce(json_t *entry)
{
    audit_listener *listener = entry_listener;

    log_info("audit %lld:%s %s %s caller=%s from=%s disk=%s code=%s count=%lld %s",
             json_integer_value(json_object_get(entry, "id")), member(entry, "hash"),
             member(entry, "action"), member(entry, "outcome"), member(entry, "caller"),
             member(entry, "address"), member(entry, "disk"), member(entry, "code"),
             json_integer_value(json_object_get(entry, "count")), member(entry, "detail"));
    if (listener)
        listener(entry);
}

int audit_open(const struct config *config, struct error *err)
{
    chain_open();
    if (chain_start(config->audit.max_entries, announce, err) == 0 && refusals_start(err) == 0)
        return 0;
    chain_close();
    return -1;
}

void audit_close(void)
{
    refusals_stop();
    chain_close();
}

int audit_intent(const struct audit_event *event, struct error *err)
{
    struct draft draft;

    draft_fill(&draft, event, "started", NULL);
    return store_transact("audit.intent", draft_append, &draft, err);
}

int audit_outcome(const struct audit_event *event, const struct error *failure, struct error *err)
{
    const char *outcome = "succeeded";
    struct draft draft;

    if (failure)
        outcome = error_http_status(failure->code) < 500 ? "refused" : "failed";
    draft_fill(&draft, event, outcome, failure);
    return store_transact("audit.outcome", draft_append, &draft, err);
}

void audit_listen(audit_listener *listener)
{
    entry_listener = listener;
}
