/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The Ethernet address to which this host would send, for each destination. */
#ifndef TPOT_LIB_NEXTHOP_H
#define TPOT_LIB_NEXTHOP_H

#include <net/ethernet.h>

#include "routes.h"

#define TPOT_NEXTHOPS_MAX 128

/* Destinations that have no single, known next hop on the link are left out. */
struct tpot_nexthops {
	uint16_t count;
	struct tpot_nexthop {
		uint8_t family; /* an enum tpot_family_index */
		bool is_on_link; /* each is its own next hop, so no @address */
		uint8_t address[ETH_ALEN];
		struct tpot_span to;
	} items[TPOT_NEXTHOPS_MAX];
};

/*
 * Reads the next hops on @link, and has the kernel resolve those that it doesn't
 * know. @route is a NETLINK_ROUTE socket. A failure leaves @hops empty. Equal
 * lists are equal in every byte.
 */
int tpot_nexthops_read(struct tpot_nl *route, uint32_t link,
		       const struct tpot_sender senders[TPOT_FAMILY_COUNT],
		       struct tpot_nexthops *hops);

/* Adds the next hop of one host, such as one that is on-link. */
void tpot_nexthops_add_host(struct tpot_nl *route, uint32_t link,
			    const struct tpot_sender senders[TPOT_FAMILY_COUNT],
			    const struct tpot_prefix *host,
			    struct tpot_nexthops *hops);

#endif /* TPOT_LIB_NEXTHOP_H */
