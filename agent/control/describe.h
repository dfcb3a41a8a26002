/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The agent's state as JSON, for commands and for the status page. */
#ifndef TPOT_CONTROL_DESCRIBE_H
#define TPOT_CONTROL_DESCRIBE_H

#include <jansson.h>

#include "cache/object.h"
#include "control/call.h" /* export */

/* show.c: the agent at a glance. */
json_t *describe_agent(const struct agent_info *info);

/* Its parent proxies, in order, each with its state. */
json_t *describe_parents(void);

/* The agent with its certificates and a count of objects, by a walk through memory. */
json_t *command_show(struct call *call);

/*
 * subscriptions.c: the published sites, their channels and their objects, as
 * JSON.
 */
json_t *command_subscriptions(struct call *call);
/* Adds how a stamped @object is kept consistent, and why. */
void describe_consistency(json_t *into, struct str key,
			  const struct object *object);

/*
 * history.c: the main counters since the start, or for about a day. Samples are
 * a second apart at first, and thin out as they add up. All for one thread./
 */
void history_start(void);
void history_stop(void);

/* Oldest first, each with its time and the totals by then. The last is now. */
json_t *history_describe(void);

#endif
