// SPDX-License-Identifier: GPL-2.0-or-later
/* Prefixes, port ranges and endpoints: their text, and matching. */

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#include "prefix.h"

static int refuse(const char **why, const char *fault)
{
	if (why)
		*why = fault;
	return -EINVAL;
}

/* Returns the decimal number in @len bytes if it is at most @max, else -1. */
static long parse_number(const char *text, size_t len, long max)
{
	long value = 0;

	if (!len)
		return -1;
	for (size_t i = 0; i < len; i++) {
		if (text[i] < '0' || text[i] > '9')
			return -1;
		value = value * 10 + (text[i] - '0');
		if (value > max)
			return -1;
	}
	return value;
}

size_t tpot_prefix_size(const struct tpot_prefix *prefix)
{
	return prefix->family == AF_INET ? 4 : 16;
}

uint8_t tpot_prefix_mask(const struct tpot_prefix *prefix, size_t byte)
{
	if (prefix->len >= (byte + 1) * 8)
		return 0xff;
	if (prefix->len <= byte * 8)
		return 0;
	return (0xff00 >> (prefix->len % 8)) & 0xff;
}

static bool contains(const struct tpot_prefix *prefix,
		     const struct tpot_prefix *host)
{
	if (prefix->family != host->family)
		return false;
	for (size_t i = 0; i < tpot_prefix_size(prefix); i++) {
		uint8_t mask = tpot_prefix_mask(prefix, i);

		if ((host->addr[i] & mask) != prefix->addr[i])
			return false;
	}
	return true;
}

static bool is_valid(const struct tpot_prefix *prefix)
{
	return (prefix->family == AF_INET || prefix->family == AF_INET6) &&
	       prefix->len <= tpot_prefix_size(prefix) * 8 &&
	       contains(prefix, prefix);
}

bool tpot_prefixes_are_valid(const struct tpot_prefix *list, size_t count)
{
	while (count--) {
		if (!is_valid(&list[count]))
			return false;
	}
	return true;
}

bool tpot_ports_are_valid(const struct tpot_ports *list, size_t count)
{
	while (count--) {
		if (!list[count].first || list[count].first > list[count].last)
			return false;
	}
	return true;
}

static bool from_bytes(struct tpot_prefix *host, const void *addr, size_t size)
{
	memset(host, 0, sizeof(*host));
	if (size != 4 && size != 16)
		return false;
	host->family = size == 4 ? AF_INET : AF_INET6;
	host->len = size * 8;
	memcpy(host->addr, addr, size);
	return true;
}

void tpot_prefix_from_attr(struct tpot_prefix *host, const struct nlattr *attr)
{
	if (attr)
		from_bytes(host, mnl_attr_get_payload(attr),
			   mnl_attr_get_payload_len(attr));
	else
		memset(host, 0, sizeof(*host));
}

static bool is_mapped(const uint8_t addr[16])
{
	static const uint8_t mapped[12] = { [10] = 0xff, [11] = 0xff };

	return !memcmp(addr, mapped, sizeof(mapped));
}

bool tpot_endpoint_from_sockaddr(struct tpot_endpoint *endpoint,
				 const struct sockaddr *addr)
{
	const struct sockaddr_in6 *in6 = (const void *)addr;
	const struct sockaddr_in *in = (const void *)addr;
	const uint8_t *bytes;

	if (addr->sa_family == AF_INET) {
		endpoint->port = ntohs(in->sin_port);
		return from_bytes(&endpoint->addr, &in->sin_addr, 4);
	}
	if (addr->sa_family != AF_INET6)
		return false;

	endpoint->port = ntohs(in6->sin6_port);
	bytes = in6->sin6_addr.s6_addr;
	if (is_mapped(bytes))
		return from_bytes(&endpoint->addr, bytes + 12, 4);
	return from_bytes(&endpoint->addr, bytes, 16);
}

int tpot_prefix_parse(const char *text, struct tpot_prefix *prefix,
		      const char **why)
{
	static const char not_an_address[] = "not an IPv4 or IPv6 address";
	size_t addr_len = strcspn(text, "/");
	struct tpot_prefix parsed = { 0 };
	char addr[INET6_ADDRSTRLEN];
	long len;

	if (addr_len >= sizeof(addr))
		return refuse(why, not_an_address);
	memcpy(addr, text, addr_len);
	addr[addr_len] = '\0';
	parsed.family = strchr(addr, ':') ? AF_INET6 : AF_INET;
	if (inet_pton(parsed.family, addr, parsed.addr) != 1)
		return refuse(why, not_an_address);
	if (is_mapped(parsed.addr))
		return refuse(why, "an IPv4-mapped address; write it as IPv4");

	len = (long)tpot_prefix_size(&parsed) * 8;
	if (text[addr_len]) {
		text += addr_len + 1;
		len = parse_number(text, strlen(text), len);
	}
	if (len < 0 && parsed.family == AF_INET)
		return refuse(why, "the prefix length must be 0 to 32");
	if (len < 0)
		return refuse(why, "the prefix length must be 0 to 128");
	parsed.len = len;
	if (!is_valid(&parsed))
		return refuse(why, "bits are set past the prefix length");

	*prefix = parsed;
	return 0;
}

int tpot_ports_parse(const char *text, struct tpot_ports *ports,
		     const char **why)
{
	const char *dash = strchrnul(text, '-');
	long first = parse_number(text, dash - text, UINT16_MAX);
	long last = first;

	if (*dash)
		last = parse_number(dash + 1, strlen(dash + 1), UINT16_MAX);
	if (first < 1 || last < 1)
		return refuse(why, "a port is a number from 1 to 65535");
	if (first > last)
		return refuse(why, "the range ends before it starts");

	ports->first = first;
	ports->last = last;
	return 0;
}

char *tpot_prefix_format(const struct tpot_prefix *prefix,
			 char buf[TPOT_STRLEN])
{
	char addr[INET6_ADDRSTRLEN];

	if (!inet_ntop(prefix->family, prefix->addr, addr, sizeof(addr)))
		snprintf(buf, TPOT_STRLEN, "none");
	else if (prefix->len == tpot_prefix_size(prefix) * 8)
		snprintf(buf, TPOT_STRLEN, "%s", addr);
	else
		snprintf(buf, TPOT_STRLEN, "%s/%u", addr, prefix->len);
	return buf;
}

char *tpot_ports_format(const struct tpot_ports *ports, char buf[TPOT_STRLEN])
{
	if (ports->first == ports->last)
		snprintf(buf, TPOT_STRLEN, "%u", ports->first);
	else
		snprintf(buf, TPOT_STRLEN, "%u-%u", ports->first, ports->last);
	return buf;
}

char *tpot_endpoint_format(const struct tpot_endpoint *endpoint,
			   char buf[TPOT_STRLEN])
{
	const struct tpot_prefix *host = &endpoint->addr;
	char addr[INET6_ADDRSTRLEN];

	if (!inet_ntop(host->family, host->addr, addr, sizeof(addr)))
		snprintf(buf, TPOT_STRLEN, "none");
	else if (host->family == AF_INET)
		snprintf(buf, TPOT_STRLEN, "%s:%u", addr, endpoint->port);
	else
		snprintf(buf, TPOT_STRLEN, "[%s]:%u", addr, endpoint->port);
	return buf;
}

bool tpot_prefix_match(const struct tpot_prefix *list, size_t count,
		       const struct sockaddr *addr)
{
	struct tpot_endpoint endpoint;

	if (!tpot_endpoint_from_sockaddr(&endpoint, addr))
		return false;
	for (size_t i = 0; i < count; i++) {
		if (contains(&list[i], &endpoint.addr))
			return true;
	}
	return false;
}

bool tpot_ports_match(const struct tpot_ports *list, size_t count,
		      uint16_t port)
{
	for (size_t i = 0; i < count; i++) {
		if (list[i].first <= port && port <= list[i].last)
			return true;
	}
	return false;
}
