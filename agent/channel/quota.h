/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the children on one host hold, so that it can't crowd out the others. A
 * host is an IPv4 address or an IPv6 /64. Many agents may be behind one, so it
 * may have most of anything, but never all.
 */
#ifndef TPOT_CHANNEL_QUOTA_H
#define TPOT_CHANNEL_QUOTA_H

#include <stdatomic.h>

#include "io/addr.h"
#include "spread/node.h"

struct quota {
	struct spread_quota spread;
	atomic_uint conns;
	atomic_int_fast64_t refused_until; /* a child was turned away lately */
	unsigned int sites; /* that were made for it */
	size_t backlog;
};

/* Notes that one of its children found no room. */
void quota_refuse(struct quota *quota);

/* It lasts for ever. As in SFQ, two hosts share one if their hashes collide. */
struct quota *quota_of(const union addr *peer);

#endif
