/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The routing rules that may send a client's connection by another link than this
 * host's own connection to that origin would take.
 */
#ifndef TPOT_LIB_POLICY_H
#define TPOT_LIB_POLICY_H

#include <net/if.h>

#include "exits.h"

#define TPOT_SELECTORS_MAX 64

/* What a rule matches. A member that is zero matches everything. */
struct tpot_selector {
	struct tpot_prefix from;
	struct tpot_prefix to;
	uint32_t mark;
	uint32_t mask;
	char iif[IFNAMSIZ];
};

/*
 * Of one family, and empty if no rule tells clients from this host. A connection
 * must leave by its destination's exit. If that has none, no selector may match it.
 */
struct tpot_policy {
	struct tpot_sender sender;
	struct tpot_exits exits;
	uint32_t count;
	struct tpot_selector selectors[TPOT_SELECTORS_MAX];
};

/*
 * For connections to @ports. Each policy must be all zero but for its sender.
 * @route is a NETLINK_ROUTE socket. Equal policies are equal in every byte.
 */
int tpot_policy_read(struct tpot_nl *route, const struct tpot_spans *ports,
		     struct tpot_policy policy[TPOT_FAMILY_COUNT]);

#endif /* TPOT_LIB_POLICY_H */
