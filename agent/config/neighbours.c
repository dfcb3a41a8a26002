// SPDX-License-Identifier: GPL-2.0
/* Lists of other caches: members of a cluster, and siblings. */

#include <stdlib.h>
#include <string.h>

#include "io/addr.h"
#include "keys.h"

static bool parse_number(const char *text, uint16_t max, uint16_t *number)
{
	uint64_t value;

	if (!str_to_number(str_from(text), &value) || !value || value > max)
		return false;
	*number = value;
	return true;
}

static bool parse_place(struct config_value *value, char *text,
			struct config_neighbour *neighbour)
{
	union addr addr;

	value->text = text;
	if (config_is_off(text))
		return config_refuse(value, "expected an address and a port");
	if (!config_type_sockaddr.parse(value, &neighbour->addr))
		return false;
	addr_set(&addr, &neighbour->addr.sa);
	return !addr_is_any(&addr) ||
	       config_refuse(value, "give the address that others reach it at");
}

static bool parse_member(struct config_value *value, char *text, void *item)
{
	struct config_neighbour *member = item;
	char *weight = text;

	strsep(&weight, "*");
	member->weight = 1;
	if (weight && !parse_number(weight, CONFIG_WEIGHT_MAX, &member->weight))
		return config_refuse(value, "the weight must be 1 to %d",
				     CONFIG_WEIGHT_MAX);
	return parse_place(value, text, member);
}

static bool parse_sibling(struct config_value *value, char *text, void *item)
{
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
	if (!parse_place(value, text, sibling))
		return false;
	sibling->http_port = ntohs(sibling->addr.in.sin_port);
	sibling->addr.in.sin_port = htons(port);
	return true;
}

static bool parse_neighbours(struct config_value *value,
			     const struct config_item_type *type,
			     struct config_neighbours *list)
{
	list->items = config_parse_list(value, type, &list->count);
	for (size_t i = 0; !value->why[0] && i < list->count; i++)
		for (size_t j = 0; j < i; j++)
			if (config_sockaddr_equal(&list->items[i].addr,
						  &list->items[j].addr))
				return config_refuse(
					value,
					"items %zu and %zu have the same address",
					j + 1, i + 1);
	return !value->why[0];
}

static bool parse_members(struct config_value *value, void *field)
{
	static const struct config_item_type type = {
		sizeof(struct config_neighbour), parse_member, true
	};

	return parse_neighbours(value, &type, field);
}

static bool parse_siblings(struct config_value *value, void *field)
{
	static const struct config_item_type type = {
		sizeof(struct config_neighbour), parse_sibling, true
	};

	return parse_neighbours(value, &type, field);
}

static void print_neighbours(const void *field, FILE *out)
{
	const struct config_neighbours *list = field;

	for (size_t i = 0; i < list->count; i++) {
		const struct config_neighbour *each = &list->items[i];
		union config_sockaddr addr = each->addr;

		if (each->http_port)
			addr.in.sin_port = htons(each->http_port);
		fputs(i ? ", " : "", out);
		config_type_sockaddr.print(&addr, out);
		if (each->http_port)
			fprintf(out, ":%u", ntohs(each->addr.in.sin_port));
		if (each->weight > 1)
			fprintf(out, "*%u", each->weight);
	}
}

static void release_neighbours(void *field)
{
	free(((struct config_neighbours *)field)->items);
}

const struct config_type config_type_members = {
	.parse = parse_members,
	.print = print_neighbours,
	.release = release_neighbours,
};

const struct config_type config_type_siblings = {
	.parse = parse_siblings,
	.print = print_neighbours,
	.release = release_neighbours,
};
