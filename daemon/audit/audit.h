/* The hash-chained record of every change and every refused attempt. */
#pragma once

#include "daemon/auth/caller.h"
#include "daemon/config/config.h"

struct audit_event {
    const struct caller *caller;
    const char *action;  /* such as "band.rekey" */
    const char *disk_id; /* may be NULL */
    const char *detail;  /* for people; may be NULL */
};

int audit_open(const struct config *config, struct error *err);
/* Writes what is still waiting. */
void audit_close(void);

/*
 * These two are durable on return, or join the caller's transaction. An action must not start
 * unless audit_intent succeeded. `failure` is NULL for success; an outcome needs no intent.
 */
int audit_intent(const struct audit_event *event, struct error *err);
int audit_outcome(const struct audit_event *event, const struct error *failure, struct error *err);

/*
 * Records a refusal soon, without waiting, so any thread may call it. Refusals of callers without
 * a role are summed up, and can never push other entries out.
 */
void audit_refusal(const struct audit_event *event, const struct error *refusal);
/* Writes the refusals that still wait. */
int audit_flush(struct error *err);

/*
 * The one listener hears each entry once it is durable, as the API shows it. It borrows the entry,
 * and must neither block nor use the store.
 */
typedef void audit_listener(json_t *entry);
void audit_listen(audit_listener *listener);
