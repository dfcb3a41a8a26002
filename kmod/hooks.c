// SPDX-License-Identifier: GPL-2.0
/*
 * The netfilter hooks. Each lets other people's packets go as early as it can,
 * and passes ours to the role that they concern.
 */

#include <linux/if_vlan.h>
#include <linux/netfilter_bridge.h>
#include <linux/netfilter_ipv4.h>
#include <net/ip.h>

#include "conntrack.h"
#include "packet.h"
#include "proxy.h"
#include "source.h"
#include "tunnel.h"

/* What sorts a packet. All is zero unless it seems to be TCP. */
struct peek {
	__be16 dest;
	bool syn;
	bool is_tcp;
};

static __always_inline struct peek peek_at(const struct tcphdr *tcp)
{
	return (struct peek){ tcp->dest, tcp->syn, true };
}

/* Apart, so that the hooks need no buffer on the stack, nor a guard for it. */
static noinline struct peek peek_paged(const struct sk_buff *skb,
				       unsigned int offset)
{
	struct tcphdr copy;

	if (skb_copy_bits(skb, offset, &copy, sizeof(copy)))
		return (struct peek){};
	return peek_at(&copy);
}

static __always_inline struct peek peek_tcp(const struct sk_buff *skb, u8 pf)
{
	bool v6 = pf == NFPROTO_IPV6;
	u8 next = v6 ? ipv6_hdr(skb)->nexthdr : ip_hdr(skb)->protocol;
	unsigned int offset = tpot_ip_len(v6);

	if (next != IPPROTO_TCP) {
		/* An offloaded packet of over 64 KiB has a jumbo header first. */
		if (!v6 || next != NEXTHDR_HOP || ipv6_hdr(skb)->payload_len)
			return (struct peek){};
		offset += TPOT_JUMBO_LEN;
	}
	if (unlikely(skb_headlen(skb) < offset + sizeof(struct tcphdr)))
		return peek_paged(skb, offset);
	return peek_at((const struct tcphdr *)(skb->data + offset));
}

static __always_inline bool is_for_our_port(struct tpot_node *node,
					    struct peek tcp)
{
	return tcp.is_tcp &&
	       tpot_config_has_port(tpot_config(node), TPOT_A_CONFIG_PORTS,
				    tcp.dest);
}

/* br_netfilter shows these hooks frames that are only being bridged. */
static bool parse_routed(const struct sk_buff *skb, struct tpot_segment *seg)
{
	const struct dst_entry *dst = skb_dst(skb);

	return dst && !(dst->flags & DST_FAKE_RTABLE) &&
	       tpot_packet_parse(skb, 0, seg) == TPOT_PARSE_OK;
}

static noinline unsigned int syn_arriving(struct tpot_node *node,
					  struct sk_buff *skb)
{
	struct tpot_segment seg;

	if (tpot_packet_parse(skb, 0, &seg) != TPOT_PARSE_OK ||
	    seg.flags & TPOT_RST)
		return NF_ACCEPT;
	if (seg.flags & TPOT_ACK)
		return READ_ONCE(node->is_source) ?
			       tpot_source_synack(node, skb, &seg) :
			       NF_ACCEPT;

	if (tpot_config_has_port(tpot_config(node), TPOT_A_CONFIG_PORTS,
				 seg.tuple.dport))
		tpot_proxy_withdraw(node, skb, &seg);
	return NF_ACCEPT;
}

/* Only a whole segment can be wrapped. Returns true if @skb is kept for that. */
static noinline bool gather_fragments(struct tpot_node *node,
				      struct sk_buff *skb)
{
	struct tpot_ip host = { .word[0] = ip_hdr(skb)->saddr };
	int err;

	if (ip_hdr(skb)->protocol != IPPROTO_TCP ||
	    !tpot_config_has_addr(tpot_config(node), TPOT_A_CONFIG_GATEWAY,
				  &host, false))
		return false;

	local_bh_disable();
	err = ip_defrag(node->net, skb, IP_DEFRAG_CONNTRACK_IN);
	local_bh_enable();
	if (!err)
		skb->ignore_df = 1;
	return err;
}

static unsigned int hook_arriving(void *priv, struct sk_buff *skb,
				  const struct nf_hook_state *state)
{
	if (state->pf == NFPROTO_IPV4 &&
	    unlikely(ip_is_fragment(ip_hdr(skb))) &&
	    gather_fragments(priv, skb))
		return NF_STOLEN;
	if (!peek_tcp(skb, state->pf).syn)
		return NF_ACCEPT;
	return syn_arriving(priv, skb);
}

/* Of two hooks with one priority, the older runs last. */
static bool is_last_hook(const struct nf_hook_state *state, nf_hookfn *hook)
{
	const struct netns_nf *nf = &state->net->nf;
	const struct nf_hook_entries *all;

	if (state->pf == NFPROTO_IPV6)
		all = rcu_dereference(nf->hooks_ipv6[state->hook]);
	else
		all = rcu_dereference(nf->hooks_ipv4[state->hook]);
	return all && all->hooks[all->num_hook_entries - 1].hook == hook;
}

static unsigned int hook_before_routing(void *priv, struct sk_buff *skb,
					const struct nf_hook_state *state)
{
	if (is_for_our_port(priv, peek_tcp(skb, state->pf)))
		tpot_proxy_before_routing(
			priv, skb, is_last_hook(state, hook_before_routing));
	return NF_ACCEPT;
}

static noinline unsigned int forwarding(struct tpot_node *node,
					struct sk_buff *skb)
{
	struct tpot_segment seg;
	unsigned int verdict;

	if (!parse_routed(skb, &seg))
		return NF_ACCEPT;

	/* A packet that user space had queued may come with bottom halves on. */
	local_bh_disable();
	verdict = tpot_proxy_forward(node, skb, &seg);
	local_bh_enable();
	return verdict;
}

static unsigned int hook_forward(void *priv, struct sk_buff *skb,
				 const struct nf_hook_state *state)
{
	struct peek tcp = peek_tcp(skb, state->pf);

	if (!is_for_our_port(priv, tcp) ||
	    (!tcp.syn && !tpot_proxy_expects_bare(priv)))
		return NF_ACCEPT;
	return forwarding(priv, skb);
}

/* The bridge and its filters have passed the frame, but nothing has checked it. */
static unsigned int hook_bridged(void *priv, struct sk_buff *skb,
				 const struct nf_hook_state *state)
{
	struct net_device *bridge = netdev_master_upper_dev_get_rcu(state->out);
	bool v6 = skb->protocol == htons(ETH_P_IPV6);
	struct tpot_node *node = priv;
	struct tpot_segment seg;
	unsigned int verdict;
	struct peek tcp;

	if ((!v6 && skb->protocol != htons(ETH_P_IP)) ||
	    skb_vlan_tag_present(skb) || !bridge ||
	    bridge->ifindex !=
		    tpot_config(node)->key[TPOT_A_CONFIG_BRIDGE].number ||
	    !pskb_may_pull(skb, tpot_ip_len(v6)))
		return NF_ACCEPT;

	tcp = peek_tcp(skb, v6 ? NFPROTO_IPV6 : NFPROTO_IPV4);
	if (!is_for_our_port(node, tcp) ||
	    (!tcp.syn && !tpot_proxy_expects_bare(node)) ||
	    tpot_packet_parse(skb, 0, &seg) != TPOT_PARSE_OK ||
	    seg.tuple.v6 != v6)
		return NF_ACCEPT;

	local_bh_disable();
	verdict = tpot_proxy_bridged(node, skb, bridge, &seg);
	local_bh_enable();
	return verdict;
}

static unsigned int send_on_flow(struct tpot_node *node, struct tpot_flow *flow,
				 struct sk_buff *skb, struct tpot_segment *seg)
{
	bool proxy = flow->role == TPOT_ROLE_PROXY;

	/* The origin's own packets, on another connection with those ports. */
	if (proxy && skb->skb_iif)
		return NF_ACCEPT;

	tpot_flow_sent(flow, skb, seg);
	if (proxy && READ_ONCE(flow->proxy.ends.encap) == TPOT_ENCAP_NONE)
		return NF_ACCEPT;

	if (tpot_ct_confirm(skb))
		tpot_send_flow(node, flow, skb, seg);
	else
		tpot_drop(node, skb, TPOT_STAT_drop_conntrack);
	return NF_STOLEN;
}

static noinline unsigned int leaving(struct tpot_node *node,
				     struct sk_buff *skb)
{
	bool is_source = READ_ONCE(node->is_source);
	struct tpot_segment seg;
	struct tpot_flow *flow;

	if (!parse_routed(skb, &seg))
		return NF_ACCEPT;

	if (unlikely(seg.flags & TPOT_SYN)) {
		if (seg.flags & TPOT_ACK)
			return skb->skb_iif ?
				       NF_ACCEPT :
				       tpot_proxy_synack(node, skb, &seg);
		return is_source ? tpot_source_syn(node, skb, &seg) : NF_ACCEPT;
	}

	flow = tpot_flow_find(node, &seg.tuple);
	if (flow && tpot_source_is_superseded(flow, &seg)) {
		tpot_flow_remove(node, flow);
		return NF_ACCEPT;
	}
	if (!flow && is_source)
		flow = tpot_source_decide(node, &seg);
	if (!flow)
		return NF_ACCEPT;
	if (!IS_ERR(flow))
		return send_on_flow(node, flow, skb, &seg);

	tpot_drop(node, skb, TPOT_STAT_drop_no_memory);
	return NF_STOLEN;
}

/* Of forwarded segments, only SYNs and those to an offered port can be ours. */
static __always_inline bool may_be_gateways(struct tpot_node *node,
					    const struct sk_buff *skb, u8 pf)
{
	struct peek tcp;

	if (!READ_ONCE(node->is_gateway))
		return false;
	tcp = peek_tcp(skb, pf);
	return tcp.is_tcp && (tcp.syn || test_bit(tpot_port_bit(tcp.dest),
						  node->offered_ports));
}

static unsigned int hook_leaving(void *priv, struct sk_buff *skb,
				 const struct nf_hook_state *state)
{
	struct tpot_node *node = priv;

	if (skb->skb_iif && !may_be_gateways(node, skb, state->pf))
		return NF_ACCEPT;
	if (tpot_proxy_is_refusal(node, skb, state->pf == NFPROTO_IPV6))
		return NF_DROP;
	if (state->pf == NFPROTO_IPV4 && ip_hdr(skb)->protocol != IPPROTO_TCP)
		return NF_ACCEPT;
	return leaving(node, skb);
}

#define HOOK(family, fn, num, prio)                                 \
	{                                                           \
		.pf = NFPROTO_##family, .hook = fn, .hooknum = num, \
		.priority = prio                                    \
	}
#define IP_HOOKS(...) HOOK(IPV4, __VA_ARGS__), HOOK(IPV6, __VA_ARGS__)

/* Every role needs the first of these, a proxy more, and one on a bridge all. */
#define COMMON_HOOK_COUNT 4
#define PROXY_HOOK_COUNT 8

static const struct nf_hook_ops hooks[TPOT_HOOK_COUNT] = {
	IP_HOOKS(hook_arriving, NF_INET_PRE_ROUTING, NF_IP_PRI_CONNTRACK - 1),
	IP_HOOKS(hook_leaving, NF_INET_POST_ROUTING,
		 NF_IP_PRI_CONNTRACK_CONFIRM - 1),
	IP_HOOKS(hook_before_routing, NF_INET_PRE_ROUTING, NF_IP_PRI_LAST),
	IP_HOOKS(hook_forward, NF_INET_FORWARD, NF_IP_PRI_LAST),
	HOOK(BRIDGE, hook_bridged, NF_BR_POST_ROUTING, NF_BR_PRI_LAST - 1),
};

static unsigned int count_hooks(const struct tpot_config *config)
{
	if (!config->key[TPOT_A_CONFIG_PORTS].list)
		return COMMON_HOOK_COUNT;
	if (!IS_ENABLED(CONFIG_NETFILTER_FAMILY_BRIDGE) ||
	    !config->key[TPOT_A_CONFIG_BRIDGE].number)
		return PROXY_HOOK_COUNT;
	return TPOT_HOOK_COUNT;
}

int tpot_hooks_register(struct tpot_node *node,
			const struct tpot_config *config)
{
	unsigned int i, had = node->hook_count, wanted = count_hooks(config);
	int err;

	if (wanted <= had)
		return 0;

	for (i = had; i < wanted; i++) {
		node->hooks[i] = hooks[i];
		node->hooks[i].priv = node;
	}
	err = nf_register_net_hooks(node->net, node->hooks + had, wanted - had);
	if (!err)
		node->hook_count = wanted;
	return err;
}

void tpot_hooks_unregister(struct tpot_node *node)
{
	nf_unregister_net_hooks(node->net, node->hooks, node->hook_count);
}
