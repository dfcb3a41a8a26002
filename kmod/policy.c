// SPDX-License-Identifier: GPL-2.0
/* This host's decisions about a connection, which a tunnel must not go around. */

#include <linux/if_arp.h>
#include <net/inet_ecn.h>
#include <net/ip_fib.h>
#include <net/xfrm.h>

#include "packet.h"
#include "policy.h"

bool tpot_came_by_ipsec_policy(const struct sk_buff *skb)
{
#ifdef CONFIG_XFRM
	const struct sec_path *path = skb_sec_path(skb);
	const struct net_device *in;

	if (!path || !path->len)
		return false;
	in = dev_get_by_index_rcu(dev_net(skb->dev), skb->skb_iif);
	if (in && (in->type == ARPHRD_TUNNEL || in->type == ARPHRD_TUNNEL6))
		return false;
	return !path->xvec[path->len - 1]->if_id;
#else
	return false;
#endif
}

bool tpot_is_routed_by_policy(struct net *net, const struct sk_buff *skb,
			      const struct tpot_tuple *conn)
{
	bool is_local;

	/* With no rules, an IPv4 route depends on nothing else. */
	if (!conn->v6 && !fib4_has_custom_rules(net) &&
	    !(ip_hdr(skb)->tos & ~INET_ECN_MASK))
		return false;

	is_local = tpot_addr_is_local(net, &conn->saddr, conn->v6);
	return !tpot_addr_leaves_by(net, is_local ? &conn->saddr : NULL,
				    &conn->daddr, conn->v6,
				    skb_dst(skb)->dev->ifindex);
}

static bool is_singled_out(struct net *net, const struct sk_buff *skb,
			   const struct tpot_tuple *conn)
{
	if (dst_xfrm(skb_dst(skb)) || tpot_came_by_ipsec_policy(skb))
		return true;
	/* A tunnel that comes in by the same link stays in the same VRF. */
	return !tpot_in_vrf(skb_dst(skb)->dev) &&
	       tpot_is_routed_by_policy(net, skb, conn);
}

unsigned int tpot_policy_pass_offer(struct tpot_node *node, struct sk_buff *skb,
				    const struct tpot_segment *seg,
				    const struct tpot_options *opts)
{
	if (opts->kind != TPOT_OPTION_OFFER || opts->is_signed ||
	    seg->payload || !is_singled_out(node->net, skb, &seg->tuple) ||
	    !tpot_packet_checksum_ok(skb, seg))
		return NF_ACCEPT;

	if (tpot_packet_strip_offer(skb, seg, opts)) {
		tpot_drop(node, skb, TPOT_STAT_drop_no_memory);
		return NF_STOLEN;
	}
	tpot_note_conn(node, TPOT_STAT_offers_removed, &seg->tuple);
	return NF_ACCEPT;
}
