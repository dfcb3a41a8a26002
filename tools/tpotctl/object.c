// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl object URL */

#include <string.h>

#include "agent.h"

/* Fields that this version doesn't know are printed as they come. */
static void print_in_units(const char *name, const json_t *value)
{
	json_int_t number = json_integer_value(value);
	bool sane = json_is_integer(value) && number >= 0 &&
		    number <= INT64_MAX / 1000;
	char text[TEXT_UNIT_LEN];

	if (sane && (!strcmp(name, "size") || !strcmp(name, "stored")))
		printf("  %s: %s\n", name, text_bytes(number, text));
	else if (sane && (!strcmp(name, "age") || !strcmp(name, "lifetime")))
		printf("  %s: %s\n", name, text_duration(number * 1000, text));
	else
		print_field(name, value);
}

static void print_variant(json_t *variant, const char *asked)
{
	const char *url = json_string_value(json_object_get(variant, "url"));
	const char *name;
	json_t *value;

	text_print(stdout, "object: %s\n", url ? url : asked);
	json_object_foreach(variant, name, value) {
		if (strcmp(name, "url") != 0)
			print_in_units(name, value);
	}
}

int cmd_object(const struct ctl *ctl)
{
	struct agent_reply reply;
	json_t *url, *variant;
	size_t i;

	if (ctl->argc != 1)
		return text_fail(EXIT_USAGE, "usage: tpotctl object URL");
	url = agent_string(ctl->argv[0]);
	if (!url)
		return EXIT_USAGE;

	agent_call(ctl, json_pack("{ss so}", "command", "object", "url", url),
		   JSON_ARRAY, &reply);
	if (!reply.result)
		return agent_fail(&reply);

	if (ctl->json) {
		print_json(reply.result);
		return EXIT_SUCCESS;
	}
	if (!json_array_size(reply.result))
		text_print(stdout, "nothing is held for %s\n", ctl->argv[0]);
	json_array_foreach(reply.result, i, variant) {
		fputs(i ? "\n" : "", stdout);
		print_variant(variant, ctl->argv[0]);
	}
	json_decref(reply.result);
	return EXIT_SUCCESS;
}
