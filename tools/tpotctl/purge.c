// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl purge URL... | --prefix URL | --tag TAG */

#include "agent.h"
#include "selection.h"

static void print_result(const json_t *result)
{
	const json_t *purged = json_object_get(result, "purged");
	json_int_t count = json_integer_value(purged);

	if (json_is_integer(purged))
		printf("purged %lld object%s\n", count, count == 1 ? "" : "s");
	else
		puts("purged");
}

int cmd_purge(const struct ctl *ctl)
{
	json_t *request = selection_request(ctl, "purge", "");
	struct agent_reply reply;

	if (!request)
		return EXIT_USAGE;
	agent_call(ctl, request, JSON_OBJECT, &reply);
	return agent_print(ctl, &reply, print_result);
}
