/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the rest of the library needs to know about prefixes. */
#ifndef TPOT_LIB_PREFIX_H
#define TPOT_LIB_PREFIX_H

#include "netlink.h"
#include "tpot.h"

/* Indexes what is kept for each address family. */
enum tpot_family_index {
	TPOT_IPV4,
	TPOT_IPV6,
	TPOT_FAMILY_COUNT,
};

/* Bytes in an address of the prefix's family. */
size_t tpot_prefix_size(const struct tpot_prefix *prefix);

/* One byte of the prefix's netmask. */
uint8_t tpot_prefix_mask(const struct tpot_prefix *prefix, size_t byte);

bool tpot_prefixes_are_valid(const struct tpot_prefix *list, size_t count);
bool tpot_ports_are_valid(const struct tpot_ports *list, size_t count);

/* Leaves the family AF_UNSPEC if @attr is NULL or is not an address. */
void tpot_prefix_from_attr(struct tpot_prefix *host, const struct nlattr *attr);

/* Returns false if @addr is neither IPv4 nor IPv6. */
bool tpot_endpoint_from_sockaddr(struct tpot_endpoint *endpoint,
				 const struct sockaddr *addr);

#endif /* TPOT_LIB_PREFIX_H */
