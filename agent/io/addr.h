/* SPDX-License-Identifier: GPL-2.0-or-later */
/* IPv4 and IPv6 socket addresses. */
#ifndef TPOT_IO_ADDR_H
#define TPOT_IO_ADDR_H

#include <netinet/in.h>
#include <sys/socket.h>

#include "base/str.h"

/* Room for "[address]:port" and a NUL. */
#define ADDR_STRLEN (INET6_ADDRSTRLEN + 8)

/* Never an IPv4-mapped IPv6 address: those are made plain IPv4. */
union addr {
	struct sockaddr sa;
	struct sockaddr_in in;
	struct sockaddr_in6 in6;
};

/* The addresses that one connection may be tried on, best first. */
#define ADDR_LIST_MAX 8

struct addr_list {
	union addr items[ADDR_LIST_MAX];
	unsigned int count;
};

void addr_set(union addr *addr, const struct sockaddr *from);

/*
 * What stands for the unix socket at @path as a connection's peer. It is local,
 * and equal to no other, but can't be dialled.
 */
union addr addr_of_socket(struct str path);

/* Reads a literal address, without brackets. The port is left zero. */
bool addr_parse(union addr *addr, struct str text);

/* Writes "192.0.2.1:80" or "[2001:db8::1]:80", and returns @text. */
char *addr_format(const union addr *addr, char text[ADDR_STRLEN]);
/* The same without the port, or brackets. */
char *addr_format_host(const union addr *addr, char text[ADDR_STRLEN]);

socklen_t addr_len(const union addr *addr);
uint16_t addr_port(const union addr *addr);
void addr_set_port(union addr *addr, uint16_t port);

/* The 4 or 16 bytes of the address alone. */
struct str addr_bytes(const union addr *addr);

bool addr_same_host(const union addr *a, const union addr *b);
bool addr_equal(const union addr *a, const union addr *b);
/* Could one connection come to a listener on either? */
bool addr_overlaps(const union addr *a, const union addr *b);
bool addr_is_loopback(const union addr *addr);
bool addr_is_any(const union addr *addr);

/* Loopback, link-local, unspecified or multicast: not for other hosts' use. */
bool addr_is_local(const union addr *addr);

/* A multicast group in 232.0.0.0/8 or ff3x::/32 (RFC 4607). */
bool addr_is_source_specific(const union addr *addr);

/* Local, or from a block for private networks, such as 10.0.0.0/8. */
bool addr_is_private(const union addr *addr);

#endif
