// SPDX-License-Identifier: GPL-2.0
/* This host's decisions about a connection, which a tunnel must not go around. */

#include <linux/if_arp.h>
#include <net/inet_ecn.h>
#include <net/ip6_route.h>
#include <net/ip_fib.h>
#include <net/nexthop.h>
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

/* What rules can see of this host's own packets, apart from their destination. */
struct sender {
	kuid_t uid;
	u32 mark;
	u8 proto;
	__be16 dport;
};

static bool same_hop4(struct net *net, const struct sk_buff *skb,
		      const struct tpot_tuple *conn, const struct sender *own)
{
	const struct rtable *rt = skb_rtable(skb);
	const struct fib_nh_common *hop;
	struct fib_result res, theirs;
	struct flowi4 fl4 = {
		.daddr = conn->daddr.word[0],
		.flowi4_iif = LOOPBACK_IFINDEX,
		.flowi4_uid = own->uid,
		.flowi4_mark = own->mark,
		.flowi4_proto = own->proto,
		.fl4_dport = own->dport,
	};

	if (fib_lookup(net, &fl4, &res, 0))
		return false;
	if (fib_info_num_path(res.fi) > 1) {
		fl4 = (struct flowi4){
			.saddr = conn->saddr.word[0],
			.daddr = conn->daddr.word[0],
			.flowi4_iif = skb->skb_iif,
			.flowi4_uid = sock_net_uid(net, NULL),
			.flowi4_mark = skb->mark,
			.flowi4_proto = IPPROTO_TCP,
			.fl4_sport = conn->sport,
			.fl4_dport = conn->dport,
		};
		return !fib_lookup(net, &fl4, &theirs, 0) &&
		       theirs.fi == res.fi;
	}

	hop = FIB_RES_NHC(res);
	if (hop->nhc_dev != rt->dst.dev)
		return false;
	if (hop->nhc_gw_family == AF_INET6)
		return rt->rt_gw_family == AF_INET6 &&
		       ipv6_addr_equal(&hop->nhc_gw.ipv6, &rt->rt_gw6);
	if (hop->nhc_gw_family == AF_INET)
		return rt->rt_gw_family == AF_INET &&
		       hop->nhc_gw.ipv4 == rt->rt_gw4;
	return !rt->rt_uses_gateway;
}

static bool routes_agree6(const struct rt6_info *ours,
			  const struct rt6_info *theirs)
{
	const struct fib6_info *a = rcu_dereference(ours->from);
	const struct fib6_info *b = rcu_dereference(theirs->from);

	if (!a || !b)
		return false;
	if (a->nh ? nexthop_is_multipath(a->nh) : READ_ONCE(a->fib6_nsiblings))
		return rcu_access_pointer(a->fib6_node) ==
		       rcu_access_pointer(b->fib6_node);
	return ours->dst.dev == theirs->dst.dev &&
	       ipv6_addr_equal(&ours->rt6i_gateway, &theirs->rt6i_gateway);
}

static const struct rt6_info *path6(const struct dst_entry *dst)
{
	return container_of(xfrm_dst_path(dst), struct rt6_info, dst);
}

static bool same_hop6(struct net *net, const struct sk_buff *skb,
		      const struct tpot_tuple *conn, const struct sender *own)
{
	struct flowi6 fl6 = {
		.daddr = *tpot_in6(&conn->daddr),
		.flowi6_uid = own->uid,
		.flowi6_mark = own->mark,
		.flowi6_proto = own->proto,
		.fl6_dport = own->dport,
	};
	struct dst_entry *dst = ip6_dst_lookup_flow(net, NULL, &fl6, NULL);
	bool same;

	if (IS_ERR(dst))
		return false;
	same = routes_agree6(path6(dst), path6(skb_dst(skb)));
	dst_release(dst);
	return same;
}

/*
 * Do the rules give a forwarded SYN the link and gateway that they give @own? If
 * @own has several next hops, the SYN must have had the same choice.
 */
static bool same_hop(struct net *net, const struct sk_buff *skb,
		     const struct tpot_tuple *conn, const struct sender *own)
{
	if (conn->v6)
		return !fib6_has_custom_rules(net) ||
		       same_hop6(net, skb, conn, own);
	return !fib4_has_custom_rules(net) || same_hop4(net, skb, conn, own);
}

bool tpot_agent_leaves_alike(struct tpot_node *node, const struct sk_buff *skb,
			     const struct tpot_tuple *conn,
			     const struct sock *listener)
{
	const struct sender agent = {
		.uid = sock_net_uid(node->net, listener),
		.mark = tpot_config(node)->key[TPOT_A_CONFIG_MARK].number,
		.proto = IPPROTO_TCP,
		.dport = conn->dport,
	};

	return same_hop(node->net, skb, conn, &agent);
}

bool tpot_is_routed_by_policy(struct net *net, const struct sk_buff *skb,
			      const struct tpot_tuple *conn)
{
	const struct sender tunnel = { .uid = sock_net_uid(net, NULL) };
	bool is_local;

	/* With no rules, an IPv4 route depends on nothing else. */
	if (!conn->v6 && !fib4_has_custom_rules(net) &&
	    !(ip_hdr(skb)->tos & ~INET_ECN_MASK))
		return false;

	is_local = tpot_addr_is_local(net, &conn->saddr, conn->v6);
	if (!is_local && skb->skb_iif && !same_hop(net, skb, conn, &tunnel))
		return true;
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
