// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl publish [--wait] URL... | --prefix URL | --tag TAG */

#include "agent.h"
#include "selection.h"

static void print_result(const json_t *result)
{
	json_int_t count =
		json_integer_value(json_object_get(result, "published"));
	double seconds = json_number_value(json_object_get(result, "seconds"));

	printf("published %lld change%s", count, count == 1 ? "" : "s");
	if (json_is_true(json_object_get(result, "waited")))
		printf("; the old version was gone everywhere after %.1f ms",
		       seconds * 1000);
	putchar('\n');
}

int cmd_publish(const struct ctl *ctl)
{
	json_t *request = selection_request(ctl, "publish", " [--wait]");
	struct agent_reply reply;

	if (!request)
		return EXIT_USAGE;
	json_object_set_new(request, "wait", json_boolean(ctl->wait));
	agent_await(ctl, request, JSON_OBJECT, &reply);
	return agent_print(ctl, &reply, print_result);
}
