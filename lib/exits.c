// SPDX-License-Identifier: GPL-2.0
/*
 * The way out can change only at an edge of some route's or rule's prefix. So the
 * kernel is asked about one address after each edge.
 */

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "exits.h"

#define EDGES_MAX 2048
#define ADDR_LEN 16

struct edges {
	int family;
	size_t width;
	size_t count;
	uint8_t edge[EDGES_MAX][ADDR_LEN];
};

struct answer {
	struct tpot_hop hop;
	struct tpot_prefix source;
	bool is_unicast;
	bool is_multipath;
};

/* The kernel routes these by ways of its own. */
static const struct tpot_prefix special[] = {
	{ AF_INET, 8, { 0 } },	   { AF_INET, 4, { 224 } },
	{ AF_INET6, 96, { 0 } },   { AF_INET6, 10, { 0xfe, 0x80 } },
	{ AF_INET6, 8, { 0xff } },
};

static int add_edges(struct edges *edges, const struct tpot_prefix *prefix)
{
	struct tpot_span span = { 0 };

	if (prefix->family != edges->family)
		return 0;
	if (edges->count + 2 > EDGES_MAX)
		return -E2BIG;
	for (size_t i = 0; i < edges->width; i++) {
		span.first[i] = prefix->addr[i] & tpot_prefix_mask(prefix, i);
		span.last[i] = prefix->addr[i] | ~tpot_prefix_mask(prefix, i);
	}
	memcpy(edges->edge[edges->count++], span.first, ADDR_LEN);
	if (tpot_span_end(&span, edges->width, edges->edge[edges->count]))
		edges->count++;
	return 0;
}

_Static_assert((int)RTA_DST == (int)FRA_DST &&
		       sizeof(struct rtmsg) == sizeof(struct fib_rule_hdr),
	       "a rule's destination does not read as a route's");

static int on_route_or_rule(const struct nlmsghdr *nlh, void *edges)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[RTA_DST + 1];
	struct tpot_prefix to;

	tpot_nl_index(nlh, sizeof(*route), attrs, RTA_DST);
	if (route->rtm_flags & RTM_F_CLONED)
		return 0;
	tpot_prefix_from_attr(&to, attrs[RTA_DST]);
	to.len = route->rtm_dst_len;
	return add_edges(edges, &to);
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
	return err == -EAGAIN ? 0 : err;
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

static int on_answer(const struct nlmsghdr *nlh, void *arg)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[RTA_PREFSRC + 1];
	struct answer *answer = arg;
	struct tpot_prefix gateway;

	tpot_nl_index(nlh, sizeof(*route), attrs, RTA_PREFSRC);
	answer->is_unicast = route->rtm_type == RTN_UNICAST;
	answer->is_multipath = answer->is_unicast && !attrs[RTA_OIF];
	answer->hop.link = tpot_nl_number(attrs[RTA_OIF]);
	tpot_prefix_from_attr(&gateway, attrs[RTA_GATEWAY]);
	answer->hop.has_gateway = gateway.family != AF_UNSPEC;
	memcpy(answer->hop.gateway, gateway.addr, ADDR_LEN);
	tpot_prefix_from_attr(&answer->source, attrs[RTA_PREFSRC]);
	return 0;
}

struct question {
	struct tpot_prefix to;
	struct tpot_prefix from; /* all zero if it is not chosen yet */
	uint16_t port;
};

/* With no route, the answer has no link. */
static void ask(struct tpot_nl *nl, const struct question *q, uint32_t flags,
		struct answer *answer)
{
	struct nlmsghdr *nlh = tpot_nl_start(nl, RTM_GETROUTE, 0);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(nlh, sizeof(*route));
	size_t width = tpot_prefix_size(&q->to);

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
	memset(answer, 0, sizeof(*answer));
	answer->is_unicast = true;
	tpot_nl_talk(nl, nlh->nlmsg_len, on_answer, answer);
}

static bool is_same_hop(const struct tpot_hop *a, const struct tpot_hop *b)
{
	return a->link == b->link && !memcmp(a->gateway, b->gateway, ADDR_LEN);
}

/* A socket is routed again once it has a source address, which a rule may match. */
static void find_way(struct tpot_nl *nl, struct question q, struct answer *way)
{
	struct answer again;

	ask(nl, &q, RTM_F_FIB_MATCH, way);
	if (way->is_multipath || !way->is_unicast || !way->hop.link)
		return;
	ask(nl, &q, 0, way);
	q.from = way->source;
	ask(nl, &q, RTM_F_FIB_MATCH, &again);
	if (!is_same_hop(&way->hop, &again.hop))
		memset(&way->hop, 0, sizeof(way->hop));
}

static void end_before(struct tpot_span *span, const uint8_t *edge,
		       size_t width)
{
	memcpy(span->last, edge, width);
	while (width-- && !span->last[width]--)
		;
}

static int map_exits(struct tpot_nl *nl, const struct edges *edges,
		     uint16_t port, struct tpot_exits *exits)
{
	struct question q = { .to.family = edges->family, .port = port };
	struct tpot_exit *open = NULL;
	struct answer way;

	for (size_t i = 0; i < edges->count; i++) {
		const uint8_t *edge = edges->edge[i];

		if (i && !by_address(edge, edges->edge[i - 1]))
			continue;
		memcpy(q.to.addr, edge, ADDR_LEN);
		find_way(nl, q, &way);

		/* What is not unicast is never forwarded, so any exit will do. */
		if (!way.is_unicast || (open && !way.is_multipath &&
					is_same_hop(&open->hop, &way.hop)))
			continue;
		if (open)
			end_before(&open->to, edge, edges->width);
		open = NULL;
		if (way.is_multipath)
			continue;
		if (exits->count == TPOT_EXITS_MAX)
			return -E2BIG;
		open = &exits->exit[exits->count++];
		open->hop = way.hop;
		memcpy(open->to.first, edge, edges->width);
		memset(open->to.last, 0xff, edges->width);
	}
	return 0;
}

int tpot_exits_read(struct tpot_nl *route, int family, uint16_t port,
		    struct tpot_exits *exits)
{
	struct edges *edges = calloc(1, sizeof(*edges));
	int err;

	if (!edges)
		return tpot_nl_fail(route, -ENOMEM, "out of memory");
	edges->family = family;
	edges->width = family == AF_INET ? sizeof(struct in_addr) : ADDR_LEN;
	err = find_edges(edges) ?: map_exits(route, edges, port, exits);
	free(edges);
	return err ? tpot_nl_fail(route, err, "%s", strerror(-err)) : 0;
}
