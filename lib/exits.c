// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <string.h>

#include "exits.h"

struct mapping {
	struct tpot_nl *route;
	const struct tpot_sender *sender;
	struct tpot_exits *exits;
	struct tpot_exit *open; /* the last, if the next range would touch it */
};

/* nftables can't read the IPv6 gateway of an IPv4 route. */
static bool is_comparable(const struct tpot_way *way, int family)
{
	return way->kind != TPOT_WAY_MULTIPATH &&
	       (!way->gateway.family || way->gateway.family == family);
}

static int add_range(const struct tpot_prefix *first,
		     const struct tpot_span *range, void *arg)
{
	struct mapping *m = arg;
	struct tpot_way way = tpot_way_find(m->route, m->sender, first);
	struct tpot_hop hop = {
		.link = way.link,
		.has_gateway = way.gateway.family != AF_UNSPEC,
	};

	/* Any exit will do for what is never forwarded. */
	if (way.kind == TPOT_WAY_LOCAL)
		return 0;
	if (!is_comparable(&way, first->family)) {
		m->open = NULL;
		return 0;
	}

	memcpy(hop.gateway, way.gateway.addr, sizeof(hop.gateway));
	if (!m->open || memcmp(&m->open->hop, &hop, sizeof(hop)) != 0) {
		if (m->exits->count == TPOT_EXITS_MAX)
			return -E2BIG;
		m->open = &m->exits->exit[m->exits->count++];
		*m->open = (struct tpot_exit){ *range, hop };
	}
	memcpy(m->open->to.last, range->last, sizeof(range->last));
	return 0;
}

int tpot_exits_read(struct tpot_nl *route, int family,
		    const struct tpot_sender *sender, struct tpot_exits *exits)
{
	struct mapping mapping = { route, sender, exits, NULL };
	int err = tpot_ranges_walk(family, add_range, &mapping);

	return err ? tpot_nl_fail(route, err, "%s", strerror(-err)) : 0;
}
