// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl subscriptions */

#include "agent.h"

static void print_channels(const json_t *channels, const char *role)
{
	char lease[TEXT_UNIT_LEN];
	json_t *channel;
	size_t i;

	json_array_foreach(channels, i, channel) {
		double ms = 1000 * json_number_value(
					   json_object_get(channel, "lease"));

		text_print(stdout,
			   "  %-6s  %-21s  %-7s  lease %-8s  %lld subscribed",
			   role, string_at(channel, "peer", "-"),
			   string_at(channel, "state", "-"),
			   ms > 0 ? text_duration((uint64_t)ms, lease) : "none",
			   number_at(channel, "subscriptions"));
		if (number_at(channel, "unacknowledged"))
			printf(", %lld unacknowledged",
			       number_at(channel, "unacknowledged"));
		if (json_is_true(json_object_get(channel, "tls")))
			printf(", over TLS");
		putchar('\n');
	}
}

static void print_site(const json_t *site)
{
	const json_t *parents = json_object_get(site, "parents");
	json_int_t hops = number_at(site, "hops");

	text_print(stdout, "%s: ", string_at(site, "site", "-"));
	if (json_is_true(json_object_get(site, "publisher")))
		printf("published here");
	else if (json_array_size(parents))
		printf("%lld hop%s from its publisher", hops,
		       hops == 1 ? "" : "s");
	else
		printf("validated, with no parent");
	printf("; change %lld; %lld objects tracked\n",
	       number_at(site, "sequence"), number_at(site, "objects"));
	print_channels(parents, "parent");
	print_channels(json_object_get(site, "children"), "child");
}

static void print_sites(const json_t *sites)
{
	json_t *site;
	size_t i;

	if (!json_array_size(sites))
		puts("this agent publishes no site, and holds nothing published");
	json_array_foreach(sites, i, site)
		print_site(site);
}

int cmd_subscriptions(const struct ctl *ctl)
{
	struct agent_reply reply;

	agent_ask(ctl, "subscriptions", JSON_ARRAY, &reply);
	return agent_print(ctl, &reply, print_sites);
}
