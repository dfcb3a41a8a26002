// SPDX-License-Identifier: GPL-2.0
/*
 * Hands unwrapped packets to the stack. They pass the prerouting hooks, so that
 * connection tracking, NAT and the firewall see the flow as if it had no tunnel.
 */

#include <net/dst_metadata.h>
#include <net/inet_dscp.h>
#include <net/ip.h>

#include "conntrack.h"
#include "routes.h"
#include "tunnel.h"

static bool is_v6(const struct sk_buff *skb)
{
	return skb->protocol == htons(ETH_P_IPV6);
}

static int drop_unrouted(struct net *net, struct sk_buff *skb)
{
	this_cpu_inc(tpot_net(net)->stats->count[TPOT_STAT_drop_no_route]);
	kfree_skb(skb);
	return NET_RX_DROP;
}

/* NAT takes the route away if it changes the destination. */
static int finish_local(struct net *net, struct sock *sk, struct sk_buff *skb)
{
	return skb_valid_dst(skb) ? dst_input(skb) : drop_unrouted(net, skb);
}

static int route4(struct sk_buff *skb)
{
	const struct iphdr *ip = ip_hdr(skb);

	return ip_route_input_noref(skb, ip->daddr, ip->saddr,
				    inet_dsfield_to_dscp(ip->tos), skb->dev);
}

static int route6(struct net *net, struct sk_buff *skb)
{
	const struct ipv6hdr *ip6 = ipv6_hdr(skb);
	struct flowi6 fl6 = {
		.flowi6_iif = skb->dev->ifindex,
		.flowi6_mark = skb->mark,
		.flowi6_proto = IPPROTO_TCP,
		.saddr = ip6->saddr,
		.daddr = ip6->daddr,
		.flowlabel = ip6_flowinfo(ip6),
	};

	skb_dst_set(skb, ip6_route_input_lookup(net, skb->dev, &fl6, skb,
						RT6_LOOKUP_F_HAS_SADDR));
	return skb_dst(skb)->error;
}

int tpot_route_input(struct net *net, struct sk_buff *skb)
{
	return is_v6(skb) ? route6(net, skb) : route4(skb);
}

static int finish_routed(struct net *net, struct sock *sk, struct sk_buff *skb)
{
	if (!skb_valid_dst(skb)) {
		skb_dst_drop(skb);
		if (tpot_route_input(net, skb))
			return drop_unrouted(net, skb);

		/* After a flush, this may start the connection's new entry. */
		tpot_ct_avoid_flowtables(skb);
	}
	return dst_input(skb);
}

static int prerouting(struct tpot_node *node, struct sk_buff *skb,
		      int (*finish)(struct net *, struct sock *,
				    struct sk_buff *))
{
	u8 family = is_v6(skb) ? NFPROTO_IPV6 : NFPROTO_IPV4;

	memset(skb->cb, 0, sizeof(skb->cb));
	if (family == NFPROTO_IPV6) {
		IP6CB(skb)->iif = skb->skb_iif;
		IP6CB(skb)->nhoff = offsetof(struct ipv6hdr, nexthdr);
	} else {
		IPCB(skb)->iif = skb->skb_iif;
	}
	return NF_HOOK(family, NF_INET_PRE_ROUTING, node->net, NULL, skb,
		       skb->dev, NULL, finish);
}

int tpot_deliver_local(struct tpot_node *node, struct sk_buff *skb)
{
	return prerouting(node, skb, finish_local);
}

/*
 * The tunnel may come in by another device than the one that leads to the
 * origin. Reverse-path filters and per-device rules expect the latter.
 */
void tpot_deliver_routed(struct tpot_node *node, struct sk_buff *skb,
			 const struct tpot_tuple *tuple)
{
	struct tpot_route back = {
		.from = tuple->daddr,
		.to = tuple->saddr,
		.v6 = tuple->v6,
	};
	struct dst_entry *dst = tpot_routes_get(node, &back);

	if (dst) {
		skb->dev = dst->dev; /* stays valid under RCU */
		skb->skb_iif = skb->dev->ifindex;
		dst_release(dst);
	}
	if (!skb->dev) {
		tpot_drop(node, skb, TPOT_STAT_drop_no_route);
		return;
	}

	prerouting(node, skb, finish_routed);
}
