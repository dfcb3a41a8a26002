// SPDX-License-Identifier: GPL-2.0-or-later
/* Lists of other caches: members of a cluster, and siblings. */

#include <string.h>

#include "config/config.h"
#include "config/value.h"
#include "io/addr.h"

static bool parse_number(const char *text, uint16_t max, uint16_t *number)
{
	uint64_t value;

	if (!str_to_number(str_from(text), &value) || !value || value > max)
		return false;
	*number = value;
	return true;
}

static bool parse_place(struct config_value *value,
			struct config_neighbour *neighbour)
{
	if (config_is_off(value->text))
		return config_refuse(value, "expected an address and a port");
	if (!config_type_sockaddr.parse(value, &neighbour->addr))
		return false;
	return !addr_is_any(&neighbour->addr) ||
	       config_refuse(value, "give the address that others reach it at");
}

static bool parse_member(struct config_value *value, void *item)
{
	struct config_neighbour *member = item;
	char *weight = value->text;

	strsep(&weight, "*");
	member->weight = 1;
	if (weight && !parse_number(weight, CONFIG_WEIGHT_MAX, &member->weight))
		return config_refuse(value, "the weight must be 1 to %d",
				     CONFIG_WEIGHT_MAX);
	return parse_place(value, member);
}

static bool parse_sibling(struct config_value *value, void *item)
{
	char *text = value->text;
	char *host_end = strchr(text, text[0] == '[' ? ']' : '.');
	char *http = host_end ? strchr(host_end, ':') : NULL;
	char *icp = http ? strchr(http + 1, ':') : NULL;
	struct config_neighbour *sibling = item;
	uint16_t port;

	if (!icp || !parse_number(icp + 1, UINT16_MAX, &port))
		return config_refuse(
			value,
			"expected ADDRESS:HTTP-PORT:ICP-PORT, such as 192.0.2.9:3128:3130");
	*icp = '\0';
	if (!parse_place(value, sibling))
		return false;
	sibling->http_port = ntohs(sibling->addr.in.sin_port);
	sibling->addr.in.sin_port = htons(port);
	return true;
}

static bool has_same_address(const void *item, const void *earlier)
{
	const struct config_neighbour *one = item, *other = earlier;

	return addr_equal(&one->addr, &other->addr);
}

static void print_neighbour(const void *item, FILE *out)
{
	const struct config_neighbour *each = item;
	union addr addr = each->addr;

	if (each->http_port)
		addr_set_port(&addr, each->http_port);
	config_type_sockaddr.print(&addr, out);
	if (each->http_port)
		fprintf(out, ":%u", addr_port(&each->addr));
	if (each->weight > 1)
		fprintf(out, "*%u", each->weight);
}

const struct config_type config_type_members = {
	.parse = parse_member,
	.print = print_neighbour,
	.item_size = sizeof(struct config_neighbour),
	.repeats = has_same_address,
};

const struct config_type config_type_siblings = {
	.parse = parse_sibling,
	.print = print_neighbour,
	.item_size = sizeof(struct config_neighbour),
	.repeats = has_same_address,
};
