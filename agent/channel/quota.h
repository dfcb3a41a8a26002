/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the children on one host hold, so that it can't crowd out the others. A
 * host is an IPv4 address or an IPv6 /64. Many agents may be behind one, so it
 * may have most of anything, but never all.
 */
#ifndef TPOT_CHANNEL_QUOTA_H
#define TPOT_CHANNEL_QUOTA_H

#include "io/addr.h"
#include "spread/node.h"

struct quota {
	struct spread_quota spread;
	unsigned int conns;
	unsigned int branches; /* that were made for it */
	size_t backlog;
};

/* It lasts for ever. As in SFQ, two hosts share one if their hashes collide. */
struct quota *quota_of(const union addr *peer);

#endif
