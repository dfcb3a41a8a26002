// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl broadcast URL... */

#include "agent.h"
#include "selection.h"

static void print_result(const json_t *result)
{
	json_int_t sent = json_integer_value(json_object_get(result, "sent"));
	const char *url, *error;
	json_t *failure;
	size_t i;

	json_array_foreach(json_object_get(result, "failed"), i, failure)
		if (!json_unpack(failure, "{ss ss}", "url", &url, "error",
				 &error))
			text_fail(EXIT_FAILURE, "%s was not sent: %s", url,
				  error);
	printf("sent %lld object%s\n", sent, sent == 1 ? "" : "s");
}

int cmd_broadcast(const struct ctl *ctl)
{
	struct agent_reply reply;
	json_t *request;
	bool has_failed;

	if (!ctl->argc)
		return text_fail(EXIT_USAGE, "usage: tpotctl broadcast URL...");
	request = selection_request(ctl, "broadcast", "");
	if (!request)
		return EXIT_USAGE;
	agent_await(ctl, request, JSON_OBJECT, &reply);
	has_failed = json_array_size(json_object_get(reply.result, "failed"));
	return agent_print(ctl, &reply, print_result) | has_failed;
}
