// SPDX-License-Identifier: GPL-2.0
/*
 * The prefixes of all routes and routing rules cut the addresses into ranges, each
 * of which is routed as a whole. The kernel is asked about the start of each.
 */

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>

#include "nexthop.h"

/* The kernel answers for these without looking at its routes. */
static const struct tpot_prefix special[] = {
	{ AF_INET, 8, { 0 } },
	{ AF_INET, 3, { 224 } },
	{ AF_INET6, 127, { 0 } },
};

/* Where the ranges of one family start. */
struct starts {
	int family;
	size_t count;
	uint8_t items[2 * (TPOT_ROUTES_MAX + MNL_ARRAY_SIZE(special))][16];
};

struct way {
	uint32_t link; /* 0 if there are several, or none */
	struct tpot_prefix gateway;
	struct tpot_prefix source;
};

struct neighbour {
	uint16_t state;
	bool is_known;
	uint8_t address[ETH_ALEN];
};

/* Adds 1 or -1, and wraps around. */
static void step(uint8_t *addr, size_t size, int by)
{
	while (size--) {
		addr[size] += by;
		if (addr[size] != (by > 0 ? 0 : UINT8_MAX))
			break;
	}
}

static int cut_at(struct starts *starts, const struct tpot_prefix *prefix)
{
	size_t size = tpot_prefix_size(prefix);
	uint8_t *first, *next;

	if (prefix->family != starts->family)
		return 0;
	if (starts->count == MNL_ARRAY_SIZE(starts->items))
		return -E2BIG;
	first = starts->items[starts->count++];
	next = starts->items[starts->count++];
	for (size_t i = 0; i < size; i++) {
		first[i] = prefix->addr[i] & tpot_prefix_mask(prefix, i);
		next[i] = prefix->addr[i] | ~tpot_prefix_mask(prefix, i);
	}
	step(next, size, 1);
	return 0;
}

/* A rule's header and destination are laid out as a route's are. */
static int on_route_or_rule(const struct nlmsghdr *nlh, void *arg)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[RTA_DST + 1];
	struct tpot_prefix to;

	if (nlh->nlmsg_type == RTM_NEWROUTE && route->rtm_flags & RTM_F_CLONED)
		return 0;
	tpot_nl_index(nlh, sizeof(*route), attrs, RTA_DST);
	tpot_prefix_from_attr(&to, attrs[RTA_DST]);
	to.len = route->rtm_dst_len;
	return cut_at(arg, &to);
}

static int dump(struct tpot_nl *nl, uint16_t type, struct starts *starts)
{
	struct nlmsghdr *nlh = tpot_nl_start(nl, type, NLM_F_DUMP);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(nlh, sizeof(*route));
	int err;

	route->rtm_family = starts->family;
	err = tpot_nl_talk(nl, nlh->nlmsg_len, on_route_or_rule, starts);
	return err == -EAFNOSUPPORT || err == -EOPNOTSUPP ? 0 : err;
}

static int compare_starts(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct in6_addr));
}

static int read_starts(struct tpot_nl *nl, struct starts *starts)
{
	int err;

	for (size_t i = 0; i < MNL_ARRAY_SIZE(special); i++)
		cut_at(starts, &special[i]);
	err = dump(nl, RTM_GETROUTE, starts) ?: dump(nl, RTM_GETRULE, starts);
	if (err == -E2BIG)
		return tpot_nl_fail(
			nl, err, "this host has over %d routes of one family",
			TPOT_ROUTES_MAX);
	qsort(starts->items, starts->count, sizeof(*starts->items),
	      compare_starts);
	return err;
}

/* An IPv4 route may have an IPv6 gateway. */
static void read_via(struct tpot_prefix *gateway, const struct nlattr *attr)
{
	const struct rtvia *via = mnl_attr_get_payload(attr);

	gateway->family = via->rtvia_family;
	memcpy(gateway->addr, via->rtvia_addr, tpot_prefix_size(gateway));
}

static int on_way(const struct nlmsghdr *nlh, void *arg)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[RTA_VIA + 1];
	struct way *way = arg;

	tpot_nl_index(nlh, sizeof(*route), attrs, RTA_VIA);
	if (route->rtm_type != RTN_UNICAST || attrs[RTA_MULTIPATH])
		return 0;
	way->link = tpot_nl_number(attrs[RTA_OIF]);
	tpot_prefix_from_attr(&way->source, attrs[RTA_PREFSRC]);
	tpot_prefix_from_attr(&way->gateway, attrs[RTA_GATEWAY]);
	if (attrs[RTA_VIA])
		read_via(&way->gateway, attrs[RTA_VIA]);
	return 0;
}

static struct way ask_way(struct tpot_nl *nl, const struct tpot_prefix *to,
			  uint32_t flags)
{
	struct nlmsghdr *nlh = tpot_nl_start(nl, RTM_GETROUTE, 0);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(nlh, sizeof(*route));
	struct way way = { 0 };

	route->rtm_family = to->family;
	route->rtm_dst_len = tpot_prefix_size(to) * 8;
	route->rtm_flags = flags;
	mnl_attr_put(nlh, RTA_DST, tpot_prefix_size(to), to->addr);
	tpot_nl_talk(nl, nlh->nlmsg_len, on_way, &way);
	return way;
}

/* A router's advertisement can give a route to a host that has no address. */
static bool has_source(struct tpot_nl *nl, const struct tpot_prefix *to)
{
	struct tpot_prefix from = ask_way(nl, to, 0).source;
	struct in6_addr in6;

	if (from.family != AF_INET6)
		return from.family == AF_INET;
	memcpy(&in6, from.addr, sizeof(in6));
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

		memcpy(sequel.first, before->last, size);
		step(sequel.first, size, 1);
		memcpy(sequel.last, hop->last, size);
		if (!memcmp(&sequel, hop, sizeof(*hop))) {
			memcpy(before->last, hop->last, size);
			return;
		}
	}
	if (hops->count < TPOT_NEXTHOPS_MAX)
		hops->items[hops->count++] = *hop;
}

/* @last is NULL for a host, which is resolved even if it is on-link. */
static void add_range(struct tpot_nl *nl, uint32_t link,
		      const struct tpot_prefix *first, const uint8_t *last,
		      struct tpot_nexthops *hops)
{
	struct way way = ask_way(nl, first, RTM_F_FIB_MATCH);
	size_t size = tpot_prefix_size(first);
	struct tpot_nexthop hop = {
		.family = first->family == AF_INET6 ? TPOT_IPV6 : TPOT_IPV4,
		.is_on_link = last && !way.gateway.family,
	};

	if (way.link != link || !has_source(nl, first))
		return;
	if (!hop.is_on_link &&
	    !resolve(nl, link, way.gateway.family ? &way.gateway : first,
		     hop.address))
		return;
	memcpy(hop.first, first->addr, size);
	memcpy(hop.last, last ?: first->addr, size);
	append(hops, &hop, size);
}

static int read_family(struct tpot_nl *nl, uint32_t link, int family,
		       struct tpot_nexthops *hops)
{
	struct starts starts = { .family = family };
	struct tpot_prefix first = { .family = family };
	int err = read_starts(nl, &starts);

	for (size_t i = 0; !err && i < starts.count; i++) {
		uint8_t last[16] = { 0 };

		if (i + 1 < starts.count) {
			memcpy(last, starts.items[i + 1], sizeof(last));
			if (!compare_starts(starts.items[i], last))
				continue;
		}
		step(last, tpot_prefix_size(&first), -1);
		memcpy(first.addr, starts.items[i], sizeof(first.addr));
		add_range(nl, link, &first, last, hops);
	}
	return err;
}

int tpot_nexthops_read(struct tpot_nl *route, uint32_t link,
		       struct tpot_nexthops *hops)
{
	int err;

	memset(hops, 0, sizeof(*hops));
	err = read_family(route, link, AF_INET, hops);
	if (!err)
		err = read_family(route, link, AF_INET6, hops);
	if (err)
		memset(hops, 0, sizeof(*hops));
	return err;
}

void tpot_nexthops_add_host(struct tpot_nl *route, uint32_t link,
			    const struct tpot_prefix *host,
			    struct tpot_nexthops *hops)
{
	add_range(route, link, host, NULL, hops);
}
