// SPDX-License-Identifier: GPL-2.0
/* Lists, and those that hold prefixes, ports or addresses. */

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "keys.h"
#include "reader.h"

static bool is_repeat(const char *items, size_t count, size_t size)
{
	for (size_t i = 0; i < count; i++)
		if (!memcmp(items + i * size, items + count * size, size))
			return true;
	return false;
}

void *config_parse_list(struct config_value *value,
			const struct config_item_type *type, size_t *count)
{
	char *rest = value->text, *items;
	size_t room = 1;

	if (!strcasecmp(rest, "none")) {
		if (value->key->min)
			config_refuse(value, "this list can't be empty");
		return NULL;
	}
	for (const char *c = rest; *c; c++)
		room += *c == ',';
	items = calloc(room, type->size);
	if (!items)
		config_refuse(value, "out of memory");

	while (items && rest && *rest && !value->why[0]) {
		char *text = config_trim(config_unquote(strsep(&rest, ",")));

		value->culprit = text;
		if (!*text)
			config_refuse(value, "nothing before a comma");
		else if (strpbrk(text, " \t"))
			config_refuse(value, "put commas between the items");
		else if (type->parse(value, text, items + *count * type->size))
			*count += !type->plain ||
				  !is_repeat(items, *count, type->size);
		if (*count > value->key->max)
			config_refuse(value,
				      "the list has over %" PRIu64 " items",
				      value->key->max);
	}
	return items;
}

void config_print_item(size_t index, const char *text, FILE *out)
{
	if (index)
		fputs(", ", out);
	config_print_quoted(text, out);
}

static bool parse_prefix(struct config_value *value, char *text, void *item)
{
	const char *why;

	return !tpot_prefix_parse(text, item, &why) ||
	       config_refuse(value, "%s", why);
}

static const struct config_item_type prefix_item = { sizeof(struct tpot_prefix),
						     parse_prefix, true };

static bool parse_prefixes(struct config_value *value, void *field)
{
	struct config_prefixes *list = field;

	list->items = config_parse_list(value, &prefix_item, &list->count);
	return !value->why[0];
}

static void print_prefixes(const void *field, FILE *out)
{
	const struct config_prefixes *list = field;
	char text[TPOT_STRLEN];

	if (!list->count)
		fputs("none", out);
	for (size_t i = 0; i < list->count; i++)
		config_print_item(i, tpot_prefix_format(&list->items[i], text),
				  out);
}

static void release_prefixes(void *field)
{
	free(((struct config_prefixes *)field)->items);
}

static bool prefixes_are_unset(const void *field)
{
	return !((const struct config_prefixes *)field)->count;
}

const struct config_type config_type_prefixes = {
	.parse = parse_prefixes,
	.print = print_prefixes,
	.release = release_prefixes,
	.is_unset = prefixes_are_unset,
};

static bool parse_range(struct config_value *value, char *text, void *item)
{
	const char *why;

	return !tpot_ports_parse(text, item, &why) ||
	       config_refuse(value, "%s", why);
}

static bool parse_ports(struct config_value *value, void *field)
{
	static const struct config_item_type type = { sizeof(struct tpot_ports),
						      parse_range, true };
	struct config_ports *list = field;

	list->items = config_parse_list(value, &type, &list->count);
	return !value->why[0];
}

static void print_ports(const void *field, FILE *out)
{
	const struct config_ports *list = field;
	char text[TPOT_STRLEN];

	if (!list->count)
		fputs("none", out);
	for (size_t i = 0; i < list->count; i++)
		config_print_item(i, tpot_ports_format(&list->items[i], text),
				  out);
}

static void release_ports(void *field)
{
	free(((struct config_ports *)field)->items);
}

const struct config_type config_type_ports = {
	.parse = parse_ports,
	.print = print_ports,
	.release = release_ports,
};

/* Can another host reach us there? */
static bool is_unicast(const struct tpot_prefix *host)
{
	const uint8_t *a = host->addr;
	struct in6_addr in6;

	if (host->family == AF_INET)
		return a[0] && a[0] != 127 && a[0] < 224 &&
		       !(a[0] == 169 && a[1] == 254);
	memcpy(&in6, a, sizeof(in6));
	return !IN6_IS_ADDR_UNSPECIFIED(&in6) && !IN6_IS_ADDR_LOOPBACK(&in6) &&
	       !IN6_IS_ADDR_LINKLOCAL(&in6) && !IN6_IS_ADDR_MULTICAST(&in6);
}

static bool parse_address(struct config_value *value, char *text, void *item)
{
	const struct tpot_prefix *host = item;

	if (!parse_prefix(value, text, item))
		return false;
	if (host->len != (host->family == AF_INET ? 32 : 128))
		return config_refuse(value, "expected one address, no prefix");
	return is_unicast(host) ||
	       config_refuse(value, "other hosts can't send to this address");
}

static bool parse_addresses(struct config_value *value, void *field)
{
	static const struct config_item_type type = {
		sizeof(struct tpot_prefix), parse_address, true
	};
	struct config_addresses *addresses = field;
	size_t count = 0;
	struct tpot_prefix *hosts = config_parse_list(value, &type, &count);

	if (count > 2 || (count == 2 && hosts[0].family == hosts[1].family))
		config_refuse(value, "give one IPv4 and one IPv6 at most");
	for (size_t i = 0; i < count; i++) {
		if (hosts[i].family == AF_INET)
			memcpy(&addresses->in, hosts[i].addr, 4);
		else
			memcpy(&addresses->in6, hosts[i].addr, 16);
	}
	free(hosts);
	return !value->why[0];
}

static void print_addresses(const void *field, FILE *out)
{
	const struct config_addresses *a = field;
	char text[INET6_ADDRSTRLEN];

	if (a->in.s_addr)
		fputs(inet_ntop(AF_INET, &a->in, text, sizeof(text)), out);
	if (!IN6_IS_ADDR_UNSPECIFIED(&a->in6))
		config_print_item(
			!!a->in.s_addr,
			inet_ntop(AF_INET6, &a->in6, text, sizeof(text)), out);
}

static bool addresses_are_unset(const void *field)
{
	const struct config_addresses *a = field;

	return !a->in.s_addr && IN6_IS_ADDR_UNSPECIFIED(&a->in6);
}

const struct config_type config_type_addresses = {
	.parse = parse_addresses,
	.print = print_addresses,
	.is_unset = addresses_are_unset,
};
