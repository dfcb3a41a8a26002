// SPDX-License-Identifier: GPL-2.0
/* This host's decisions about a connection, which a tunnel must not go around. */

#include <linux/if_arp.h>
#include <net/inet_ecn.h>
#include <net/ip6_route.h>
#include <net/ip_fib.h>
#include <net/nexthop.h>
#include <net/route.h>
#include <net/xfrm.h>

#include "packet.h"
#include "policy.h"
#include "socket.h"

/* Above Linux's ephemeral ports, so that no connection of the agent's has it. */
#define TRIAL_PORT 65535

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
	struct tpot_ip addr; /* zero until a route has chosen it */
	kuid_t uid;
	u32 mark;
	u8 proto;
	__be16 dport;
};

static struct flowi4 own_flow4(const struct tpot_tuple *conn,
			       const struct sender *own)
{
	return (struct flowi4){
		.saddr = own->addr.word[0],
		.daddr = conn->daddr.word[0],
		.flowi4_iif = LOOPBACK_IFINDEX,
		.flowi4_uid = own->uid,
		.flowi4_mark = own->mark,
		.flowi4_proto = own->proto,
		.fl4_dport = own->dport,
	};
}

static struct flowi6 own_flow6(const struct tpot_tuple *conn,
			       const struct sender *own)
{
	return (struct flowi6){
		.saddr = *tpot_in6(&own->addr),
		.daddr = *tpot_in6(&conn->daddr),
		.flowi6_uid = own->uid,
		.flowi6_mark = own->mark,
		.flowi6_proto = own->proto,
		.fl6_dport = own->dport,
	};
}

static bool same_hop4(struct net *net, const struct sk_buff *skb,
		      const struct tpot_tuple *conn, const struct sender *own)
{
	const struct rtable *rt = skb_rtable(skb);
	struct flowi4 fl4 = own_flow4(conn, own);
	const struct fib_nh_common *hop;
	struct fib_result res, theirs;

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
	if (tpot_addr_is_multipath6(a))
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
	struct flowi6 fl6 = own_flow6(conn, own);
	struct dst_entry *dst = ip6_dst_lookup_flow(net, NULL, &fl6, NULL);
	bool same;

	if (IS_ERR(dst))
		return false;
	same = routes_agree6(path6(dst), path6(skb_dst(skb)));
	dst_release(dst);
	return same;
}

static bool has_rules(const struct net *net, bool v6)
{
	return v6 ? fib6_has_custom_rules(net) : fib4_has_custom_rules(net);
}

/*
 * Do the rules give a forwarded SYN the link and gateway that they give @own? If
 * @own has several next hops, the SYN must have had the same choice.
 */
static bool same_hop(struct net *net, const struct sk_buff *skb,
		     const struct tpot_tuple *conn, const struct sender *own)
{
	if (!has_rules(net, conn->v6))
		return true;
	return conn->v6 ? same_hop6(net, skb, conn, own) :
			  same_hop4(net, skb, conn, own);
}

/* Returns a held route, or an error. Gives @own a source if it has none. */
static struct dst_entry *
route_own(struct net *net, const struct tpot_tuple *conn, struct sender *own)
{
	struct dst_entry *dst;
	struct flowi4 fl4;
	struct flowi6 fl6;
	struct rtable *rt;

	if (conn->v6) {
		fl6 = own_flow6(conn, own);
		dst = ip6_dst_lookup_flow(net, NULL, &fl6, NULL);
		memcpy(&own->addr, &fl6.saddr, sizeof(own->addr));
		return dst;
	}
	fl4 = own_flow4(conn, own);
	rt = ip_route_output_flow(net, &fl4, NULL);
	own->addr.word[0] = fl4.saddr;
	return IS_ERR(rt) ? ERR_CAST(rt) : &rt->dst;
}

static bool has_output_hooks(const struct net *net, bool v6)
{
	return v6 ? rcu_access_pointer(net->nf.hooks_ipv6[NF_INET_LOCAL_OUT]) :
		    rcu_access_pointer(net->nf.hooks_ipv4[NF_INET_LOCAL_OUT]);
}

/*
 * Shows the output hooks a SYN like the agent's, which is never sent. Returns
 * false if they drop, queue or redirect it, and otherwise gives @agent the mark
 * that they left. Consumes @dst.
 */
static bool passes_output(struct sock *listener, const struct tpot_tuple *conn,
			  struct sender *agent, struct dst_entry *dst)
{
	const struct tcphdr header = {
		.source = htons(TRIAL_PORT),
		.dest = conn->dport,
		.doff = sizeof(header) / 4,
		.syn = 1,
	};
	struct tpot_segment seg = { .tuple = *conn };
	struct sk_buff *syn;
	bool passes;

	seg.tuple.saddr = agent->addr;
	syn = tpot_packet_build(&seg, &header);
	if (!syn) {
		dst_release(dst);
		return false;
	}
	syn->mark = agent->mark;
	skb_dst_set(syn, dst);

	/* Rules find the agent's user and cgroup through its socket. */
	sock_hold(listener);
	tpot_socket_assign(syn, listener);
	if (nf_hook(conn->v6 ? NFPROTO_IPV6 : NFPROTO_IPV4, NF_INET_LOCAL_OUT,
		    sock_net(listener), listener, syn, NULL, dst->dev,
		    dst_discard_out) != 1)
		return false;

	agent->mark = syn->mark;
	passes = tpot_packet_parse(syn, 0, &seg) == TPOT_PARSE_OK &&
		 tpot_addr_equal(&seg.tuple.daddr, &conn->daddr) &&
		 seg.tuple.dport == conn->dport;
	consume_skb(syn);
	return passes;
}

/* A connection is routed with no source, then with one, then with a new mark. */
static noinline enum tpot_stat follow_agent(struct tpot_node *node,
					    const struct sk_buff *skb,
					    const struct tpot_tuple *conn,
					    struct sock *listener)
{
	struct net *net = node->net;
	struct sender agent = {
		.uid = sock_net_uid(net, listener),
		.mark = tpot_config(node)->key[TPOT_A_CONFIG_MARK].number,
		.proto = IPPROTO_TCP,
		.dport = conn->dport,
	};
	struct dst_entry *dst;

	if (!same_hop(net, skb, conn, &agent))
		return TPOT_STAT_pass_policy;
	dst = route_own(net, conn, &agent);
	if (IS_ERR(dst))
		return TPOT_STAT_pass_policy;
	if (!same_hop(net, skb, conn, &agent)) {
		dst_release(dst);
		return TPOT_STAT_pass_policy;
	}
	if (!passes_output(listener, conn, &agent, dst))
		return TPOT_STAT_pass_output;
	return same_hop(net, skb, conn, &agent) ? TPOT_STAT_NONE :
						  TPOT_STAT_pass_policy;
}

enum tpot_stat tpot_why_agent_differs(struct tpot_node *node,
				      const struct sk_buff *skb,
				      const struct tpot_tuple *conn,
				      struct sock *listener)
{
	if (!has_rules(node->net, conn->v6) &&
	    !has_output_hooks(node->net, conn->v6))
		return TPOT_STAT_NONE;
	return follow_agent(node, skb, conn, listener);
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
