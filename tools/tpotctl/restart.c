// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl restart */

#include "agent.h"

static void print_result(const json_t *result)
{
	printf("restarted: process %lld serves, and process %lld finishes its transfers\n",
	       json_integer_value(json_object_get(result, "pid")),
	       json_integer_value(json_object_get(result, "old_pid")));
}

int cmd_restart(const struct ctl *ctl)
{
	struct agent_reply reply;

	agent_await(ctl, json_pack("{ss}", "command", "restart"), JSON_OBJECT,
		    &reply);
	return agent_print(ctl, &reply, print_result);
}
