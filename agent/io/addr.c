// SPDX-License-Identifier: GPL-2.0-or-later
#include <arpa/inet.h>
#include <stdio.h>

#include "io/addr.h"

static bool is_v4(const union addr *addr)
{
	return addr->sa.sa_family == AF_INET;
}

void addr_set(union addr *addr, const struct sockaddr *from)
{
	union addr copy;

	memset(&copy, 0, sizeof(copy));
	memcpy(&copy, from,
	       from->sa_family == AF_INET ? sizeof(copy.in) : sizeof(copy.in6));
	if (is_v4(&copy) || !IN6_IS_ADDR_V4MAPPED(&copy.in6.sin6_addr)) {
		*addr = copy;
		return;
	}
	memset(addr, 0, sizeof(*addr));
	addr->in.sin_family = AF_INET;
	addr->in.sin_port = copy.in6.sin6_port;
	memcpy(&addr->in.sin_addr, &copy.in6.sin6_addr.s6_addr[12], 4);
}

union addr addr_of_socket(struct str path)
{
	uint64_t hash = str_hash(path);
	union addr addr;

	memset(&addr, 0, sizeof(addr));
	addr.sa.sa_family = AF_UNIX;
	memcpy(&addr.in6.sin6_addr, &hash, sizeof(hash));
	return addr;
}

bool addr_parse(union addr *addr, struct str text)
{
	char copy[INET6_ADDRSTRLEN];
	union addr parsed;

	if (!text.len || text.len >= sizeof(copy))
		return false;
	memcpy(copy, text.p, text.len);
	copy[text.len] = '\0';

	memset(&parsed, 0, sizeof(parsed));
	if (inet_pton(AF_INET, copy, &parsed.in.sin_addr) == 1)
		parsed.sa.sa_family = AF_INET;
	else if (inet_pton(AF_INET6, copy, &parsed.in6.sin6_addr) == 1)
		parsed.sa.sa_family = AF_INET6;
	else
		return false;
	addr_set(addr, &parsed.sa);
	return true;
}

char *addr_format_host(const union addr *addr, char text[ADDR_STRLEN])
{
	if (!inet_ntop(addr->sa.sa_family, addr_bytes(addr).p, text,
		       ADDR_STRLEN))
		text[0] = '\0';
	return text;
}

char *addr_format(const union addr *addr, char text[ADDR_STRLEN])
{
	char host[INET6_ADDRSTRLEN] = "";

	if (addr->sa.sa_family == AF_UNIX)
		return memcpy(text, "unix", sizeof("unix"));
	inet_ntop(addr->sa.sa_family, addr_bytes(addr).p, host, sizeof(host));
	snprintf(text, ADDR_STRLEN, is_v4(addr) ? "%s:%hu" : "[%s]:%hu", host,
		 addr_port(addr));
	return text;
}

socklen_t addr_len(const union addr *addr)
{
	return is_v4(addr) ? sizeof(addr->in) : sizeof(addr->in6);
}

uint16_t addr_port(const union addr *addr)
{
	return ntohs(is_v4(addr) ? addr->in.sin_port : addr->in6.sin6_port);
}

void addr_set_port(union addr *addr, uint16_t port)
{
	if (is_v4(addr))
		addr->in.sin_port = htons(port);
	else
		addr->in6.sin6_port = htons(port);
}

struct str addr_bytes(const union addr *addr)
{
	if (is_v4(addr))
		return str_make(&addr->in.sin_addr, 4);
	return str_make(&addr->in6.sin6_addr, 16);
}

bool addr_same_host(const union addr *a, const union addr *b)
{
	return str_equal(addr_bytes(a), addr_bytes(b));
}

bool addr_equal(const union addr *a, const union addr *b)
{
	return addr_port(a) == addr_port(b) && addr_same_host(a, b);
}

bool addr_overlaps(const union addr *a, const union addr *b)
{
	return a->sa.sa_family == b->sa.sa_family &&
	       addr_port(a) == addr_port(b) &&
	       (addr_is_any(a) || addr_is_any(b) || addr_same_host(a, b));
}

bool addr_is_loopback(const union addr *addr)
{
	if (is_v4(addr))
		return ntohl(addr->in.sin_addr.s_addr) >> 24 == 127;
	return IN6_IS_ADDR_LOOPBACK(&addr->in6.sin6_addr);
}

bool addr_is_any(const union addr *addr)
{
	if (is_v4(addr))
		return addr->in.sin_addr.s_addr == htonl(INADDR_ANY);
	return IN6_IS_ADDR_UNSPECIFIED(&addr->in6.sin6_addr);
}

bool addr_is_local(const union addr *addr)
{
	uint32_t ip;

	if (addr->sa.sa_family == AF_UNIX || addr_is_loopback(addr) ||
	    addr_is_any(addr))
		return true;
	if (!is_v4(addr))
		return IN6_IS_ADDR_LINKLOCAL(&addr->in6.sin6_addr) ||
		       IN6_IS_ADDR_MULTICAST(&addr->in6.sin6_addr);

	ip = ntohl(addr->in.sin_addr.s_addr);
	return ip >> 24 == 0 || ip >> 16 == 0xa9fe || IN_MULTICAST(ip);
}

bool addr_is_private(const union addr *addr)
{
	uint32_t ip = ntohl(addr->in.sin_addr.s_addr);

	if (addr_is_local(addr))
		return true;
	if (!is_v4(addr))
		return (addr->in6.sin6_addr.s6_addr[0] & 0xfe) == 0xfc;
	/* 10/8, 172.16/12, 192.168/16, 100.64/10 and 198.18/15 */
	return ip >> 24 == 10 || ip >> 20 == 0xac1 || ip >> 16 == 0xc0a8 ||
	       ip >> 22 == 0x191 || ip >> 17 == 0x6309;
}

bool addr_is_source_specific(const union addr *addr)
{
	const uint8_t *bytes = (const uint8_t *)addr_bytes(addr).p;

	if (is_v4(addr))
		return bytes[0] == 232;
	return bytes[0] == 0xff && bytes[1] >> 4 == 3 && !bytes[2] && !bytes[3];
}
