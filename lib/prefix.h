/* SPDX-License-Identifier: GPL-2.0 */
/* What the rest of the library needs to know about prefixes. */
#ifndef TPOT_LIB_PREFIX_H
#define TPOT_LIB_PREFIX_H

#include "tpot.h"

/* Bytes in an address of the prefix's family. */
size_t tpot_prefix_size(const struct tpot_prefix *prefix);

/* One byte of the prefix's netmask. */
uint8_t tpot_prefix_mask(const struct tpot_prefix *prefix, size_t byte);

bool tpot_prefix_is_valid(const struct tpot_prefix *prefix);

/* Both return false if that is not an IPv4 or IPv6 address. */
bool tpot_prefix_from_bytes(struct tpot_prefix *host, const void *addr,
			    size_t size);
bool tpot_endpoint_from_sockaddr(struct tpot_endpoint *endpoint,
				 const struct sockaddr *addr);

#endif /* TPOT_LIB_PREFIX_H */
