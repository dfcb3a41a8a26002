// SPDX-License-Identifier: GPL-2.0
/* The proxy role: takes SYNs, answers them, and finds their sockets again. */

#include <linux/icmp.h>
#include <linux/icmpv6.h>
#include <net/dst_metadata.h>
#include <net/tcp.h>

#include "conntrack.h"
#include "handshake.h"
#include "memo.h"
#include "packet.h"
#include "policy.h"
#include "proxy.h"
#include "routes.h"
#include "socket.h"
#include "tunnel.h"

#define REMEMBER_STRIPPED (300 * HZ)
#define REMEMBER_REFUSED (60 * HZ)

/*
 * The SYN that this processor is handing to the listener. With a SYN cookie
 * there is no socket to tell us that the SYN-ACK is ours, but TCP sends it
 * before the handing over returns. Bottom halves are off meanwhile.
 */
struct taking {
	const struct tpot_node *node;
	struct tpot_tuple reply;
	struct tpot_ip address;
	u16 mss; /* the SYN's, with room left for the tunnel */
};

static DEFINE_PER_CPU(const struct taking *, now_taking);

static bool is_from_bridge(const struct sk_buff *skb)
{
#if IS_ENABLED(CONFIG_BRIDGE_NETFILTER)
	return skb_ext_exist(skb, SKB_EXT_BRIDGE_NF);
#else
	return false;
#endif
}

/* Consumes @sk, a request socket, for which tcp_abort() does not sleep. */
static void drop_request(struct sock *sk)
{
	tcp_abort(sk, ECONNABORTED);
	sock_gen_put(sk);
}

/*
 * Runs before any tproxy rule, which would steer this SYN to the old request.
 * The source has stopped accepting answers by the time that it sends it.
 */
void tpot_proxy_withdraw(struct tpot_node *node, const struct sk_buff *skb,
			 const struct tpot_segment *seg)
{
	struct sock *sk = tpot_socket_find(node->net, &seg->tuple);
	struct tpot_options opts;

	if (READ_ONCE(node->takes_tracked) &&
	    tpot_within(&node->taken_at, TPOT_HANDSHAKE_LIFE))
		tpot_ct_forget_taken(node->net, skb, seg->tuple.v6);
	if (!sk)
		return;

	tpot_packet_options(skb, seg, &opts);
	if (opts.kind == TPOT_OPTION_NONE && tpot_socket_is_request(node, sk) &&
	    tcp_rsk(inet_reqsk(sk))->rcv_isn == seg->seq)
		drop_request(sk);
	else
		sock_gen_put(sk);
}

static bool is_ours(struct tpot_node *node, const struct sk_buff *skb)
{
	struct tpot_segment seg;
	struct sock *sk;
	bool ours;

	if (tpot_packet_parse(skb, 0, &seg) != TPOT_PARSE_OK)
		return false;
	sk = tpot_socket_find(node->net, &seg.tuple);
	if (!sk)
		return false;

	ours = inet_sk_transparent(sk);
	sock_gen_put(sk);
	return ours;
}

/*
 * Early demux would find one of our sockets for a packet that has its tuple but
 * is routed onward, and forwarding would then drop it unseen. A packet that has
 * any dst skips that step, and one whose dst is only metadata is still routed
 * as usual. But that dst has no device, so no other hook may see it: if one
 * follows, a packet that needs a dst gets its real one.
 *
 * br_netfilter runs the hooks too early, and a VRF runs them again. Nothing is
 * taken in a VRF.
 */
void tpot_proxy_before_routing(struct tpot_node *node, struct sk_buff *skb,
			       bool is_last)
{
	if (skb_dst(skb) || is_from_bridge(skb) || tpot_in_vrf(skb->dev))
		return;

	if (is_last)
		skb_dst_set_noref(skb, &node->no_demux->dst);
	else if (!skb->sk && is_ours(node, skb) &&
		 tpot_route_input(node->net, skb))
		skb_dst_drop(skb);
}

static enum tpot_stat why_not_take(struct tpot_node *node,
				   const struct sk_buff *skb,
				   const struct tpot_segment *seg,
				   const struct tpot_options *opts)
{
	const struct tpot_config *config = tpot_config(node);
	const struct tpot_tuple *conn = &seg->tuple;

	if (config->key[TPOT_A_CONFIG_INVISIBLE].number)
		return TPOT_STAT_pass_invisible;
	if (tpot_is_stalled(node->tn, config))
		return TPOT_STAT_pass_stalled;
	if (tpot_config_has_addr(config, TPOT_A_CONFIG_BYPASS, &conn->daddr,
				 conn->v6))
		return TPOT_STAT_pass_bypass;
	if (!tpot_addr_is_peer(node->net, config, &conn->saddr, conn->v6))
		return TPOT_STAT_pass_not_peer;
	if (!tpot_packet_is_suitable(skb, seg, opts) ||
	    tpot_came_by_ipsec_policy(skb) ||
	    !tpot_packet_checksum_ok(skb, seg))
		return TPOT_STAT_pass_unsuitable;
	/* Such an origin may trust our address more than the source's. */
	if (tpot_addr_is_internal(skb_dst(skb), &conn->daddr, conn->v6) &&
	    !tpot_config_has_addr(config, TPOT_A_CONFIG_PRIVATE, &conn->daddr,
				  conn->v6))
		return TPOT_STAT_pass_private;
	if (tpot_is_routed_by_policy(node->net, skb, conn))
		return TPOT_STAT_pass_policy;
	/* An IPv6 answer has no room to say what the source became. */
	if (opts->origin_check != tpot_wire_origin_check(seg) ||
	    (conn->v6 && opts->source_check != tpot_wire_source_check(seg)))
		return TPOT_STAT_pass_rewritten;
	/* An earlier copy of this SYN was forwarded, and that decided its NAT. */
	if (tpot_ct_is_masqueraded(skb))
		return TPOT_STAT_pass_rewritten;
	if (tpot_memo_has(node, TPOT_MEMO_SOURCE, &conn->saddr))
		return TPOT_STAT_pass_remembered;
	if (!tpot_flows_have_room(node))
		return TPOT_STAT_pass_busy;
	return TPOT_STAT_NONE;
}

/* Leaves the socket that should get this SYN in @sk, held, or says why not. */
static enum tpot_stat find_taker(struct tpot_node *node,
				 const struct tpot_segment *seg,
				 struct sock **sk)
{
	struct sock *old = tpot_socket_find(node->net, &seg->tuple);

	if (old && tpot_socket_is_request(node, old)) {
		if (tcp_rsk(inet_reqsk(old))->rcv_isn == seg->seq) {
			*sk = old; /* it will send its SYN-ACK again */
			return TPOT_STAT_NONE;
		}
		drop_request(old);
	} else if (old && READ_ONCE(old->sk_state) == TCP_TIME_WAIT &&
		   inet_sk_transparent(old)) {
		inet_twsk_deschedule_put(inet_twsk(old));
	} else if (old) {
		sock_gen_put(old);
		return TPOT_STAT_pass_in_use;
	}

	*sk = tpot_socket_listener(node, &seg->tuple);
	if (!*sk)
		return TPOT_STAT_pass_no_listener;
	if (tpot_socket_has_room(*sk))
		return TPOT_STAT_NONE;

	sock_gen_put(*sk);
	return TPOT_STAT_pass_queue_full;
}

/* Returns the route by which a forwarded packet can be delivered here. */
static struct dst_entry *local_route(struct tpot_node *node,
				     const struct tpot_tuple *conn,
				     struct tpot_ip *address)
{
	struct tpot_route route = { .v6 = conn->v6 };
	struct dst_entry *dst;

	if (!tpot_addr_pick(node->net, tpot_config(node), &conn->saddr,
			    conn->v6, address))
		return NULL;

	route.from = *address;
	route.to = *address;
	dst = tpot_routes_get(node, &route);
	if (dst && !tpot_route_is_local(dst, conn->v6)) {
		dst_release(dst);
		return NULL;
	}
	return dst;
}

/* Returns false if the firewall dropped @skb. */
static bool deliver_here(struct tpot_node *node, struct sk_buff *skb,
			 struct dst_entry *dst, struct sock *sk)
{
	skb_dst_drop(skb);
	skb_dst_set(skb, dst);
	tpot_socket_assign(skb, sk);
	if (skb->pkt_type == PACKET_HOST)
		return dst_input(skb) >= 0;

	/* It was being bridged, so connection tracking has yet to see it. */
	skb->pkt_type = PACKET_HOST;
	return tpot_deliver_local(node, skb) >= 0;
}

/* A flow lingers after its socket, and must not catch the next on its ports. */
static void forget_stale(struct tpot_node *node, struct tpot_flow *flow)
{
	if (flow && flow->role == TPOT_ROLE_PROXY)
		tpot_flow_remove(node, flow);
}

/* Returns why @skb must be forwarded, unless it is "taken" or "input_refused". */
static enum tpot_stat take_syn(struct tpot_node *node, struct sk_buff *skb,
			       const struct tpot_segment *seg,
			       const struct tpot_options *opts)
{
	struct taking taking = { node, tpot_tuple_reverse(&seg->tuple) };
	enum tpot_stat why = why_not_take(node, skb, seg, opts);
	struct dst_entry *dst;
	struct sock *sk;
	bool delivered;

	if (why != TPOT_STAT_NONE)
		return why;
	dst = local_route(node, &seg->tuple, &taking.address);
	if (!dst)
		return TPOT_STAT_pass_no_address;
	why = find_taker(node, seg, &sk);
	if (why != TPOT_STAT_NONE)
		goto release_route;
	if (sk_fullsock(sk))
		why = tpot_why_agent_differs(node, skb, &seg->tuple, sk);
	if (why != TPOT_STAT_NONE)
		goto put_socket;
	taking.mss = U16_MAX;
	if (tpot_packet_leave_room(skb, seg, opts, READ_ONCE(skb->dev->mtu),
				   &taking.mss)) {
		why = TPOT_STAT_pass_busy;
		goto put_socket;
	}

	forget_stale(node, tpot_flow_find(node, &taking.reply));
	tpot_stamp(&node->taken_at);
	if (tpot_ct(skb) && !READ_ONCE(node->takes_tracked))
		WRITE_ONCE(node->takes_tracked, true);
	tpot_ct_avoid_flowtables(skb); /* in case the answer is stripped */

	__this_cpu_write(now_taking, &taking);
	delivered = deliver_here(node, skb, dst, sk);
	__this_cpu_write(now_taking, NULL);
	if (delivered)
		return TPOT_STAT_taken;

	/* The source will send it again, and that one is forwarded. */
	tpot_memo_add(node, TPOT_MEMO_SOURCE, &seg->tuple.saddr,
		      REMEMBER_REFUSED);
	return TPOT_STAT_input_refused;

put_socket:
	sock_gen_put(sk);
release_route:
	dst_release(dst);
	return why;
}

/*
 * A source that never saw our answer takes our SYN-ACK for the origin's, and
 * goes on without a tunnel. Forwarding that would get it reset, so we serve the
 * one connection as a plain transparent proxy, and then leave that source alone.
 */
static unsigned int take_bare(struct tpot_node *node, struct sk_buff *skb,
			      const struct tpot_segment *seg)
{
	struct tpot_tuple reply = tpot_tuple_reverse(&seg->tuple);
	struct tpot_claim claim;
	struct dst_entry *dst;
	struct tpot_ip address;

	claim = (struct tpot_claim){
		.seg = *seg,
		.ends = { .encap = TPOT_ENCAP_NONE, .v6 = reply.v6 },
	};
	if (READ_ONCE(node->serves_bare))
		claim.flow = tpot_flow_find(node, &reply);
	if (claim.flow && claim.flow->role != TPOT_ROLE_PROXY)
		return NF_ACCEPT;
	if (tpot_proxy_claim(node, &claim) != TPOT_STAT_NONE)
		return NF_ACCEPT;

	dst = local_route(node, &seg->tuple, &address);
	if (!dst) {
		sock_gen_put(claim.sk);
		return NF_ACCEPT;
	}
	if (claim.flow)
		tpot_flow_received(claim.flow, skb, seg);
	deliver_here(node, skb, dst, claim.sk);
	return NF_STOLEN;
}

unsigned int tpot_proxy_forward(struct tpot_node *node, struct sk_buff *skb,
				const struct tpot_segment *seg)
{
	enum tpot_stat outcome = TPOT_STAT_malformed_option;
	struct tpot_options opts;

	if (!(seg->flags & TPOT_SYN))
		return take_bare(node, skb, seg);
	if (seg->flags & (TPOT_ACK | TPOT_RST | TPOT_FIN))
		return NF_ACCEPT;

	tpot_packet_options(skb, seg, &opts);
	if (opts.kind == TPOT_OPTION_NONE)
		return NF_ACCEPT;
	if (opts.kind == TPOT_OPTION_OFFER)
		outcome = take_syn(node, skb, seg, &opts);

	tpot_note_conn(node, outcome, &seg->tuple);
	if (outcome == TPOT_STAT_taken || outcome == TPOT_STAT_input_refused)
		return NF_STOLEN;
	return tpot_policy_pass_offer(node, skb, seg, &opts);
}

static bool is_unreachable(const struct sk_buff *skb, bool v6)
{
	u8 proto = v6 ? ipv6_hdr(skb)->nexthdr : ip_hdr(skb)->protocol;
	u8 type;

	if (proto != (v6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP) ||
	    skb_copy_bits(skb, tpot_ip_len(v6), &type, sizeof(type)))
		return false;
	return type == (v6 ? ICMPV6_DEST_UNREACH : ICMP_DEST_UNREACH);
}

bool tpot_proxy_is_refusal(struct tpot_node *node, const struct sk_buff *skb,
			   bool v6)
{
	const struct taking *taking = this_cpu_read(now_taking);
	struct tpot_segment seg;
	const void *to;

	if (likely(!taking) || taking->node != node || taking->reply.v6 != v6)
		return false;

	to = v6 ? (const void *)&ipv6_hdr(skb)->daddr : &ip_hdr(skb)->daddr;
	if (memcmp(to, &taking->reply.daddr, tpot_addr_len(v6)))
		return false;
	if (tpot_packet_parse(skb, 0, &seg) == TPOT_PARSE_OK)
		return seg.flags & TPOT_RST;
	return is_unreachable(skb, v6);
}

unsigned int tpot_proxy_synack(struct tpot_node *node, struct sk_buff *skb,
			       struct tpot_segment *seg)
{
	const struct taking *taking = this_cpu_read(now_taking);
	enum tpot_stat why = TPOT_STAT_drop_no_room;
	u8 answer[TPOT_ANSWER6_LEN];
	struct tpot_options opts;
	struct tpot_ip address;
	size_t len;
	u16 mss;

	if (taking && taking->node == node &&
	    tpot_tuple_equal(&taking->reply, &seg->tuple)) {
		address = taking->address;
		mss = taking->mss;
		if (!skb->sk)
			tpot_stamp(&node->cookie_at);
	} else if (!skb->sk || !tpot_socket_is_request(node, skb->sk)) {
		struct tpot_flow *flow = tpot_flow_find(node, &seg->tuple);

		/* Someone else took this SYN, such as a tproxy rule. */
		if (flow && READ_ONCE(flow->seq) != seg->seq + 1)
			forget_stale(node, flow);
		return NF_ACCEPT;
	} else if (!tpot_addr_pick(node->net, tpot_config(node),
				   &seg->tuple.daddr, seg->tuple.v6,
				   &address)) {
		why = TPOT_STAT_drop_no_route;
		goto drop;
	} else {
		mss = inet_reqsk(skb->sk)->mss;
	}

	len = tpot_wire_answer(answer, seg, &address);
	if (seg->payload || seg->tcp_len + len > TPOT_TCP_MAX_LEN)
		goto drop;

	/*
	 * A router on the way may clamp the MSS to its link, which leaves no
	 * room for the tunnel. The SYN has shown how low it would go.
	 */
	tpot_packet_options(skb, seg, &opts);
	if (!tpot_packet_leave_room(skb, seg, &opts, dst_mtu(skb_dst(skb)),
				    &mss) &&
	    !tpot_packet_add_option(skb, seg, &opts, answer, len))
		return NF_ACCEPT;
	why = TPOT_STAT_drop_no_memory;

drop:
	tpot_drop(node, skb, why);
	return NF_STOLEN;
}

static bool from_peer(struct tpot_node *node, const struct tpot_claim *claim)
{
	const struct tpot_ip *sender = &claim->ends.remote;

	if (claim->ends.encap == TPOT_ENCAP_NONE)
		sender = &claim->seg.tuple.saddr;
	return tpot_addr_is_peer(node->net, tpot_config(node), sender,
				 claim->ends.v6);
}

/*
 * The source has changed its encapsulation, or a NAT its port. Replies follow
 * only a segment that TCP would believe, or anyone could divert them.
 */
static enum tpot_stat check_tunnel(struct tpot_node *node,
				   const struct tpot_claim *claim)
{
	struct tpot_flow *flow = claim->flow;
	struct tpot_ends ends;

	if (flow->alias_addr != claim->alias_addr ||
	    flow->alias_port != claim->alias_port)
		return TPOT_STAT_drop_wrong_tunnel;

	tpot_flow_ends(node, flow, &ends);
	if (likely(!memcmp(&ends, &claim->ends, sizeof(ends))))
		return TPOT_STAT_NONE;
	if (ends.encap == TPOT_ENCAP_NONE ||
	    claim->ends.encap == TPOT_ENCAP_NONE)
		return TPOT_STAT_drop_wrong_tunnel;
	if (!from_peer(node, claim))
		return TPOT_STAT_drop_not_peer;

	if (!tpot_socket_in_window(claim->sk, &claim->seg)) {
		/* Let TCP judge a reset, or a segment that a move overtook. */
		return tpot_addr_equal(&ends.remote, &claim->ends.remote) ?
			       TPOT_STAT_NONE :
			       TPOT_STAT_drop_wrong_tunnel;
	}

	write_seqlock_bh(&flow->proxy.lock);
	flow->proxy.ends = claim->ends;
	write_sequnlock_bh(&flow->proxy.lock);
	tpot_flow_note(node, flow, TPOT_STAT_flows_moved);
	return TPOT_STAT_NONE;
}

static enum tpot_stat open_flow(struct tpot_node *node,
				struct tpot_claim *claim)
{
	const struct tpot_segment *seg = &claim->seg;
	struct tpot_tuple out = tpot_tuple_reverse(&seg->tuple);
	struct tpot_flow *flow = tpot_flow_alloc(node, &out, TPOT_ROLE_PROXY);

	if (!flow)
		return TPOT_STAT_drop_no_memory;

	flow->has_socket = true;
	flow->alias_addr = claim->alias_addr;
	flow->alias_port = claim->alias_port;
	flow->seq = seg->ack;
	flow->ack = seg->seq;
	flow->proxy.ends = claim->ends;
	claim->flow = tpot_flow_insert(node, flow);
	if (!claim->flow)
		return TPOT_STAT_drop_no_memory;
	if (claim->flow != flow)
		return check_tunnel(node, claim);

	if (READ_ONCE(claim->sk->sk_state) == TCP_LISTEN)
		tpot_count(node, TPOT_STAT_cookies);
	if (claim->ends.encap == TPOT_ENCAP_NONE) {
		WRITE_ONCE(node->serves_bare, true);
		tpot_memo_add(node, TPOT_MEMO_SOURCE, &seg->tuple.saddr,
			      REMEMBER_STRIPPED);
		tpot_note_conn(node, TPOT_STAT_answer_stripped, &seg->tuple);
	}
	return TPOT_STAT_NONE;
}

static struct sock *cookie_listener(struct tpot_node *node,
				    const struct tpot_segment *seg)
{
	struct sock *sk;

	if (!tpot_within(&node->cookie_at, TPOT_HANDSHAKE_LIFE))
		return NULL;
	sk = tpot_socket_listener(node, &seg->tuple);
	if (!sk || tpot_socket_cookie_ok(sk, seg))
		return sk;

	sock_gen_put(sk);
	return NULL;
}

/* For a socket with no flow: only the end of our own handshake makes one. */
static enum tpot_stat check_handshake(struct tpot_node *node,
				      struct tpot_claim *claim, bool cookie)
{
	const struct tpot_segment *seg = &claim->seg;
	const struct tcp_request_sock *req;
	struct tpot_tuple out;

	if (!cookie && !tpot_socket_is_request(node, claim->sk)) {
		/* Another processor may just have ended the handshake. */
		out = tpot_tuple_reverse(&seg->tuple);
		claim->flow = tpot_flow_find(node, &out);
		if (claim->flow && claim->flow->role == TPOT_ROLE_PROXY)
			return check_tunnel(node, claim);
		return TPOT_STAT_drop_no_flow;
	}
	if (!from_peer(node, claim))
		return TPOT_STAT_drop_not_peer;
	if (cookie)
		return open_flow(node, claim);

	req = tcp_rsk(inet_reqsk(claim->sk));
	if (!(seg->flags & TPOT_ACK) || seg->ack != req->snt_isn + 1)
		return TPOT_STAT_drop_no_flow;
	return seg->flags & TPOT_RST ? TPOT_STAT_NONE : open_flow(node, claim);
}

enum tpot_stat tpot_proxy_claim(struct tpot_node *node,
				struct tpot_claim *claim)
{
	enum tpot_stat why;
	bool cookie;

	claim->sk = tpot_socket_find(node->net, &claim->seg.tuple);
	cookie = !claim->sk;
	if (cookie)
		claim->sk = cookie_listener(node, &claim->seg);
	if (!claim->sk)
		return TPOT_STAT_drop_no_flow;

	if (!inet_sk_transparent(claim->sk))
		why = TPOT_STAT_drop_no_flow;
	else if (claim->flow)
		why = check_tunnel(node, claim);
	else
		why = check_handshake(node, claim, cookie);

	if (why != TPOT_STAT_NONE)
		sock_gen_put(claim->sk);
	return why;
}
