// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Only a SYN is ever judged. Any other segment comes here if a transparent
 * socket holds its connection, and is forwarded if none does. So a connection
 * stays on the side where it began, whatever happens to the rules or the agent,
 * and conntrack is not needed.
 *
 * A SYN is judged on its way out, when the routes and the firewall have let it
 * through. It is tagged there, reinject.c brings it back in through the loopback
 * interface, and tproxy gives it to the listener. One that comes to be judged
 * again never reached the listener, so its client goes around for a while.
 *
 * The exception is the ACK of a SYN cookie, which has no socket yet. The output
 * hook remembers each cookie that is sent, in a bounded set. When that set is
 * full, SYNs are forwarded for a while.
 */

#include <net/if.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <netpacket/packet.h>
#include <stdlib.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/rtnetlink.h>

#include "expr.h"
#include "reinject.h"
#include "ruleset.h"
#include "set.h"
#include "wire.h"

/* After destination NAT, so that packets read as their sockets know them. */
#define PREROUTING_PRIORITY (-90)
/* Last, as nft's reverse-path test spares loopback only until a socket is set. */
#define REINJECTED_PRIORITY INT32_MAX
/* Before NAT too, and before any table can touch a renewal. */
#define OUTPUT_PRIORITY (-350)

#define COOKIES_MAX 65536
#define COOKIE_TIMEOUT_MS 10000

/* Of each set that remembers SYNs, clients or next hops. */
#define REMEMBERED_MAX 65536
#define TRIED_TIMEOUT_MS 4000 /* a SYN is first sent again within 3 s */
#define LOST_TIMEOUT_MS 30000
#define HOP_TIMEOUT_MS 1000

/* TCP retransmits within 2 minutes, and our listeners' sockets send keepalives. */
#define BRIDGED_MAX 262144
#define BRIDGED_TIMEOUT_MS 180000
#define SOUGHT_TIMEOUT_MS 600000

#define ICMP_HEADER_LEN 8
#define TCP_SPORT offsetof(struct tcphdr, th_sport)
#define TCP_DPORT offsetof(struct tcphdr, th_dport)
#define TCP_SEQ offsetof(struct tcphdr, th_seq)
#define TCP_FLAGS offsetof(struct tcphdr, th_flags)

#define TYPE_TUPLE(ip) TYPE_CONCAT(ip, TYPE_PORT, ip, TYPE_PORT)

/* The first four are switches. Each is on while it holds PACKET_HOST. */
static const struct tpot_set sets[] = {
	{ "alive", TYPE_PACKET, 1, DYNAMIC, TPOT_INTERCEPT_TIMEOUT_MS, 16 },
	{ "module", TYPE_PACKET, 1, 0, 0, 0 },
	{ "flooded", TYPE_PACKET, 1, DYNAMIC, TPOT_INTERCEPT_TIMEOUT_MS, 16 },
	{ "losing", TYPE_PACKET, 1, DYNAMIC, LOST_TIMEOUT_MS, 16 },
	{ "listening", TYPE_NFPROTO, 1, 0, 0, 0 },
	{ "tried", TYPE_MARK, 4, DYNAMIC, TRIED_TIMEOUT_MS, REMEMBERED_MAX },
	{ "ports", TYPE_PORT, 2, NFT_SET_INTERVAL, 0, 0 },
	{ "held", TYPE_PORT, 2, NFT_SET_INTERVAL, 0, 0 },
	{ "clients4", TYPE_IP, 4, NFT_SET_INTERVAL, 0, 0 },
	{ "clients6", TYPE_IP6, 16, NFT_SET_INTERVAL, 0, 0 },
	{ "bypass4", TYPE_IP, 4, NFT_SET_INTERVAL, 0, 0 },
	{ "bypass6", TYPE_IP6, 16, NFT_SET_INTERVAL, 0, 0 },
	{ "private4", TYPE_IP, 4, NFT_SET_INTERVAL, 0, 0 },
	{ "private6", TYPE_IP6, 16, NFT_SET_INTERVAL, 0, 0 },
	{ "internal4", TYPE_IP, 4, NFT_SET_INTERVAL, 0, 0 },
	{ "internal6", TYPE_IP6, 16, NFT_SET_INTERVAL, 0, 0 },
	{ "hops4", TYPE_IP, 4, DYNAMIC, HOP_TIMEOUT_MS, REMEMBERED_MAX },
	{ "hops6", TYPE_IP6, 16, DYNAMIC, HOP_TIMEOUT_MS, REMEMBERED_MAX },
	{ "lost4", TYPE_IP, 4, DYNAMIC, LOST_TIMEOUT_MS, REMEMBERED_MAX },
	{ "lost6", TYPE_IP6, 16, DYNAMIC, LOST_TIMEOUT_MS, REMEMBERED_MAX },
	{ "cookies4", TYPE_TUPLE(TYPE_IP), 16, DYNAMIC, COOKIE_TIMEOUT_MS,
	  COOKIES_MAX },
	{ "cookies6", TYPE_TUPLE(TYPE_IP6), 40, DYNAMIC, COOKIE_TIMEOUT_MS,
	  COOKIES_MAX },
	{ "bridged4", TYPE_TUPLE(TYPE_IP), 16, DYNAMIC, BRIDGED_TIMEOUT_MS,
	  BRIDGED_MAX },
	{ "bridged6", TYPE_TUPLE(TYPE_IP6), 40, DYNAMIC, BRIDGED_TIMEOUT_MS,
	  BRIDGED_MAX },
	{ "sought4", TYPE_IP, 4, DYNAMIC, SOUGHT_TIMEOUT_MS, TPOT_SOUGHT_MAX },
	{ "sought6", TYPE_IP6, 16, DYNAMIC, SOUGHT_TIMEOUT_MS,
	  TPOT_SOUGHT_MAX },
};

static const struct family {
	uint8_t nfproto;
	uint8_t icmp;
	uint8_t width;
	uint8_t saddr;
	uint8_t daddr;
	uint8_t loopback[16];
	uint32_t nexthop;
	const char *judge; /* a chain; the rest are sets */
	const char *clients;
	const char *bypass;
	const char *privates;
	const char *internal;
	const char *hops;
	const char *lost;
	const char *cookies;
	const char *bridged;
	const char *sought;
} families[TPOT_FAMILY_COUNT] = {
	{
		.nfproto = NFPROTO_IPV4,
		.icmp = IPPROTO_ICMP,
		.width = 4,
		.saddr = offsetof(struct ip, ip_src),
		.daddr = offsetof(struct ip, ip_dst),
		.loopback = { 127, 0, 0, 1 },
		.nexthop = NFT_RT_NEXTHOP4,
		.judge = "syn4",
		.clients = "clients4",
		.bypass = "bypass4",
		.privates = "private4",
		.internal = "internal4",
		.hops = "hops4",
		.lost = "lost4",
		.cookies = "cookies4",
		.bridged = "bridged4",
		.sought = "sought4",
	},
	{
		.nfproto = NFPROTO_IPV6,
		.icmp = IPPROTO_ICMPV6,
		.width = 16,
		.saddr = offsetof(struct ip6_hdr, ip6_src),
		.daddr = offsetof(struct ip6_hdr, ip6_dst),
		.loopback = { [15] = 1 },
		.nexthop = NFT_RT_NEXTHOP6,
		.judge = "syn6",
		.clients = "clients6",
		.bypass = "bypass6",
		.privates = "private6",
		.internal = "internal6",
		.hops = "hops6",
		.lost = "lost6",
		.cookies = "cookies6",
		.bridged = "bridged6",
		.sought = "sought6",
	},
};

#define FAMILIES_END (families + TPOT_FAMILY_COUNT)

/* From this host, these would reach other services than the client meant. */
static const struct tpot_prefix never_taken[] = {
	{ AF_INET, 8, { 0 } },
	{ AF_INET, 8, { 127 } },
	{ AF_INET, 16, { 169, 254 } },
	{ AF_INET, 3, { 224 } },
	{ AF_INET6, 127, { 0 } },
	{ AF_INET6, 96, { [10] = 0xff, 0xff } },
	{ AF_INET6, 10, { 0xfe, 0x80 } },
	{ AF_INET6, 8, { 0xff } },
};

_Static_assert(TPOT_PREFIXES_MAX + MNL_ARRAY_SIZE(never_taken) <=
		       TPOT_SPANS_MAX,
	       "no room for the bypass list");

static void if_byte(struct tpot_batch *b, uint8_t value)
{
	tpot_expr_compare(b, NFT_CMP_EQ, &value, sizeof(value));
}

static void load_switch_key(struct tpot_batch *b)
{
	const uint8_t host = PACKET_HOST; /* which is 0 */

	tpot_expr_meta(b, NFT_META_PKTTYPE);
	tpot_expr_and(b, &host, sizeof(host));
}

static void if_switch(struct tpot_batch *b, const char *set, bool on)
{
	load_switch_key(b);
	tpot_expr_lookup(b, set, on);
}

static void if_tcp_flags(struct tpot_batch *b, uint8_t mask, uint8_t flags)
{
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
	tpot_expr_payload(b, 0, NFT_PAYLOAD_TRANSPORT_HEADER, TCP_FLAGS, 1);
	tpot_expr_and(b, &mask, sizeof(mask));
	if_byte(b, flags);
}

static void if_syn(struct tpot_batch *b)
{
	if_tcp_flags(b, TH_SYN | TH_ACK | TH_RST | TH_FIN, TH_SYN);
}

static void if_port(struct tpot_batch *b, uint32_t offset, const char *set)
{
	tpot_expr_payload(b, 0, NFT_PAYLOAD_TRANSPORT_HEADER, offset, 2);
	tpot_expr_lookup(b, set, true);
}

static void if_address(struct tpot_batch *b, const struct family *f,
		       uint32_t offset, const char *set, bool member)
{
	tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER, offset, f->width);
	tpot_expr_lookup(b, set, member);
}

static void if_not_ours(struct tpot_batch *b, uint32_t which)
{
	uint32_t local = RTN_LOCAL;

	tpot_expr_address_type(b, which);
	tpot_expr_compare(b, NFT_CMP_NEQ, &local, sizeof(local));
}

/* Loads the client's address and port, and then the origin's. */
static void load_tuple(struct tpot_batch *b, const struct family *f,
		       bool from_client)
{
	uint32_t words = f->width / 4;

	for (uint32_t end = 0; end < 2; end++) {
		bool source = from_client == !end;
		uint32_t slot = end * (words + 1);

		tpot_expr_payload(b, slot, NFT_PAYLOAD_NETWORK_HEADER,
				  source ? f->saddr : f->daddr, f->width);
		tpot_expr_payload(b, slot + words, NFT_PAYLOAD_TRANSPORT_HEADER,
				  source ? TCP_SPORT : TCP_DPORT, 2);
	}
}

static void begin_for(struct tpot_batch *b, const char *chain,
		      const struct family *f)
{
	tpot_batch_rule_begin(b, chain);
	tpot_expr_if_meta8(b, NFT_META_NFPROTO, f->nfproto);
}

static void switch_on(struct tpot_batch *b, const char *set)
{
	load_switch_key(b);
	tpot_expr_remember(b, set);
}

static void then_switch_on_and_drop(struct tpot_batch *b, const char *set)
{
	switch_on(b, set);
	tpot_expr_then(b, NF_DROP, NULL);
}

static void then_deliver(struct tpot_batch *b)
{
	tpot_expr_set_meta(b, NFT_META_MARK, TPOT_MARK_CLIENT);
	tpot_expr_then(b, NF_ACCEPT, NULL);
}

static void then_deliver_to_socket(struct tpot_batch *b)
{
	tpot_expr_is_transparent(b);
	if_byte(b, 1);
	then_deliver(b);
}

/* With no listener the rule ends before the mark, and the packet goes on. */
static void then_deliver_to_listener(struct tpot_batch *b,
				     const struct family *f, uint16_t listener)
{
	const uint32_t port_slot = 4;
	uint16_t port = htons(listener);

	tpot_expr_constant(b, 0, f->loopback, f->width);
	tpot_expr_constant(b, port_slot, &port, sizeof(port));
	tpot_expr_tproxy(b, f->nfproto, port_slot);
	then_deliver(b);
}

static void add_prerouting(struct tpot_batch *b)
{
	tpot_batch_rule_begin(b, "prerouting");
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
	if_port(b, TCP_DPORT, "held");
	tpot_expr_then(b, NFT_GOTO, "segment");

	/* An ICMP error about our packets is addressed to the origin. */
	for (const struct family *f = families; f < FAMILIES_END; f++) {
		tpot_batch_rule_begin(b, "prerouting");
		tpot_expr_if_meta8(b, NFT_META_L4PROTO, f->icmp);
		then_deliver_to_socket(b);
	}
}

static void add_segment(struct tpot_batch *b, uint16_t listener)
{
	tpot_batch_rule_begin(b, "segment");
	if_syn(b);
	tpot_expr_then(b, NFT_JUMP, "reopen");

	/* A SYN too: one that is sent again finds its half-open socket. */
	tpot_batch_rule_begin(b, "segment");
	then_deliver_to_socket(b);

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		begin_for(b, "segment", f);
		if_tcp_flags(b, TH_SYN | TH_ACK, TH_ACK);
		load_tuple(b, f, true);
		tpot_expr_lookup(b, f->cookies, true);
		then_deliver_to_listener(b, f, listener);
	}
}

static void add_leave_to_module(struct tpot_batch *b, const char *chain)
{
	tpot_batch_rule_begin(b, chain);
	tpot_expr_has_tcp_option(b, TPOT_OPT_KIND);
	if_byte(b, 1);
	if_switch(b, "module", true);
	tpot_expr_then(b, NF_ACCEPT, NULL);
}

/*
 * The kernel won't forward a SYN while a socket in TIME_WAIT has its tuple.
 * tproxy closes such a socket if it finds a listener. The decoy is not
 * transparent, so it isn't given the SYN, which goes on to be judged.
 */
static void add_reopen(struct tpot_batch *b, const uint16_t *decoy)
{
	add_leave_to_module(b, "reopen");

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		begin_for(b, "reopen", f);
		tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
		tpot_expr_is_transparent(b);
		if_byte(b, 1);
		then_deliver_to_listener(b, f, decoy[f - families]);
	}
}

static void if_wanted(struct tpot_batch *b, const struct family *f)
{
	if_port(b, TCP_DPORT, "ports");
	tpot_expr_if_meta8(b, NFT_META_NFPROTO, f->nfproto);
	if_address(b, f, f->saddr, f->clients, true);
	if_address(b, f, f->daddr, f->bypass, false);
	if_switch(b, "alive", true);
	if_switch(b, "flooded", false);
	tpot_expr_meta(b, NFT_META_NFPROTO);
	tpot_expr_lookup(b, "listening", true);
}

static void add_postrouting(struct tpot_batch *b)
{
	/* What this host sends came in by no interface. */
	for (const struct family *f = families; f < FAMILIES_END; f++) {
		tpot_batch_rule_begin(b, "postrouting");
		if_syn(b);
		if_wanted(b, f);
		tpot_expr_if_meta32(b, NFT_META_IIF, NFT_CMP_NEQ, 0);
		tpot_expr_if_meta32(b, NFT_META_IIF, NFT_CMP_NEQ,
				    TPOT_LOOPBACK_INDEX);
		if_not_ours(b, NFTA_FIB_F_SADDR);
		tpot_expr_then(b, NFT_GOTO, f->judge);
	}
}

static void if_not_ethernet(struct tpot_batch *b)
{
	const uint16_t ethernet = ARPHRD_ETHER;

	tpot_expr_meta(b, NFT_META_OIFTYPE);
	tpot_expr_compare(b, NFT_CMP_NEQ, &ethernet, sizeof(ethernet));
}

/* Private and on-link servers may trust this host more than its clients. */
static void add_judge(struct tpot_batch *b, const struct family *f)
{
	add_leave_to_module(b, f->judge);

	/* The listener would answer by the routes of another VRF. */
	tpot_batch_rule_begin(b, f->judge);
	tpot_expr_meta(b, NFT_META_IIFKIND);
	tpot_expr_compare(b, NFT_CMP_EQ, (char[IFNAMSIZ]){ "vrf" }, IFNAMSIZ);
	tpot_expr_then(b, NF_ACCEPT, NULL);

	/* The listener's own connection might go in clear, or by another link. */
	tpot_batch_rule_begin(b, f->judge);
	tpot_expr_then(b, NFT_JUMP, "steered");

	begin_for(b, f->judge, f);
	if_address(b, f, f->daddr, f->privates, true);
	tpot_expr_then(b, NFT_GOTO, "take");

	begin_for(b, f->judge, f);
	if_address(b, f, f->daddr, f->internal, true);
	tpot_expr_then(b, NF_ACCEPT, NULL);

	/* On other links, a route to far hosts needs no gateway. */
	tpot_batch_rule_begin(b, f->judge);
	if_not_ethernet(b);
	tpot_expr_then(b, NFT_GOTO, "take");

	/* Is the origin its own next hop? Only a set can compare two loads. */
	begin_for(b, f->judge, f);
	tpot_expr_route(b, f->nexthop);
	tpot_expr_remember(b, f->hops);
	if_address(b, f, f->daddr, f->hops, false);
	tpot_expr_then(b, NFT_GOTO, "take");
}

static void load_sequence_number(struct tpot_batch *b)
{
	tpot_expr_payload(b, 0, NFT_PAYLOAD_TRANSPORT_HEADER, TCP_SEQ, 4);
}

static void then_tag(struct tpot_batch *b)
{
	tpot_expr_set_meta(b, NFT_META_PRIORITY, TPOT_REINJECT_TAG);
	tpot_expr_then(b, NF_ACCEPT, NULL);
}

static void add_take(struct tpot_batch *b)
{
	for (const struct family *f = families; f < FAMILIES_END; f++) {
		/* Its cookie was lost, but its ACK would still come here. */
		begin_for(b, "take", f);
		tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
		load_tuple(b, f, true);
		tpot_expr_lookup(b, f->cookies, true);
		then_tag(b);

		begin_for(b, "take", f);
		tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
		load_sequence_number(b);
		tpot_expr_lookup(b, "tried", true);
		switch_on(b, "losing");
		tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER, f->saddr,
				  f->width);
		tpot_expr_remember(b, f->lost);
		tpot_expr_then(b, NF_ACCEPT, NULL);

		begin_for(b, "take", f);
		if_address(b, f, f->saddr, f->lost, true);
		tpot_expr_then(b, NF_ACCEPT, NULL);
	}

	/* The listener's owner could not dial out for it. */
	tpot_batch_rule_begin(b, "take");
	tpot_expr_then(b, NFT_JUMP, "barred");

	tpot_batch_rule_begin(b, "take");
	then_tag(b);
}

/* It is known by its addresses, since other chains may have changed its mark. */
static void add_reinjected(struct tpot_batch *b, uint16_t listener)
{
	tpot_batch_rule_begin(b, "reinjected");
	tpot_expr_if_meta32(b, NFT_META_IIF, NFT_CMP_EQ, TPOT_LOOPBACK_INDEX);
	if_syn(b);
	if_port(b, TCP_DPORT, "held");
	if_not_ours(b, NFTA_FIB_F_SADDR);
	if_not_ours(b, NFTA_FIB_F_DADDR);
	tpot_expr_then(b, NFT_GOTO, "syn");

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		begin_for(b, "syn", f);
		tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
		then_deliver_to_listener(b, f, listener);
	}

	/* The listener has just closed, and no other may have this SYN. */
	tpot_batch_rule_begin(b, "syn");
	tpot_expr_then(b, NF_DROP, NULL);
}

static void add_output(struct tpot_batch *b)
{
	tpot_batch_rule_begin(b, "output");
	tpot_expr_if_meta32(b, NFT_META_MARK, NFT_CMP_EQ, TPOT_MARK_RENEWAL);
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_UDP);
	then_switch_on_and_drop(b, "alive");

	/* A SYN on its way back in. It goes on also when the set is full. */
	tpot_batch_rule_begin(b, "output");
	tpot_expr_if_meta32(b, NFT_META_MARK, NFT_CMP_EQ, TPOT_MARK_CLIENT);
	if_syn(b);
	load_sequence_number(b);
	tpot_expr_remember(b, "tried");
	tpot_batch_rule_end(b);

	tpot_batch_rule_begin(b, "output");
	tpot_expr_then(b, NFT_JUMP, "replies");

	tpot_batch_rule_begin(b, "output");
	if_tcp_flags(b, TH_SYN | TH_ACK, TH_SYN | TH_ACK);
	if_port(b, TCP_SPORT, "ports");
	if_not_ours(b, NFTA_FIB_F_SADDR);
	tpot_expr_then(b, NFT_GOTO, "synack");
}

static void add_synack(struct tpot_batch *b)
{
	const uint32_t root = 0;

	/* Any owner will do: only a cookie is sent without a socket. */
	tpot_batch_rule_begin(b, "synack");
	tpot_expr_meta(b, NFT_META_SKUID);
	tpot_expr_compare(b, NFT_CMP_GTE, &root, sizeof(root));
	tpot_expr_then(b, NF_ACCEPT, NULL);

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		begin_for(b, "synack", f);
		if_address(b, f, f->daddr, f->clients, false);
		tpot_expr_then(b, NF_ACCEPT, NULL);

		begin_for(b, "synack", f);
		tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
		load_tuple(b, f, false);
		tpot_expr_remember(b, f->cookies);
		tpot_expr_then(b, NF_ACCEPT, NULL);
	}

	/* The client sends its SYN again, and that one is forwarded. */
	tpot_batch_rule_begin(b, "synack");
	then_switch_on_and_drop(b, "flooded");
}

void tpot_ruleset_create(struct tpot_batch *b)
{
	tpot_batch_table(b);
	tpot_batch_chain(b, "prerouting", NF_INET_PRE_ROUTING,
			 PREROUTING_PRIORITY);
	tpot_batch_chain(b, "segment", -1, 0);
	tpot_batch_chain(b, "reopen", -1, 0);
	tpot_batch_chain(b, "postrouting", NF_INET_POST_ROUTING,
			 TPOT_REINJECT_PRIORITY - 1);
	for (const struct family *f = families; f < FAMILIES_END; f++)
		tpot_batch_chain(b, f->judge, -1, 0);
	tpot_batch_chain(b, "steered", -1, 0);
	tpot_batch_chain(b, "take", -1, 0);
	tpot_batch_chain(b, "barred", -1, 0);
	tpot_batch_chain(b, "reinjected", NF_INET_PRE_ROUTING,
			 REINJECTED_PRIORITY);
	tpot_batch_chain(b, "syn", -1, 0);
	tpot_batch_chain(b, "output", NF_INET_LOCAL_OUT, OUTPUT_PRIORITY);
	tpot_batch_chain(b, "synack", -1, 0);
	tpot_batch_chain(b, "bridged", -1, 0);
	tpot_batch_chain(b, "bridged_syn", -1, 0);
	tpot_batch_chain(b, "nexthop", -1, 0);
	tpot_batch_chain(b, "replies", -1, 0);
	for (size_t i = 0; i < MNL_ARRAY_SIZE(sets); i++)
		tpot_batch_set(b, &sets[i]);
}

static void refill(struct tpot_batch *b, const char *set,
		   const struct tpot_spans *spans)
{
	tpot_batch_flush_set(b, set);
	tpot_batch_spans(b, set, spans);
}

static void fill_lists(struct tpot_batch *b,
		       const struct tpot_intercept_rules *rules,
		       struct tpot_spans *spans)
{
	tpot_spans_init(spans, sizeof(uint16_t));
	tpot_spans_add_ports(spans, rules->ports, rules->port_count);
	refill(b, "ports", spans);

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		tpot_spans_init(spans, f->width);
		tpot_spans_add_prefixes(spans, rules->clients,
					rules->client_count);
		refill(b, f->clients, spans);

		tpot_spans_init(spans, f->width);
		tpot_spans_add_prefixes(spans, rules->bypass,
					rules->bypass_count);
		tpot_spans_add_prefixes(spans, never_taken,
					MNL_ARRAY_SIZE(never_taken));
		refill(b, f->bypass, spans);

		tpot_spans_init(spans, f->width);
		tpot_spans_add_prefixes(spans, rules->privates,
					rules->private_count);
		refill(b, f->privates, spans);
	}
}

void tpot_ruleset_fill(struct tpot_batch *b,
		       const struct tpot_intercept_rules *rules,
		       const struct tpot_spans *held,
		       const uint16_t decoy[TPOT_FAMILY_COUNT])
{
	struct tpot_spans *spans = calloc(1, sizeof(*spans));

	if (tpot_batch_got(b, spans))
		fill_lists(b, rules, spans);
	free(spans);
	refill(b, "held", held);

	tpot_batch_flush_rules(b);
	add_prerouting(b);
	add_segment(b, rules->listener);
	add_reopen(b, decoy);
	add_postrouting(b);
	for (const struct family *f = families; f < FAMILIES_END; f++)
		add_judge(b, f);
	add_take(b);
	add_reinjected(b, rules->listener);
	add_output(b);
	add_synack(b);
}

static void begin_tcp(struct tpot_batch *b, const char *chain,
		      const struct family *f)
{
	begin_for(b, chain, f);
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
}

/* Loads the same as load_tuple(), from a packet of ours that an ICMP error quotes. */
static void load_quoted_tuple(struct tpot_batch *b, const struct family *f)
{
	const uint32_t base = NFT_PAYLOAD_TRANSPORT_HEADER,
		       ip = ICMP_HEADER_LEN;
	const uint32_t tcp = ip + f->daddr + f->width, words = f->width / 4;

	tpot_expr_payload(b, 0, base, ip + f->daddr, f->width);
	tpot_expr_payload(b, words, base, tcp + TCP_DPORT, 2);
	tpot_expr_payload(b, words + 1, base, ip + f->saddr, f->width);
	tpot_expr_payload(b, 2 * words + 1, base, tcp + TCP_SPORT, 2);
}

/* No ingress hook can ask for a socket, so our own packets keep a set up to date. */
static void add_replies(struct tpot_batch *b, const struct family *f)
{
	begin_tcp(b, "replies", f);
	if_port(b, TCP_SPORT, "held");
	load_tuple(b, f, false);
	tpot_expr_lookup(b, f->bridged, true);
	load_tuple(b, f, false);
	tpot_expr_remember(b, f->bridged);
	tpot_expr_then(b, NFT_RETURN, NULL);

	/* The second rule is reached if the set is full. */
	for (int is_full = 0; is_full < 2; is_full++) {
		begin_for(b, "replies", f);
		if_tcp_flags(b, TH_SYN | TH_ACK, TH_SYN | TH_ACK);
		if_port(b, TCP_SPORT, "ports");
		if_address(b, f, f->daddr, f->clients, true);
		if_not_ours(b, NFTA_FIB_F_SADDR);
		if (is_full) {
			then_switch_on_and_drop(b, "flooded");
			break;
		}
		load_tuple(b, f, false);
		tpot_expr_remember(b, f->bridged);
		tpot_expr_then(b, NFT_RETURN, NULL);
	}
}

static void add_bridged(struct tpot_batch *b, const struct family *f)
{
	begin_tcp(b, "bridged", f);
	if_port(b, TCP_DPORT, "held");
	load_tuple(b, f, true);
	tpot_expr_lookup(b, f->bridged, true);
	then_deliver(b);

	begin_for(b, "bridged", f);
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, f->icmp);
	load_quoted_tuple(b, f);
	tpot_expr_lookup(b, f->bridged, true);
	then_deliver(b);

	/* We answered this very SYN, and the answer was lost. */
	begin_tcp(b, "bridged_syn", f);
	load_sequence_number(b);
	tpot_expr_lookup(b, "tried", true);
	load_tuple(b, f, true);
	tpot_expr_lookup(b, f->bridged, true);
	then_tag(b);

	begin_tcp(b, "bridged_syn", f);
	load_tuple(b, f, true);
	tpot_expr_forget(b, f->bridged);
	tpot_batch_rule_end(b);
}

static void add_bridged_judge(struct tpot_batch *b, const struct family *f)
{
	begin_tcp(b, "bridged_syn", f);
	if_wanted(b, f);
	if_address(b, f, f->daddr, f->privates, true);
	tpot_expr_then(b, NFT_GOTO, "nexthop");

	begin_tcp(b, "bridged_syn", f);
	if_wanted(b, f);
	if_address(b, f, f->daddr, f->internal, false);
	tpot_expr_then(b, NFT_GOTO, "nexthop");
}

void tpot_ruleset_bridged(struct tpot_batch *b, bool takes)
{
	tpot_batch_rule_begin(b, "bridged");
	if_syn(b);
	if_port(b, TCP_DPORT, "held");
	tpot_expr_then(b, NFT_GOTO, "bridged_syn");

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		add_replies(b, f);
		add_bridged(b, f);
	}
	add_leave_to_module(b, "bridged_syn");
	for (const struct family *f = families; takes && f < FAMILIES_END; f++)
		add_bridged_judge(b, f);
}

void tpot_ruleset_nexthops(struct tpot_batch *b,
			   const struct tpot_nexthops *hops)
{
	tpot_batch_flush_chain(b, "nexthop");
	for (size_t i = 0; i < hops->count; i++) {
		const struct tpot_nexthop *hop = &hops->items[i];
		const struct family *f = &families[hop->family];

		begin_for(b, "nexthop", f);
		tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER, f->daddr,
				  f->width);
		tpot_expr_compare(b, NFT_CMP_GTE, hop->to.first, f->width);
		tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER, f->daddr,
				  f->width);
		tpot_expr_compare(b, NFT_CMP_LTE, hop->to.last, f->width);
		if (hop->is_on_link) {
			tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER,
					  f->daddr, f->width);
			tpot_expr_remember(b, f->sought);
			tpot_batch_rule_end(b);
			continue;
		}
		tpot_expr_payload(b, 0, NFT_PAYLOAD_LL_HEADER, 0, ETH_ALEN);
		tpot_expr_compare(b, NFT_CMP_EQ, hop->address, ETH_ALEN);
		tpot_expr_then(b, NFT_GOTO, "take");
	}
}

static void on_sought(const struct nlattr *key, void *arg)
{
	struct tpot_sought *sought = arg;

	if (sought->count < MNL_ARRAY_SIZE(sought->hosts))
		tpot_prefix_from_attr(&sought->hosts[sought->count++], key);
}

void tpot_ruleset_sought(struct tpot_nl *nft, struct tpot_sought *sought)
{
	sought->count = 0;
	for (const struct family *f = families; f < FAMILIES_END; f++)
		tpot_set_read(nft, NFPROTO_INET, f->sought, on_sought, sought);
}

void tpot_ruleset_switches(struct tpot_batch *b, const struct tpot_switches *on)
{
	const uint8_t host = PACKET_HOST;

	tpot_batch_flush_set(b, "module");
	if (on->module)
		tpot_batch_element(b, "module", &host, sizeof(host));

	tpot_batch_flush_set(b, "listening");
	for (const struct family *f = families; f < FAMILIES_END; f++) {
		if (on->listening[f - families])
			tpot_batch_element(b, "listening", &f->nfproto,
					   sizeof(f->nfproto));
	}
}

void tpot_ruleset_internal(struct tpot_batch *b,
			   const struct tpot_spans spans[TPOT_FAMILY_COUNT])
{
	for (const struct family *f = families; f < FAMILIES_END; f++)
		refill(b, f->internal, &spans[f - families]);
}

static void if_prefix(struct tpot_batch *b, const struct family *f,
		      uint32_t offset, const struct tpot_prefix *prefix)
{
	uint8_t mask[16], addr[16];

	if (!prefix->len)
		return;
	for (size_t i = 0; i < f->width; i++) {
		mask[i] = tpot_prefix_mask(prefix, i);
		addr[i] = prefix->addr[i] & mask[i];
	}
	tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER, offset, f->width);
	tpot_expr_and(b, mask, f->width);
	tpot_expr_compare(b, NFT_CMP_EQ, addr, f->width);
}

static void if_selected(struct tpot_batch *b, const struct family *f,
			const struct tpot_selector *s)
{
	if_prefix(b, f, f->saddr, &s->from);
	if_prefix(b, f, f->daddr, &s->to);
	if (s->mask) {
		tpot_expr_meta(b, NFT_META_MARK);
		tpot_expr_and(b, &s->mask, sizeof(s->mask));
		tpot_expr_compare(b, NFT_CMP_EQ, &s->mark, sizeof(s->mark));
	}
	if (*s->iif) {
		tpot_expr_meta(b, NFT_META_IIFNAME);
		tpot_expr_compare(b, NFT_CMP_EQ, s->iif, sizeof(s->iif));
	}
}

static void begin_for_span(struct tpot_batch *b, const struct family *f,
			   const struct tpot_span *span)
{
	begin_for(b, "steered", f);
	tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER, f->daddr, f->width);
	tpot_expr_compare(b, NFT_CMP_GTE, span->first, f->width);
	tpot_expr_compare(b, NFT_CMP_LTE, span->last, f->width);
}

static void add_exit(struct tpot_batch *b, const struct family *f,
		     const struct tpot_exit *exit)
{
	if (exit->hop.link) {
		begin_for_span(b, f, &exit->to);
		tpot_expr_if_meta32(b, NFT_META_OIF, NFT_CMP_EQ,
				    exit->hop.link);
		if (exit->hop.has_gateway) {
			tpot_expr_route(b, f->nexthop);
			tpot_expr_compare(b, NFT_CMP_EQ, exit->hop.gateway,
					  f->width);
		}
		tpot_expr_then(b, NFT_RETURN, NULL);
	}
	begin_for_span(b, f, &exit->to);
	tpot_expr_then(b, NF_ACCEPT, NULL);
}

void tpot_ruleset_policy(struct tpot_batch *b,
			 const struct tpot_policy policy[TPOT_FAMILY_COUNT],
			 bool has_ipsec)
{
	tpot_batch_flush_chain(b, "steered");
	if (has_ipsec) {
		tpot_batch_rule_begin(b, "steered");
		tpot_expr_route(b, NFT_RT_XFRM);
		if_byte(b, 1);
		tpot_expr_then(b, NF_ACCEPT, NULL);
	}

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		const struct tpot_policy *p = &policy[f - families];

		for (size_t i = 0; i < p->exits.count; i++)
			add_exit(b, f, &p->exits.exit[i]);
		for (size_t i = 0; i < p->count; i++) {
			begin_for(b, "steered", f);
			if_selected(b, f, &p->selectors[i]);
			tpot_expr_then(b, NF_ACCEPT, NULL);
		}
	}
}
