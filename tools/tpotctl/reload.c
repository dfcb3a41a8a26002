// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl reload */

#include "agent.h"

static void print_result(const json_t *result)
{
	json_t *setting;
	size_t i;

	puts("reloaded");
	json_array_foreach(json_object_get(result, "needs_restart"), i, setting)
		if (json_is_string(setting))
			text_print(stdout,
				   "%s has changed; restart tpotd for that\n",
				   json_string_value(setting));
}

int cmd_reload(const struct ctl *ctl)
{
	struct agent_reply reply;

	agent_call(ctl, json_pack("{ss}", "command", "reload"), JSON_OBJECT,
		   &reply);
	return agent_print(ctl, &reply, print_result);
}
