/* SPDX-License-Identifier: GPL-2.0 */
/* The agent at a glance. */
#ifndef TPOT_CONTROL_SHOW_H
#define TPOT_CONTROL_SHOW_H

#include "control/call.h"

json_t *describe_agent(const struct agent_info *info);

/* The same with a count of the objects, which takes a walk through memory. */
json_t *command_show(struct call *call);

#endif
