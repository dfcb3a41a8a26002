/* SPDX-License-Identifier: GPL-2.0 */
/* The published sites, their channels and their objects, as JSON. */
#ifndef TPOT_CONTROL_SUBSCRIPTIONS_H
#define TPOT_CONTROL_SUBSCRIPTIONS_H

#include "cache/object.h"
#include "control/call.h"

json_t *command_subscriptions(struct call *call);
/* Adds how a stamped @object is kept consistent, and why. */
void describe_consistency(json_t *into, struct str key,
			  const struct object *object);

#endif
