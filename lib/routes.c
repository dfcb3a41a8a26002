// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The way out can change only at an edge of some route's or rule's prefix. So those
 * edges cut the addresses into ranges, and the kernel is asked about one address in
 * each.
 */

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "routes.h"

#define ADDR_LEN 16

/* Apart from global IPv6 addresses, the kernel routes these by ways of its own. */
static const struct tpot_prefix special[] = {
	{ AF_INET, 8, { 0 } },	   { AF_INET, 4, { 224 } },
	{ AF_INET, 4, { 240 } },   { AF_INET6, 96, { 0 } },
	{ AF_INET6, 3, { 0x20 } }, { AF_INET6, 10, { 0xfe, 0x80 } },
	{ AF_INET6, 8, { 0xff } },
};

struct edges {
	int family;
	size_t routes;
	size_t count;
	uint8_t edge[2 * (TPOT_ROUTES_MAX + MNL_ARRAY_SIZE(special))][ADDR_LEN];
};

static void add_edges(struct edges *edges, const struct tpot_prefix *prefix)
{
	size_t width = tpot_prefix_size(prefix);
	struct tpot_span span = { 0 };

	if (prefix->family != edges->family)
		return;
	for (size_t i = 0; i < width; i++) {
		span.first[i] = prefix->addr[i] & tpot_prefix_mask(prefix, i);
		span.last[i] = prefix->addr[i] | ~tpot_prefix_mask(prefix, i);
	}
	memcpy(edges->edge[edges->count++], span.first, ADDR_LEN);
	if (tpot_span_end(&span, width, edges->edge[edges->count]))
		edges->count++;
}

_Static_assert((int)RTA_DST == (int)FRA_DST &&
		       sizeof(struct rtmsg) == sizeof(struct fib_rule_hdr),
	       "a rule's destination does not read as a route's");

static int on_route_or_rule(const struct nlmsghdr *nlh, void *arg)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[RTA_DST + 1];
	struct edges *edges = arg;
	struct tpot_prefix to;

	tpot_nl_index(nlh, sizeof(*route), attrs, RTA_DST);
	tpot_prefix_from_attr(&to, attrs[RTA_DST]);
	to.len = route->rtm_dst_len;
	if (to.family != edges->family || route->rtm_flags & RTM_F_CLONED)
		return 0;
	if (++edges->routes > TPOT_ROUTES_MAX)
		return -E2BIG;
	add_edges(edges, &to);
	return 0;
}

static int dump(struct tpot_nl *nl, uint16_t type, struct edges *edges)
{
	struct nlmsghdr *nlh = tpot_nl_start(nl, type, NLM_F_DUMP);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(nlh, sizeof(*route));
	int err;

	route->rtm_family = edges->family;
	if (mnl_socket_sendto(nl->socket, nlh, nlh->nlmsg_len) < 0)
		return -errno;
	do {
		err = tpot_nl_read(nl, on_route_or_rule, edges);
	} while (!err);

	/* The last two say that the kernel has no such family, or no rules. */
	return err == -EAGAIN || err == -EAFNOSUPPORT || err == -EOPNOTSUPP ?
		       0 :
		       err;
}

static int by_address(const void *a, const void *b)
{
	return memcmp(a, b, ADDR_LEN);
}

/* Only closing its socket ends a dump early, and a full table takes seconds. */
static int find_edges(struct edges *edges)
{
	struct tpot_nl nl = { 0 };
	int err = tpot_nl_open(&nl, NETLINK_ROUTE);

	for (size_t i = 0; i < MNL_ARRAY_SIZE(special); i++)
		add_edges(edges, &special[i]);
	if (!err)
		err = dump(&nl, RTM_GETRULE, edges);
	if (!err)
		err = dump(&nl, RTM_GETROUTE, edges);
	tpot_nl_close(&nl);
	qsort(edges->edge, edges->count, ADDR_LEN, by_address);
	return err;
}

static int walk(const struct edges *edges, tpot_range_fn *fn, void *arg)
{
	struct tpot_prefix first = { .family = edges->family };
	size_t width = tpot_prefix_size(&first);
	int err = 0;

	for (size_t i = 0; !err && i < edges->count; i++) {
		struct tpot_span range = { 0 };

		memcpy(range.first, edges->edge[i], ADDR_LEN);
		if (i + 1 < edges->count) {
			memcpy(range.last, edges->edge[i + 1], ADDR_LEN);
			if (!by_address(range.first, range.last))
				continue;
		}
		/* One before the next edge, which for the last range is 0. */
		for (size_t at = width; at-- && !range.last[at]--;)
			;
		memcpy(first.addr, range.first, ADDR_LEN);
		err = fn(&first, &range, arg);
	}
	return err;
}

int tpot_ranges_walk(int family, tpot_range_fn *fn, void *arg)
{
	struct edges *edges = calloc(1, sizeof(*edges));
	int err;

	if (!edges)
		return -ENOMEM;
	edges->family = family;
	err = find_edges(edges) ?: walk(edges, fn, arg);
	free(edges);
	return err;
}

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
	struct tpot_way *way = arg;

	tpot_nl_index(nlh, sizeof(*route), attrs, RTA_VIA);
	if (route->rtm_type != RTN_UNICAST)
		way->kind = TPOT_WAY_LOCAL;
	else if (attrs[RTA_MULTIPATH] || !attrs[RTA_OIF])
		way->kind = TPOT_WAY_MULTIPATH;
	else
		way->kind = TPOT_WAY_SINGLE;
	way->link = tpot_nl_number(attrs[RTA_OIF]);
	way->table = tpot_nl_number(attrs[RTA_TABLE]);
	tpot_prefix_from_attr(&way->source, attrs[RTA_PREFSRC]);
	tpot_prefix_from_attr(&way->gateway, attrs[RTA_GATEWAY]);
	if (attrs[RTA_VIA])
		read_via(&way->gateway, attrs[RTA_VIA]);
	return 0;
}

struct question {
	struct tpot_prefix to;
	struct tpot_prefix from; /* all zero if it is not chosen yet */
	uint16_t port;
	uint32_t mark;
};

static struct tpot_way ask(struct tpot_nl *nl, const struct question *q,
			   uint32_t flags)
{
	struct nlmsghdr *nlh = tpot_nl_start(nl, RTM_GETROUTE, 0);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(nlh, sizeof(*route));
	size_t width = tpot_prefix_size(&q->to);
	struct tpot_way way = { TPOT_WAY_NONE };

	route->rtm_family = q->to.family;
	route->rtm_flags = flags;
	route->rtm_dst_len = width * 8;
	mnl_attr_put(nlh, RTA_DST, width, q->to.addr);
	if (q->from.family) {
		route->rtm_src_len = width * 8;
		mnl_attr_put(nlh, RTA_SRC, width, q->from.addr);
	}
	mnl_attr_put_u8(nlh, RTA_IP_PROTO, IPPROTO_TCP);
	mnl_attr_put_u16(nlh, RTA_DPORT, htons(q->port));
	mnl_attr_put_u32(nlh, RTA_MARK, q->mark);
	tpot_nl_talk(nl, nlh->nlmsg_len, on_way, &way);
	return way;
}

/* With two uplinks, a rule for each one's address often leads to that one alone. */
static bool keeps_to(const struct tpot_way *way, const struct tpot_way *again)
{
	if (again->kind == TPOT_WAY_MULTIPATH)
		return way->kind == again->kind && way->table == again->table;
	return again->kind == TPOT_WAY_SINGLE && way->link == again->link &&
	       !memcmp(way->gateway.addr, again->gateway.addr, ADDR_LEN);
}

/* A connection is routed again once it has a source, and when it gets a mark. */
struct tpot_way tpot_way_find(struct tpot_nl *route,
			      const struct tpot_sender *sender,
			      const struct tpot_prefix *to)
{
	struct question q = { .to = *to, .port = sender->port };
	const struct tpot_way none = { TPOT_WAY_NONE };
	struct tpot_way matched, way, again;

	if (sender->is_erratic)
		return none;
	matched = ask(route, &q, RTM_F_FIB_MATCH);
	if (matched.kind == TPOT_WAY_NONE || matched.kind == TPOT_WAY_LOCAL)
		return matched;
	way = ask(route, &q, 0);
	way.kind = matched.kind;
	way.table = matched.table;

	q.from = way.source;
	for (size_t i = 0; i <= sender->mark_count; i++) {
		q.mark = i ? sender->marks[i - 1] : 0;
		again = ask(route, &q, RTM_F_FIB_MATCH);
		if (!keeps_to(&way, &again))
			return none;
	}
	return way;
}
