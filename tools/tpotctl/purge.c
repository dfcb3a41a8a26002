// SPDX-License-Identifier: GPL-2.0
/* tpotctl purge URL... | --prefix URL | --tag TAG */

#include "agent.h"

static json_t *list_urls(char **word)
{
	json_t *urls = must(json_array());

	for (; *word; word++) {
		if (json_array_append_new(urls, agent_string(*word))) {
			json_decref(urls);
			return NULL;
		}
	}
	return urls;
}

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
	const char *text = ctl->prefix ? ctl->prefix : ctl->tag;
	const char *kind = ctl->prefix ? "prefix" : "tag";
	struct agent_reply reply;
	json_t *what;

	if (!!ctl->argc + !!ctl->prefix + !!ctl->tag != 1)
		return text_fail(
			EXIT_USAGE,
			"usage: tpotctl purge URL... | --prefix URL | --tag TAG");
	if (text && !*text)
		return text_fail(EXIT_USAGE, "the %s is empty", kind);
	what = text ? agent_string(text) : list_urls(ctl->argv);
	if (!what)
		return EXIT_USAGE;

	agent_call(ctl,
		   json_pack("{ss so}", "command", "purge",
			     text ? kind : "urls", what),
		   JSON_OBJECT, &reply);
	if (!reply.result)
		return agent_fail(&reply);

	if (ctl->json)
		print_json(json_incref(reply.result));
	else
		print_result(reply.result);
	json_decref(reply.result);
	return EXIT_SUCCESS;
}
