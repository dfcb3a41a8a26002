// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl path URL */

#include "agent.h"

static void print_parents(const json_t *result)
{
	const char *used = json_string_value(json_object_get(result, "parent"));
	json_t *parents = json_object_get(result, "parents"), *parent;
	size_t i;

	if (!json_array_size(parents))
		return;
	text_print(stdout, "The request went %s%s.\n",
		   used ? "through the parent " : "direct", used ? used : "");
	json_array_foreach(parents, i, parent)
		print_parent(parent);
}

static void print_path(const json_t *result)
{
	const char *origin = string_at(result, "origin", "-");
	json_t *hops = json_object_get(result, "hops"), *hop;
	size_t i;

	json_array_foreach(hops, i, hop) {
		const char *name = string_at(hop, "name", "-");
		const char *comment = string_at(hop, "comment", NULL);

		text_print(stdout, "%2zu  %s%s%s\n", i, name,
			   comment ? " " : "", comment ? comment : "");
	}
	text_print(stdout, "%2zu  %s (the origin; answered in %.1f ms)\n",
		   json_array_size(hops), origin,
		   json_number_value(json_object_get(result, "seconds")) *
			   1000);
	print_parents(result);
}

int cmd_path(const struct ctl *ctl)
{
	struct agent_reply reply;
	json_t *url;

	if (ctl->argc != 1)
		return text_fail(EXIT_USAGE, "usage: tpotctl path URL");
	url = agent_string(ctl->argv[0]);
	if (!url)
		return EXIT_USAGE;
	agent_await(ctl, json_pack("{ss so}", "command", "path", "url", url),
		    JSON_OBJECT, &reply);
	return agent_print(ctl, &reply, print_path);
}
