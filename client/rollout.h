/* --fleet: one command on every host that a selector matches. */
#pragma once

#include "client/run.h"

/* Fails if the fleet options do not fit each other or the command. */
int rollout_check(const struct invocation *invocation, struct error *err);
/*
 * `member` is the daemon that is asked for the hosts; only its certificate and authority go on to
 * them. Unless JSON is wanted, each host's outcome is printed as it comes.
 */
struct outcome rollout_run(const struct invocation *invocation, const struct endpoint *member,
                           const struct console *console);

/* Every page of GET /v1/fleet, as {"hosts", "warnings"}. `selector` may be NULL. */
int rollout_list_hosts(struct session *session, const char *selector, bool with_disks,
                       json_t **ret_list, struct error *err);
