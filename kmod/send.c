// SPDX-License-Identifier: GPL-2.0
/* Wraps packets, and sends them. */

#include <linux/icmpv6.h>
#include <net/icmp.h>
#include <net/inet_ecn.h>
#include <net/ip6_checksum.h>
#include <net/ip_tunnels.h>
#include <net/udp.h>

#include "compat.h"
#include "packet.h"
#include "routes.h"
#include "trace.h"
#include "tunnel.h"

#define SMALLEST_PIECE 48

/* One packet's way out. */
struct way {
	struct tpot_node *node;
	const struct tpot_ends *ends;
	struct tpot_route route;
	struct dst_entry *dst; /* held */
	struct tpot_msg msg;
};

static bool way_open(struct way *way, struct tpot_node *node,
		     const struct tpot_ends *ends, u8 lane)
{
	*way = (struct way){
		.node = node,
		.ends = ends,
		.route.from = ends->local,
		.route.to = ends->remote,
		.route.proto = ends->v6 ? IPPROTO_IPV6 : IPPROTO_IPIP,
		.route.v6 = ends->v6,
		.msg.type = TPOT_MSG_DATA,
	};
	if (ends->encap == TPOT_ENCAP_UDP)
		way->route.proto = IPPROTO_UDP;
	if (tpot_is_spread(ends))
		way->msg.flags = TPOT_MSG_SPREAD;
	if (tpot_is_spread(ends) || ends->v6)
		way->route.lane = lane;

	way->dst = tpot_routes_get(node, &way->route);
	return way->dst;
}

static void push_udp(struct sk_buff *skb, const struct way *way)
{
	const struct tpot_ends *ends = way->ends;
	struct udphdr *udp = skb_push(skb, sizeof(*udp));
	__be16 port = READ_ONCE(way->node->udp_port);

	skb_reset_transport_header(skb);
	udp->source = tpot_is_spread(ends) ? tpot_lane_port(way->route.lane) :
					     port;
	udp->dest = ends->port ?: port;
	udp->len = htons(skb->len);
	if (ends->v6)
		udp6_set_csum(false, skb, tpot_in6(&ends->local),
			      tpot_in6(&ends->remote), skb->len);
	else
		udp_set_csum(false, skb, ends->local.word[0],
			     ends->remote.word[0], skb->len);
}

/* Adds the outer IP header, and sends. Takes a hold on the route of its own. */
static void transmit(const struct way *way, struct sk_buff *skb, u8 tos)
{
	struct net *net = way->node->net;

	tpot_packet_push_ip(skb, &way->route, tos, IPDEFTTL);
	memset(skb->cb, 0, sizeof(skb->cb));
	nf_reset_ct(skb);
	skb_clear_hash_if_not_l4(skb);
	skb_dst_drop(skb);
	skb_dst_set(skb, dst_clone(way->dst));
	skb->dev = way->dst->dev;

	if (way->ends->v6)
		ip6_local_out(net, NULL, skb);
	else
		ip_local_out(net, NULL, skb);
}

static void wrap(const struct way *way, struct sk_buff *skb, u8 ip_len)
{
	const struct tpot_ends *ends = way->ends;
	bool udp = ends->encap == TPOT_ENCAP_UDP;
	int gso = ends->v6 ? SKB_GSO_IPXIP6 : SKB_GSO_IPXIP4;
	u8 tos;

	tos = ends->v6 ? ipv6_get_dsfield(ipv6_hdr(skb)) : ip_hdr(skb)->tos;
	skb->encapsulation = 0;
	skb_reset_mac_header(skb);
	skb_set_transport_header(skb, ip_len);
	if (skb_cow_head(skb, LL_RESERVED_SPACE(way->dst->dev) +
				      way->dst->header_len +
				      tpot_overhead(ends->v6, ends->encap)) ||
	    iptunnel_handle_offloads(skb,
				     udp ? SKB_GSO_UDP_TUNNEL_CSUM : gso)) {
		tpot_drop(way->node, skb, TPOT_STAT_drop_no_memory);
		return;
	}

	if (udp) {
		skb_set_inner_protocol(skb, skb->protocol);
		memcpy(skb_push(skb, sizeof(way->msg)), &way->msg,
		       sizeof(way->msg));
		push_udp(skb, way);
	} else {
		skb_set_inner_ipproto(skb, way->route.proto);
	}

	tpot_count(way->node, TPOT_STAT_wrapped);
	/* RFC 6040's normal mode: the ECN field is copied as it is. */
	transmit(way, skb, tos);
}

/* For a packet so large that the outer header could not state its length. */
static void wrap_in_pieces(const struct way *way, struct sk_buff *skb)
{
	struct sk_buff *pieces, *piece, *next;

	skb_reset_mac_header(skb);
	skb_reset_mac_len(skb);
	pieces = skb_gso_segment(skb, NETIF_F_SG | NETIF_F_HW_CSUM);
	if (IS_ERR_OR_NULL(pieces)) {
		tpot_drop(way->node, skb, TPOT_STAT_drop_no_memory);
		return;
	}
	consume_skb(skb);

	skb_list_walk_safe(pieces, piece, next) {
		skb_mark_not_on_list(piece);
		/* Segmentation leaves the data before a jumbo header removed. */
		skb_pull(piece, skb_network_offset(piece));
		wrap(way, piece, tpot_ip_len(way->ends->v6));
	}
}

/* RFC 2003 section 5.1: what we learnt of the tunnel's MTU goes to the sender. */
static void tell_sender(const struct way *way, struct sk_buff *skb,
			const struct tpot_segment *seg, unsigned int mtu)
{
	/* That would lower the tunnel's own route, again and again. */
	if (tpot_addr_equal(&seg->tuple.daddr, &way->ends->remote))
		return;

	tpot_count(way->node, TPOT_STAT_icmp_too_big);
	if (seg->tuple.v6)
		icmpv6_ndo_send(skb, ICMPV6_PKT_TOOBIG, 0,
				max_t(unsigned int, mtu, IPV6_MIN_MTU));
	else
		icmp_ndo_send(skb, ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED,
			      htonl(mtu));
}

/*
 * A segment that is too large is cut into smaller ones, not dropped. No ICMP
 * error can always do that job: a proxy would send it to the origin, whose
 * address it uses, and IPv6 senders go no lower than 1280 bytes.
 */
static enum tpot_stat make_fit(const struct way *way, struct sk_buff *skb,
			       const struct tpot_segment *seg, bool tell)
{
	int mtu = dst_mtu(way->dst) -
		  tpot_overhead(way->ends->v6, way->ends->encap);
	int mss = mtu - tpot_ip_len(way->ends->v6) - seg->tcp_len;
	int size = skb_is_gso(skb) ? skb_shinfo(skb)->gso_size : seg->payload;

	if (likely(size <= mss &&
		   !(skb_shinfo(skb)->gso_type & SKB_GSO_FRAGLIST)))
		return TPOT_STAT_NONE;
	if (mss < SMALLEST_PIECE)
		return TPOT_STAT_drop_too_big;
	if (!tpot_packet_checksum_ok(skb, seg))
		return TPOT_STAT_drop_checksum;

	/* Unless the sender's route already says so, or says the least it can. */
	if (tell && size > mss && skb_dst(skb) &&
	    dst_mtu(skb_dst(skb)) > (seg->tuple.v6 ? IPV6_MIN_MTU : mtu))
		tell_sender(way, skb, seg, mtu);

	tpot_count(way->node, TPOT_STAT_recut);
	return tpot_packet_recut(skb, seg, min(size, mss)) ?
		       TPOT_STAT_drop_no_memory :
		       TPOT_STAT_NONE;
}

/* Behind NAT, the inner packet always has the source's own view of the flow. */
static int name_flow(struct way *way, const struct tpot_flow *flow,
		     struct sk_buff *skb, struct tpot_segment *seg)
{
	if (flow->role == TPOT_ROLE_PROXY)
		return tpot_packet_translate(skb, seg, false, flow->alias_addr,
					     flow->alias_port);

	way->msg.seen_addr = flow->alias_addr;
	way->msg.seen_port = flow->alias_port;
	return 0;
}

void tpot_send_flow(struct tpot_node *node, struct tpot_flow *flow,
		    struct sk_buff *skb, struct tpot_segment *seg)
{
	struct tpot_ends ends;
	enum tpot_stat why;
	struct way way;

	tpot_flow_ends(node, flow, &ends);
	trace_tpot_wrap(node->net, seg, &ends);
	if (!way_open(&way, node, &ends, flow->lane)) {
		tpot_drop(node, skb, TPOT_STAT_drop_no_route);
		return;
	}

	why = make_fit(&way, skb, seg, flow->role != TPOT_ROLE_PROXY);
	if (why == TPOT_STAT_NONE && flow->alias_port &&
	    name_flow(&way, flow, skb, seg))
		why = TPOT_STAT_drop_no_memory;

	if (why != TPOT_STAT_NONE)
		tpot_drop(node, skb, why);
	else if (skb->len + tpot_overhead(ends.v6, ends.encap) > IP_MAX_MTU)
		wrap_in_pieces(&way, skb);
	else
		wrap(&way, skb, seg->ip_len);
	dst_release(way.dst);
}

void tpot_send_reset(struct tpot_node *node, const struct tpot_ends *ends,
		     const struct tpot_segment *cause)
{
	struct tpot_segment seg = {
		.tuple = tpot_tuple_reverse(&cause->tuple),
		.seq = cause->ack,
		.flags = TPOT_RST,
	};
	struct sk_buff *skb;
	struct way way;

	if ((cause->flags & (TPOT_ACK | TPOT_RST)) != TPOT_ACK ||
	    !__ratelimit(&node->reset_limit) || !way_open(&way, node, ends, 1))
		return;

	skb = tpot_packet_build(&seg, NULL);
	if (skb) {
		tpot_count(node, TPOT_STAT_resets);
		wrap(&way, skb, seg.ip_len);
	}
	dst_release(way.dst);
}

void tpot_send_probe(struct tpot_node *node, const struct tpot_ends *ends,
		     const struct tpot_probe *probe)
{
	struct sk_buff *skb = tpot_packet_alloc(probe, sizeof(*probe));
	struct tpot_route inner;
	struct way way;

	if (!skb)
		return;
	if (!way_open(&way, node, ends, 1)) {
		tpot_drop(node, skb, TPOT_STAT_drop_no_route);
		return;
	}

	push_udp(skb, &way);
	skb_checksum_help(skb); /* can't fail on a new, linear buffer */
	if (ends->encap == TPOT_ENCAP_IPIP) {
		inner = way.route;
		inner.proto = IPPROTO_UDP;
		tpot_packet_push_ip(skb, &inner, 0, IPDEFTTL);
	}
	transmit(&way, skb, 0);
	dst_release(way.dst);
}

void tpot_send_plain(struct tpot_node *node, struct sk_buff *skb,
		     const struct tpot_tuple *tuple, u32 mark)
{
	struct tpot_route route = {
		.from = tuple->saddr,
		.to = tuple->daddr,
		.mark = mark,
		.proto = IPPROTO_TCP,
		.v6 = tuple->v6,
	};
	struct dst_entry *dst = tpot_addr_route(node->net, &route);

	if (!dst) {
		tpot_drop(node, skb, TPOT_STAT_drop_no_route);
		return;
	}

	skb->mark = mark;
	skb->dev = dst->dev;
	skb_dst_set(skb, dst);
	skb_set_nfct(skb, IP_CT_UNTRACKED);
	dst_output(node->net, NULL, skb);
}
