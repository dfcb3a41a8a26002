// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl traffic */

#include "agent.h"

static void print_bytes(const json_t *object, const char *name)
{
	char text[TEXT_UNIT_LEN];

	printf("%10s  ", text_bytes(number_at(object, name), text));
}

static void print_savings(const json_t *rows, const char *title)
{
	json_t *row;
	size_t i;

	printf("%10s  %10s  %10s  %s\n", "SERVED", "FETCHED", "SAVED", title);
	json_array_foreach(rows, i, row) {
		print_bytes(row, "served_bytes");
		print_bytes(row, "fetched_bytes");
		print_bytes(row, "saved_bytes");
		text_print(stdout, "%s\n", string_at(row, "name", ""));
	}
	putchar('\n');
}

static void print_traffic(const json_t *traffic)
{
	const json_t *hosts = json_object_get(traffic, "hosts");
	json_t *host;
	size_t i;

	print_savings(json_object_get(traffic, "sites"), "SITE");
	print_savings(json_object_get(traffic, "profiles"), "PROFILE");
	if (!json_array_size(hosts)) {
		puts("nothing has been spliced or passed on");
		return;
	}
	printf("%10s  %10s  %s\n", "UNCACHED", "TIMES", "HOST");
	json_array_foreach(hosts, i, host) {
		print_bytes(host, "bytes");
		text_print(stdout, "%10lld  %s (%s)\n",
			   number_at(host, "count"),
			   string_at(host, "host", ""),
			   string_at(host, "cause", ""));
		if (*string_at(host, "next_step", ""))
			text_print(stdout, "%24snext: %s\n", "",
				   string_at(host, "next_step", ""));
	}
}

int cmd_traffic(const struct ctl *ctl)
{
	struct agent_reply reply;

	agent_ask(ctl, "traffic", JSON_OBJECT, &reply);
	return agent_print(ctl, &reply, print_traffic);
}
