// SPDX-License-Identifier: GPL-2.0
/* Shows the proxy role what a bridge is about to send on, as if it were routed. */

#include <linux/etherdevice.h>
#include <net/ip.h>
#include <net/neighbour.h>

#include "packet.h"
#include "proxy.h"

/* Returns a clone that is as IP's receive routine would have left it, or NULL. */
static struct sk_buff *as_received(struct sk_buff *frame,
				   struct net_device *bridge,
				   const struct tpot_segment *seg)
{
	struct sk_buff *skb = skb_clone(frame, GFP_ATOMIC);
	unsigned int headers = seg->ip_len + seg->tcp_len;

	if (!skb)
		return NULL;
	if (!pskb_may_pull(skb, headers) ||
	    pskb_trim_rcsum(skb, headers + seg->payload) ||
	    (!seg->tuple.v6 && ip_fast_csum(skb->data, seg->ip_len / 4))) {
		kfree_skb(skb);
		return NULL;
	}

	/* All that br_netfilter may have added. */
	skb_dst_drop(skb);
	nf_reset_ct(skb);
	skb_ext_reset(skb);

	skb_set_transport_header(skb, seg->ip_len);
	skb->dev = bridge;
	skb->skb_iif = bridge->ifindex;
	skb->pkt_type = PACKET_OTHERHOST;
	return skb;
}

static bool has_option(const struct sk_buff *skb,
		       const struct tpot_segment *seg)
{
	struct tpot_options opts;

	tpot_packet_options(skb, seg, &opts);
	return opts.kind != TPOT_OPTION_NONE;
}

static bool is_sent_to(const struct sk_buff *frame, const struct dst_entry *dst,
		       const struct tpot_ip *origin)
{
	struct neighbour *next_hop = dst_neigh_lookup(dst, origin);
	u8 address[MAX_ADDR_LEN];
	bool is_known;

	if (!next_hop)
		return false;
	neigh_event_send(next_hop, NULL); /* for the next SYN's sake */
	is_known = READ_ONCE(next_hop->nud_state) & NUD_VALID;
	neigh_ha_snapshot(address, next_hop, dst->dev);
	neigh_release(next_hop);
	return is_known &&
	       ether_addr_equal_unaligned(eth_hdr(frame)->h_dest, address);
}

/*
 * A SYN is judged by the route that this host would fetch by, which must lead
 * where the frame was going: another gateway has other rules and other links.
 */
static bool route_syn(struct tpot_node *node, struct sk_buff *skb,
		      const struct tpot_segment *seg)
{
	struct tpot_route route = {
		.to = seg->tuple.daddr,
		.v6 = seg->tuple.v6,
	};
	struct dst_entry *dst = tpot_addr_route(node->net, &route);

	skb_dst_set(skb, dst);
	return dst && dst->dev == skb->dev &&
	       tpot_addr_is_usable(&route.from, route.v6) &&
	       !tpot_addr_is_multipath(node->net, &route, dst) &&
	       is_sent_to(skb, dst, &route.to);
}

unsigned int tpot_proxy_bridged(struct tpot_node *node, struct sk_buff *frame,
				struct net_device *bridge,
				const struct tpot_segment *seg)
{
	bool syn = seg->flags & TPOT_SYN;
	struct sk_buff *skb;

	/* This host sent that, or routed it. */
	if (ether_addr_equal(eth_hdr(frame)->h_source, bridge->dev_addr))
		return NF_ACCEPT;
	skb = as_received(frame, bridge, seg);
	if (!skb)
		return NF_ACCEPT;

	if (syn)
		tpot_proxy_withdraw(node, skb, seg);
	if ((syn && !(has_option(skb, seg) && route_syn(node, skb, seg))) ||
	    tpot_proxy_forward(node, skb, seg) == NF_ACCEPT) {
		consume_skb(skb);
		return NF_ACCEPT;
	}
	consume_skb(frame);
	return NF_STOLEN;
}
