/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Where this process's own TCP connections leave the host, by destination. */
#ifndef TPOT_LIB_EXITS_H
#define TPOT_LIB_EXITS_H

#include "routes.h"

#define TPOT_EXITS_MAX 64

struct tpot_hop {
	uint32_t link; /* 0 if there is no way out */
	uint32_t has_gateway;
	uint8_t gateway[16];
};

struct tpot_exit {
	struct tpot_span to;
	struct tpot_hop hop;
};

/*
 * Sorted. Destinations are left out if their route has several next hops, or a
 * gateway of the other family.
 */
struct tpot_exits {
	uint32_t count;
	struct tpot_exit exit[TPOT_EXITS_MAX];
};

/*
 * Fills @exits, which must be all zero. @route is a NETLINK_ROUTE socket.
 * Returns -E2BIG if there are too many routes or exits.
 */
int tpot_exits_read(struct tpot_nl *route, int family,
		    const struct tpot_sender *sender, struct tpot_exits *exits);

#endif /* TPOT_LIB_EXITS_H */
