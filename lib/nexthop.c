// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <string.h>
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>

#include "nexthop.h"

struct mapping {
	struct tpot_nl *route;
	uint32_t link;
	const struct tpot_sender *senders;
	struct tpot_nexthops *hops;
};

struct neighbour {
	uint16_t state;
	bool is_known;
	uint8_t address[ETH_ALEN];
};

/* A router's advertisement can give a route to a host that has no address. */
static bool has_source(const struct tpot_way *way)
{
	struct in6_addr in6;

	if (way->source.family != AF_INET6)
		return way->source.family == AF_INET;
	memcpy(&in6, way->source.addr, sizeof(in6));
	return !IN6_IS_ADDR_LINKLOCAL(&in6) && !IN6_IS_ADDR_LOOPBACK(&in6);
}

static int on_neighbour(const struct nlmsghdr *nlh, void *arg)
{
	const struct ndmsg *msg = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[NDA_LLADDR + 1];
	struct neighbour *neighbour = arg;

	tpot_nl_index(nlh, sizeof(*msg), attrs, NDA_LLADDR);
	neighbour->state = msg->ndm_state;
	neighbour->is_known = attrs[NDA_LLADDR] &&
			      mnl_attr_get_payload_len(attrs[NDA_LLADDR]) ==
				      ETH_ALEN;
	if (neighbour->is_known)
		memcpy(neighbour->address,
		       mnl_attr_get_payload(attrs[NDA_LLADDR]), ETH_ALEN);
	return 0;
}

/* RTM_NEWNEIGH has the kernel act as if it had a packet for @host. */
static struct neighbour ask_neighbour(struct tpot_nl *nl, uint16_t type,
				      uint32_t link,
				      const struct tpot_prefix *host)
{
	bool uses = type == RTM_NEWNEIGH;
	struct nlmsghdr *nlh = tpot_nl_start(nl, type, uses ? NLM_F_CREATE : 0);
	struct ndmsg *msg = mnl_nlmsg_put_extra_header(nlh, sizeof(*msg));
	struct neighbour neighbour = { .state = NUD_NONE };

	msg->ndm_family = host->family;
	msg->ndm_ifindex = (int)link;
	msg->ndm_flags = uses ? NTF_USE : 0;
	mnl_attr_put(nlh, NDA_DST, tpot_prefix_size(host), host->addr);
	tpot_nl_talk(nl, nlh->nlmsg_len, on_neighbour, &neighbour);
	return neighbour;
}

/* While nothing is taken, no traffic of ours would correct a stale entry. */
static bool resolve(struct tpot_nl *nl, uint32_t link,
		    const struct tpot_prefix *host, uint8_t *address)
{
	struct neighbour found = ask_neighbour(nl, RTM_GETNEIGH, link, host);

	if (found.state == NUD_NONE || found.state & (NUD_STALE | NUD_FAILED)) {
		ask_neighbour(nl, RTM_NEWNEIGH, link, host);
		found = ask_neighbour(nl, RTM_GETNEIGH, link, host);
	}
	memcpy(address, found.address, ETH_ALEN);
	return found.is_known;
}

static void append(struct tpot_nexthops *hops, const struct tpot_nexthop *hop,
		   size_t size)
{
	if (hops->count) {
		struct tpot_nexthop *before = &hops->items[hops->count - 1];
		struct tpot_nexthop sequel = *before;

		tpot_span_end(&before->to, size, sequel.to.first);
		memcpy(sequel.to.last, hop->to.last, size);
		if (!memcmp(&sequel, hop, sizeof(*hop))) {
			memcpy(before->to.last, hop->to.last, size);
			return;
		}
	}
	if (hops->count < TPOT_NEXTHOPS_MAX)
		hops->items[hops->count++] = *hop;
}

/* @range is NULL for a host, which is resolved even if it is on-link. */
static int add_range(const struct tpot_prefix *first,
		     const struct tpot_span *range, void *arg)
{
	uint8_t family = first->family == AF_INET6 ? TPOT_IPV6 : TPOT_IPV4;
	const struct mapping *m = arg;
	struct tpot_way way =
		tpot_way_find(m->route, &m->senders[family], first);
	size_t size = tpot_prefix_size(first);
	struct tpot_nexthop hop = {
		.family = family,
		.is_on_link = range && !way.gateway.family,
	};

	if (way.kind != TPOT_WAY_SINGLE || way.link != m->link ||
	    !has_source(&way))
		return 0;
	if (!hop.is_on_link &&
	    !resolve(m->route, m->link,
		     way.gateway.family ? &way.gateway : first, hop.address))
		return 0;
	memcpy(hop.to.first, first->addr, size);
	memcpy(hop.to.last, range ? range->last : first->addr, size);
	append(m->hops, &hop, size);
	return 0;
}

int tpot_nexthops_read(struct tpot_nl *route, uint32_t link,
		       const struct tpot_sender senders[TPOT_FAMILY_COUNT],
		       struct tpot_nexthops *hops)
{
	struct mapping mapping = { route, link, senders, hops };
	int err;

	memset(hops, 0, sizeof(*hops));
	err = tpot_ranges_walk(AF_INET, add_range, &mapping);
	if (!err)
		err = tpot_ranges_walk(AF_INET6, add_range, &mapping);
	if (!err)
		return 0;

	memset(hops, 0, sizeof(*hops));
	if (err == -E2BIG)
		return tpot_nl_fail(
			route, err,
			"this host has over %d routes of one family",
			TPOT_ROUTES_MAX);
	return tpot_nl_fail(route, err, "%s", strerror(-err));
}

void tpot_nexthops_add_host(struct tpot_nl *route, uint32_t link,
			    const struct tpot_sender senders[TPOT_FAMILY_COUNT],
			    const struct tpot_prefix *host,
			    struct tpot_nexthops *hops)
{
	add_range(host, NULL, &(struct mapping){ route, link, senders, hops });
}
