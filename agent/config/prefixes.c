// SPDX-License-Identifier: GPL-2.0-or-later
/* Lists of prefixes, of ports and of addresses. */

#include <arpa/inet.h>
#include <string.h>

#include "config/config.h"
#include "config/value.h"

static bool parse_prefix(struct config_value *value, void *item)
{
	const char *why;

	return !tpot_prefix_parse(value->text, item, &why) ||
	       config_refuse(value, "%s", why);
}

static void print_prefix(const void *item, FILE *out)
{
	char text[TPOT_STRLEN];

	fputs(tpot_prefix_format(item, text), out);
}

const struct config_type config_type_prefixes = {
	.parse = parse_prefix,
	.print = print_prefix,
	.item_size = sizeof(struct tpot_prefix),
};

static bool parse_range(struct config_value *value, void *item)
{
	const char *why;

	return !tpot_ports_parse(value->text, item, &why) ||
	       config_refuse(value, "%s", why);
}

static void print_range(const void *item, FILE *out)
{
	char text[TPOT_STRLEN];

	fputs(tpot_ports_format(item, text), out);
}

const struct config_type config_type_ports = {
	.parse = parse_range,
	.print = print_range,
	.item_size = sizeof(struct tpot_ports),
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

static bool parse_address(struct config_value *value, void *item)
{
	const struct tpot_prefix *host = item;

	if (!parse_prefix(value, item))
		return false;
	if (host->len != (host->family == AF_INET ? 32 : 128))
		return config_refuse(value, "expected one address, no prefix");
	return is_unicast(host) ||
	       config_refuse(value, "other hosts can't send to this address");
}

static bool parse_addresses(struct config_value *value, void *field)
{
	static const struct config_type type = {
		.parse = parse_address,
		.item_size = sizeof(struct tpot_prefix),
	};
	struct config_addresses *addresses = field;
	struct config_prefixes list = {};
	const struct tpot_prefix *hosts;

	value_parse(&type, value, &list);
	hosts = list.items;
	if (list.count > 2 ||
	    (list.count == 2 && hosts[0].family == hosts[1].family))
		config_refuse(value, "give one IPv4 and one IPv6 at most");
	for (size_t i = 0; i < list.count; i++) {
		if (hosts[i].family == AF_INET)
			memcpy(&addresses->in, hosts[i].addr, 4);
		else
			memcpy(&addresses->in6, hosts[i].addr, 16);
	}
	value_release(&type, &list);
	return !value->why[0];
}

static void print_addresses(const void *field, FILE *out)
{
	const struct config_addresses *a = field;
	char text[INET6_ADDRSTRLEN];

	if (a->in.s_addr)
		fputs(inet_ntop(AF_INET, &a->in, text, sizeof(text)), out);
	if (!IN6_IS_ADDR_UNSPECIFIED(&a->in6))
		fprintf(out, "%s%s", a->in.s_addr ? ", " : "",
			inet_ntop(AF_INET6, &a->in6, text, sizeof(text)));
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
