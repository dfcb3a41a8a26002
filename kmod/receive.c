// SPDX-License-Identifier: GPL-2.0
/* Receives from both kinds of tunnel, and unwraps what belongs to a flow. */

#include <linux/icmpv6.h>
#include <net/icmp.h>
#include <net/inet_ecn.h>
#include <net/tcp.h>
#include <net/udp_tunnel.h>
#include <net/xfrm.h>

#include "compat.h"
#include "packet.h"
#include "path.h"
#include "proxy.h"
#include "socket.h"
#include "trace.h"
#include "tunnel.h"

/* A packet from a tunnel. skb_network_header() is still its outer header. */
struct arrival {
	struct tpot_node *node;
	struct sk_buff *skb;
	struct tpot_ends ends;
	struct tpot_segment seg; /* as it was sent */
	int offset; /* of the inner packet, from skb->data */
	u8 outer_tos;
};

/* Reads the addresses of the IP header at @header, as its receiver sees them. */
static void read_ends(const void *header, bool v6, struct tpot_ends *ends)
{
	const struct ipv6hdr *ip6 = header;
	const struct iphdr *ip = header;

	*ends = (struct tpot_ends){ .encap = TPOT_ENCAP_IPIP, .v6 = v6 };
	if (v6) {
		memcpy(&ends->local, &ip6->daddr, sizeof(ends->local));
		memcpy(&ends->remote, &ip6->saddr, sizeof(ends->remote));
	} else {
		ends->local.word[0] = ip->daddr;
		ends->remote.word[0] = ip->saddr;
	}
}

static struct tpot_node *node_of(const struct sk_buff *skb)
{
	return rcu_dereference(tpot_net(dev_net(skb->dev))->node);
}

/* Returns false if the packet is not for one address of this very host. */
static bool arrival_init(struct arrival *a, struct tpot_node *node,
			 struct sk_buff *skb)
{
	bool v6 = skb->protocol == htons(ETH_P_IPV6);

	if (!node || !skb_dst(skb) || !tpot_route_is_local(skb_dst(skb), v6))
		return false;

	a->node = node;
	a->skb = skb;
	a->offset = 0;
	a->outer_tos = v6 ? ipv6_get_dsfield(ipv6_hdr(skb)) : ip_hdr(skb)->tos;
	read_ends(skb_network_header(skb), v6, &a->ends);
	return true;
}

static enum tpot_stat read_inner(struct arrival *a)
{
	struct tpot_segment *seg = &a->seg;

	if (tpot_packet_parse(a->skb, a->offset, seg) != TPOT_PARSE_OK ||
	    seg->tuple.v6 != a->ends.v6 ||
	    seg->ip_len != tpot_ip_len(a->ends.v6))
		return TPOT_STAT_drop_malformed;
	return seg->flags & TPOT_SYN ? TPOT_STAT_drop_syn : TPOT_STAT_NONE;
}

/* Leaves the inner packet as IP's receive routine would have. */
static enum tpot_stat unwrap(struct arrival *a)
{
	const struct tpot_segment *seg = &a->seg;
	unsigned int headers = seg->ip_len + seg->tcp_len;
	struct sk_buff *skb = a->skb;
	u8 tos;

	if (!pskb_may_pull(skb, a->offset + headers))
		return TPOT_STAT_drop_no_memory;

	skb_pull_rcsum(skb, a->offset);
	skb_reset_network_header(skb);
	skb_set_transport_header(skb, seg->ip_len);
	if (pskb_trim_rcsum(skb, headers + seg->payload) ||
	    iptunnel_pull_offloads(skb))
		return TPOT_STAT_drop_no_memory;
	if (!a->ends.v6 && ip_fast_csum(skb->data, seg->ip_len / 4))
		return TPOT_STAT_drop_checksum;

	tos = a->ends.v6 ? ipv6_get_dsfield(ipv6_hdr(skb)) : ip_hdr(skb)->tos;
	if (unlikely((tos ^ a->outer_tos) & INET_ECN_MASK)) {
		if (skb_ensure_writable(skb, seg->ip_len))
			return TPOT_STAT_drop_no_memory;
		if (INET_ECN_decapsulate(skb, a->outer_tos, tos) > 1)
			return TPOT_STAT_drop_ecn;
	}

	skb_orphan(skb);
	nf_reset_ct(skb);
	secpath_reset(skb);
	skb_clear_hash_if_not_l4(skb);
	tpot_count(a->node, TPOT_STAT_unwrapped);
	trace_tpot_unwrap(a->node->net, seg, &a->ends);
	return TPOT_STAT_NONE;
}

static void receive_as_source(struct arrival *a, struct tpot_flow *flow)
{
	const struct tpot_segment *seg = &a->seg;
	enum tpot_stat why = unwrap(a);

	if (why != TPOT_STAT_NONE) {
		tpot_drop(a->node, a->skb, why);
		return;
	}

	WRITE_ONCE(flow->source.encap_in, a->ends.encap);
	WRITE_ONCE(flow->source.mappings,
		   READ_ONCE(flow->source.path->mappings));
	if (seg->payload && !before(seg->seq, READ_ONCE(flow->ack)))
		tpot_path_progress(flow->source.path, &a->ends);
	tpot_flow_received(flow, a->skb, seg);

	if (!flow->has_socket)
		skb_dst_drop(a->skb); /* the tunnel's own route leads here */
	tpot_deliver_routed(a->node, a->skb, &seg->tuple);
}

static void receive_as_proxy(struct arrival *a, const struct tpot_claim *claim)
{
	const struct tpot_tuple *seen = &claim->seg.tuple;
	enum tpot_stat why = unwrap(a);

	if (why == TPOT_STAT_NONE && claim->alias_port &&
	    tpot_packet_translate(a->skb, &a->seg, true, seen->saddr.word[0],
				  seen->sport))
		why = TPOT_STAT_drop_no_memory;
	if (why != TPOT_STAT_NONE) {
		sock_gen_put(claim->sk);
		tpot_drop(a->node, a->skb, why);
		return;
	}

	if (claim->flow)
		tpot_flow_received(claim->flow, a->skb, &a->seg);
	tpot_socket_assign(a->skb, claim->sk);
	tpot_deliver_local(a->node, a->skb);
}

/* Consumes a packet that is for one of our flows, or leaves it and says why. */
static enum tpot_stat receive_data(struct arrival *a,
				   const struct tpot_msg *msg)
{
	enum tpot_stat why = read_inner(a);
	struct tpot_claim claim;
	struct tpot_tuple out;

	if (why != TPOT_STAT_NONE)
		return why;

	claim.seg = a->seg;
	claim.ends = a->ends;
	claim.alias_addr = 0;
	claim.alias_port = 0;
	if (msg && msg->seen_port) {
		if (a->ends.v6 || !a->seg.tuple.sport)
			return TPOT_STAT_drop_malformed;
		claim.alias_addr = a->seg.tuple.saddr.word[0];
		claim.alias_port = a->seg.tuple.sport;
		claim.seg.tuple.saddr.word[0] = msg->seen_addr;
		claim.seg.tuple.sport = msg->seen_port;
	}

	out = tpot_tuple_reverse(&claim.seg.tuple);
	claim.flow = tpot_flow_find(a->node, &out);
	if (claim.flow && claim.flow->role != TPOT_ROLE_PROXY) {
		if (claim.alias_port ||
		    !tpot_path_has_ends(claim.flow->source.path, &a->ends))
			return TPOT_STAT_drop_wrong_tunnel;
		receive_as_source(a, claim.flow);
		return TPOT_STAT_NONE;
	}

	why = tpot_proxy_claim(a->node, &claim);
	if (why == TPOT_STAT_NONE)
		receive_as_proxy(a, &claim);
	return why;
}

static bool from_peer(const struct arrival *a)
{
	return tpot_addr_is_peer(a->node->net, tpot_config(a->node),
				 &a->ends.remote, a->ends.v6);
}

static void reject(struct arrival *a, enum tpot_stat why)
{
	if (why == TPOT_STAT_drop_no_flow && !from_peer(a))
		why = TPOT_STAT_drop_not_peer;
	if (why == TPOT_STAT_drop_no_flow)
		tpot_send_reset(a->node, &a->ends, &a->seg);
	tpot_drop(a->node, a->skb, why);
}

static void receive_probe(struct arrival *a, struct tpot_probe *probe)
{
	struct tpot_node *node = a->node;

	if (probe->msg.type == TPOT_MSG_REPLY) {
		if (tpot_path_reply(node, &a->ends, probe))
			consume_skb(a->skb);
		else
			tpot_drop(node, a->skb, TPOT_STAT_drop_probe);
		return;
	}
	if (!from_peer(a)) {
		tpot_drop(node, a->skb, TPOT_STAT_drop_not_peer);
		return;
	}

	probe->msg = (struct tpot_msg){
		.type = TPOT_MSG_REPLY,
		.flags = TPOT_MSG_CAN_SPREAD,
		.seen_port = a->ends.port,
		.seen_addr = a->ends.v6 ? 0 : a->ends.remote.word[0],
	};
	if (tpot_is_stalled(node->tn, tpot_config(node)))
		probe->msg.flags |= TPOT_MSG_STALLED;
	if (tpot_is_spread(&a->ends))
		probe->msg.flags |= TPOT_MSG_SPREAD;
	tpot_count(node, TPOT_STAT_probe_replies);
	tpot_send_probe(node, &a->ends, probe);
	consume_skb(a->skb);
}

static int read_message(const struct sk_buff *skb, int offset,
			struct tpot_probe *probe)
{
	u8 copy[sizeof(*probe)];
	int len = min_t(int, skb->len - offset, sizeof(copy));

	if (len <= 0 || skb_copy_bits(skb, offset, copy, len))
		return 0;
	return tpot_wire_message(copy, len, probe);
}

static int udp_receive(struct sock *sk, struct sk_buff *skb)
{
	struct tpot_node *node = rcu_dereference_sk_user_data(sk);
	struct tpot_probe probe;
	enum tpot_stat why;
	struct arrival a;
	int type = 0;

	if (!arrival_init(&a, node, skb)) {
		kfree_skb(skb);
		return 0;
	}
	a.ends.encap = TPOT_ENCAP_UDP;
	a.ends.port = udp_hdr(skb)->source;
	a.offset = sizeof(struct udphdr) + sizeof(probe.msg);

	if (a.ends.port)
		type = read_message(skb, sizeof(struct udphdr), &probe);
	if (type && probe.msg.flags & TPOT_MSG_SPREAD)
		a.ends.port = 0;

	switch (type) {
	case TPOT_MSG_DATA:
		why = receive_data(&a, &probe.msg);
		if (why != TPOT_STAT_NONE)
			reject(&a, why);
		break;
	case TPOT_MSG_PROBE:
	case TPOT_MSG_REPLY:
		receive_probe(&a, &probe);
		break;
	default:
		tpot_drop(node, skb, TPOT_STAT_drop_malformed);
	}
	return 0;
}

/* ICMP errors about a lane's packets are ours too: they bring the path's MTU. */
static int udp_claim_error(struct sock *sk, struct sk_buff *skb)
{
	return 0;
}

static int udp_create(struct tpot_node *node, bool v6, __be16 port,
		      struct socket **sock)
{
	struct udp_tunnel_sock_cfg tunnel = {
		.sk_user_data = node,
		.encap_type = 1,
		.encap_rcv = udp_receive,
		.encap_err_lookup = udp_claim_error,
		.gro_receive = tpot_gro_receive,
		.gro_complete = tpot_gro_complete,
	};
	struct udp_port_cfg cfg = {
		.family = v6 ? AF_INET6 : AF_INET,
		.local_udp_port = port,
		.use_udp6_rx_checksums = true,
		.ipv6_v6only = true,
	};
	int err = udp_sock_create(node->net, &cfg, sock);

	if (!err)
		setup_udp_tunnel_sock(node->net, tpot_tunnel_sock(*sock),
				      &tunnel);
	return v6 && err == -EAFNOSUPPORT ? 0 : err;
}

void tpot_udp_close(struct tpot_node *node)
{
	int v6;

	for (v6 = 0; v6 < ARRAY_SIZE(node->udp); v6++) {
		if (node->udp[v6])
			udp_tunnel_sock_release(
				tpot_tunnel_sock(node->udp[v6]));
		node->udp[v6] = NULL;
	}
}

int tpot_udp_open(struct tpot_node *node, __be16 port,
		  struct netlink_ext_ack *extack)
{
	struct socket *sock4, *sock6 = NULL;
	int err;

	err = udp_create(node, false, port, &sock4);
	if (err)
		goto fail;
	err = udp_create(node, true, port, &sock6);
	if (err)
		goto release;

	tpot_udp_close(node);
	node->udp[0] = sock4;
	node->udp[1] = sock6;
	WRITE_ONCE(node->udp_port, port);
	return 0;

release:
	udp_tunnel_sock_release(tpot_tunnel_sock(sock4));
fail:
	NL_SET_ERR_MSG(extack, "can't bind the tunnel's UDP port");
	return err;
}

/* Consumes the packet, and returns true, if it wraps a probe or a reply. */
static bool receive_wrapped_probe(struct arrival *a)
{
	unsigned int ip_len = tpot_ip_len(a->ends.v6);
	struct tpot_probe probe;
	struct tpot_ends inner;
	struct udphdr udp;
	union {
		struct ipv6hdr v6;
		struct iphdr v4;
	} ip;

	if (a->skb->len != ip_len + sizeof(udp) + sizeof(probe) ||
	    skb_copy_bits(a->skb, 0, &ip, ip_len) ||
	    skb_copy_bits(a->skb, ip_len, &udp, sizeof(udp)) ||
	    (a->ends.v6 ? ip.v6.nexthdr : ip.v4.protocol) != IPPROTO_UDP ||
	    udp.dest != READ_ONCE(a->node->udp_port) ||
	    read_message(a->skb, ip_len + sizeof(udp), &probe) <= TPOT_MSG_DATA)
		return false;

	/* A NAT can tell only one host's IP-in-IP apart, so don't rely on it. */
	read_ends(&ip, a->ends.v6, &inner);
	if (memcmp(&inner, &a->ends, sizeof(inner)))
		tpot_drop(a->node, a->skb, TPOT_STAT_drop_probe);
	else
		receive_probe(a, &probe);
	return true;
}

/* UDP checks the IPsec policy for its tunnel; here that is our job. */
static bool ipip_arrival_init(struct arrival *a, struct sk_buff *skb)
{
	return arrival_init(a, node_of(skb), skb) &&
	       xfrm_policy_check(NULL, XFRM_POLICY_IN, skb,
				 a->ends.v6 ? AF_INET6 : AF_INET);
}

/* Tunnel handlers return 0 for a packet that they consumed. */
static int ipip_receive(struct sk_buff *skb)
{
	struct arrival a;

	if (!ipip_arrival_init(&a, skb))
		return -1;
	if (receive_data(&a, NULL) == TPOT_STAT_NONE)
		return 0;
	return receive_wrapped_probe(&a) ? 0 : -1;
}

/* Runs last, for packets that no configured tunnel wanted either. */
static int ipip_unclaimed(struct sk_buff *skb)
{
	enum tpot_stat why;
	struct arrival a;

	if (!ipip_arrival_init(&a, skb))
		return -1;

	why = receive_data(&a, NULL);
	if (why != TPOT_STAT_NONE)
		reject(&a, why);
	return 0;
}

/* skb->data is at the outer header that the error quotes. */
static bool error_is_ours(const struct sk_buff *skb, bool v6)
{
	struct tpot_node *node = node_of(skb);
	struct tpot_ends quoted;

	read_ends(skb->data, v6, &quoted);
	return node && tpot_addr_is_local(node->net, &quoted.remote, v6) &&
	       tpot_addr_is_peer(node->net, tpot_config(node), &quoted.local,
				 v6);
}

/*
 * The route keeps the tunnel's MTU, as UDP has it do for the other kind. Other
 * errors are left to the probes. Any configured tunnel must hear of it too.
 */
static int ipip_error(struct sk_buff *skb, u32 info)
{
	if (icmp_hdr(skb)->type == ICMP_DEST_UNREACH &&
	    icmp_hdr(skb)->code == ICMP_FRAG_NEEDED &&
	    error_is_ours(skb, false))
		ipv4_update_pmtu(skb, dev_net(skb->dev), info, 0, IPPROTO_IPIP);
	return -ENOENT;
}

static int ip6ip6_error(struct sk_buff *skb, struct inet6_skb_parm *opt,
			u8 type, u8 code, int offset, __be32 info)
{
	struct net *net = dev_net(skb->dev);

	if (type == ICMPV6_PKT_TOOBIG && error_is_ours(skb, true))
		ip6_update_pmtu(skb, net, info, 0, 0, sock_net_uid(net, NULL));
	return -ENOENT;
}

static int no_error(struct sk_buff *skb, u32 info)
{
	return -ENOENT;
}

static int no_error6(struct sk_buff *skb, struct inet6_skb_parm *opt, u8 type,
		     u8 code, int offset, __be32 info)
{
	return -ENOENT;
}

/* xfrm's input callback asks every handler whether the packet is its own. */
static int not_xfrm(struct sk_buff *skb, int err)
{
	return 1;
}

/* Before and after the kernel's own handlers, whose priorities are 0 and up. */
static struct xfrm_tunnel handlers4[] __read_mostly = {
	{ ipip_receive, not_xfrm, ipip_error, .priority = -100 },
	{ ipip_unclaimed, not_xfrm, no_error, .priority = INT_MAX },
};

static struct xfrm6_tunnel handlers6[] __read_mostly = {
	{ ipip_receive, not_xfrm, ip6ip6_error, .priority = -100 },
	{ ipip_unclaimed, not_xfrm, no_error6, .priority = INT_MAX },
};

void tpot_ipip_unregister(void)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(handlers4); i++) {
		xfrm4_tunnel_deregister(&handlers4[i], AF_INET);
		xfrm6_tunnel_deregister(&handlers6[i], AF_INET6);
	}
}

int tpot_ipip_register(void)
{
	int i, err = 0;

	for (i = 0; i < ARRAY_SIZE(handlers4) && !err; i++)
		err = xfrm4_tunnel_register(&handlers4[i], AF_INET) ?:
			      xfrm6_tunnel_register(&handlers6[i], AF_INET6);
	if (err)
		tpot_ipip_unregister();
	return err;
}
