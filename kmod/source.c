// SPDX-License-Identifier: GPL-2.0
/*
 * The source and gateway roles: the offer, and what becomes of its answer.
 *
 * This code sits outside connection tracking and NAT, like a device on the
 * wire, so the tuples it sees are the translated ones.
 */

#include <net/tcp.h>

#include "conntrack.h"
#include "handshake.h"
#include "memo.h"
#include "packet.h"
#include "path.h"
#include "policy.h"
#include "routes.h"
#include "socket.h"
#include "source.h"
#include "tunnel.h"

/* One lost SYN is only loss; after two, the option is the suspect. */
#define OFFERED_SYNS 2
#define REMEMBER_UNANSWERED (300 * HZ)
#define REMEMBER_REFUSED (60 * HZ)

/* How long an answer waits for a probe: four round trips, within these. */
#define HOLD_MIN (3 * HZ / 4)
#define HOLD_MAX (3 * HZ)

#define DEFAULT_GATEWAY_PORT 80

/* The address that a forwarded packet came from, before any masquerading. */
static struct tpot_ip host_addr(const struct sk_buff *skb,
				const struct tpot_tuple *conn)
{
	const struct nf_conn *ct = tpot_ct(skb);
	struct tpot_ip addr = conn->saddr;

	if (ct && ct->status & IPS_SRC_NAT)
		memcpy(&addr, &ct->tuplehash[IP_CT_DIR_ORIGINAL].tuple.src.u3,
		       tpot_addr_len(conn->v6));
	return addr;
}

/*
 * Returns the mark by which this host asks for an offer, or 0. A firewall may
 * have changed the packet's, or may be what set it.
 */
static u32 inviting_mark(const struct tpot_config *config,
			 const struct sk_buff *skb)
{
	u32 own, mark = config->key[TPOT_A_CONFIG_MARK].number;

	if (!mark || skb->skb_iif)
		return 0;

	own = skb->sk && sk_fullsock(skb->sk) ? READ_ONCE(skb->sk->sk_mark) : 0;
	if ((own & ~1) == mark)
		return own;
	return (skb->mark & ~1) == mark ? skb->mark : 0;
}

static bool is_invited(const struct tpot_config *config,
		       const struct sk_buff *skb, const struct tpot_tuple *conn)
{
	bool port =
		tpot_config_has_port(config, TPOT_A_CONFIG_OFFER, conn->dport);
	struct tpot_ip host;

	if (skb_dst(skb)->dev->flags & IFF_LOOPBACK)
		return false;
	if (!skb->skb_iif)
		return port || inviting_mark(config, skb);

	if (!config->key[TPOT_A_CONFIG_OFFER].list)
		port = conn->dport == htons(DEFAULT_GATEWAY_PORT);
	if (!port)
		return false;
	host = host_addr(skb, conn);
	return tpot_config_has_addr(config, TPOT_A_CONFIG_GATEWAY, &host,
				    conn->v6);
}

static enum tpot_stat why_not_offer(struct tpot_node *node, struct sk_buff *skb,
				    const struct tpot_segment *seg,
				    const struct tpot_options *opts)
{
	const struct tpot_tuple *conn = &seg->tuple;

	if (tpot_config_has_addr(tpot_config(node), TPOT_A_CONFIG_BYPASS,
				 &conn->daddr, conn->v6))
		return TPOT_STAT_plain_bypass;
	if (opts->kind == TPOT_OPTION_MALFORMED)
		return TPOT_STAT_malformed_option;
	if (!tpot_packet_is_suitable(skb, seg, opts) ||
	    !tpot_addr_is_usable(&conn->saddr, conn->v6) ||
	    !tpot_addr_is_usable(&conn->daddr, conn->v6) ||
	    !tpot_packet_checksum_ok(skb, seg))
		return TPOT_STAT_plain_unsuitable;
	if (seg->tcp_len + TPOT_OFFER_LEN > TPOT_TCP_MAX_LEN)
		return TPOT_STAT_plain_no_room;
	if (tpot_memo_has(node, TPOT_MEMO_ORIGIN, &conn->daddr))
		return TPOT_STAT_plain_remembered;
	if (tpot_is_routed_by_policy(node->net, skb, conn))
		return TPOT_STAT_plain_policy;
	if (!tpot_flows_have_room(node))
		return TPOT_STAT_plain_busy;
	if (tpot_ct_has_helper(skb) || !tpot_ct_avoid_flowtables(skb))
		return TPOT_STAT_plain_unsuitable;
	return TPOT_STAT_NONE;
}

static void handshake_start(struct tpot_node *node, struct tpot_handshake *hs,
			    const struct sk_buff *skb,
			    const struct tpot_segment *seg)
{
	*hs = (struct tpot_handshake){
		.conn = seg->tuple,
		.started = jiffies,
		.touched = jiffies,
		.isn = seg->seq,
		.mark = skb->mark,
		.role = skb->skb_iif ? TPOT_ROLE_GATEWAY : TPOT_ROLE_SOURCE,
		.verify = inviting_mark(tpot_config(node), skb) & 1,
	};
	skb_copy_bits(skb, seg->ip_len, hs->syn.bytes, seg->tcp_len);
}

/* Records the SYN, and says whether this copy of it carries the offer. */
static enum tpot_stat record_syn(struct tpot_node *node,
				 const struct sk_buff *skb,
				 const struct tpot_segment *seg)
{
	unsigned int bit = tpot_port_bit(seg->tuple.dport);
	enum tpot_stat outcome = TPOT_STAT_offers;
	struct tpot_handshake *hs;

	if (!test_bit(bit, node->offered_ports))
		set_bit(bit, node->offered_ports);
	hs = tpot_handshake_lock(node, &seg->tuple, true);
	if (!hs)
		return TPOT_STAT_plain_busy;

	if (!hs->syns || hs->isn != seg->seq)
		handshake_start(node, hs, skb, seg);
	hs->link = skb_dst(skb)->dev->ifindex;
	if (hs->syns <= OFFERED_SYNS)
		hs->syns++;

	if (hs->syns > OFFERED_SYNS)
		outcome = TPOT_STAT_plain_unanswered;
	else if (hs->is_withdrawn)
		outcome = TPOT_STAT_plain_remembered;
	tpot_handshake_unlock(node, hs, false);
	tpot_stamp(&node->offered_at);
	return outcome;
}

/* Returns true if the SYN now carries our offer. */
static bool make_offer(struct tpot_node *node, struct sk_buff *skb,
		       struct tpot_segment *seg)
{
	u8 offer[TPOT_OFFER_LEN];
	struct tpot_options opts;
	enum tpot_stat outcome;

	if (!is_invited(tpot_config(node), skb, &seg->tuple))
		return false;

	tpot_packet_options(skb, seg, &opts);
	if (opts.kind == TPOT_OPTION_OFFER || opts.kind == TPOT_OPTION_ANSWER)
		return false; /* that host speaks for itself */

	outcome = why_not_offer(node, skb, seg, &opts);
	if (outcome == TPOT_STAT_NONE)
		outcome = record_syn(node, skb, seg);
	if (outcome == TPOT_STAT_offers &&
	    tpot_packet_add_option(skb, seg, &opts, offer,
				   tpot_wire_offer(offer, seg)))
		outcome = TPOT_STAT_plain_busy;

	tpot_note_conn(node, outcome, &seg->tuple);
	return outcome == TPOT_STAT_offers;
}

/* A proxy that sees this SYN will forget the earlier one, so we must too. */
static void withdraw_offer(struct tpot_node *node,
			   const struct tpot_segment *seg)
{
	struct tpot_handshake *hs;

	hs = tpot_handshake_lock(node, &seg->tuple, false);
	if (!hs)
		return;

	hs->is_withdrawn = true;
	tpot_handshake_unlock(node, hs, hs->isn != seg->seq);
}

/*
 * Masquerading gives this host and those behind it the same ports in turn. But a
 * forwarded SYN, which anyone can forge, never ends a live flow of this host's.
 */
static bool may_replace(const struct tpot_flow *flow, const struct sk_buff *syn)
{
	if (flow->role == TPOT_ROLE_SOURCE)
		return !syn->skb_iif || tpot_flow_is_closed(flow);
	return flow->role == TPOT_ROLE_GATEWAY;
}

/*
 * A gateway has no socket to ask whether a flow's host has started afresh, or
 * the SYN is a stray. The flow stays until the new handshake ends.
 */
static void note_rival_syn(struct tpot_flow *flow,
			   const struct tpot_segment *syn)
{
	WRITE_ONCE(flow->source.rival_seq, syn->seq + 1);
	set_bit(TPOT_FLOW_RIVAL_SYN, &flow->bits);
}

static bool note_rival_synack(struct tpot_flow *flow,
			      const struct tpot_segment *seg)
{
	u32 seq = READ_ONCE(flow->source.rival_seq);

	if (!test_bit(TPOT_FLOW_RIVAL_SYN, &flow->bits) ||
	    !between(seg->ack, seq, seq + U16_MAX))
		return false;

	WRITE_ONCE(flow->source.rival_ack, seg->seq + 1);
	set_bit(TPOT_FLOW_RIVAL_SYNACK, &flow->bits);
	return true;
}

unsigned int tpot_source_syn(struct tpot_node *node, struct sk_buff *skb,
			     struct tpot_segment *seg)
{
	struct tpot_flow *flow = tpot_flow_find(node, &seg->tuple);
	struct tpot_options opts;

	if (flow && may_replace(flow, skb)) {
		if (flow->source.isn == seg->seq) {
			tpot_drop(node, skb, TPOT_STAT_drop_late_syn);
			return NF_STOLEN;
		}
		if (skb->skb_iif && !tpot_flow_is_closed(flow)) {
			note_rival_syn(flow, seg);
			withdraw_offer(node, seg);
			return NF_ACCEPT;
		}
		tpot_flow_remove(node, flow);
	}

	if (make_offer(node, skb, seg))
		return NF_ACCEPT;
	withdraw_offer(node, seg);
	if (!skb->skb_iif)
		return NF_ACCEPT;

	tpot_packet_options(skb, seg, &opts);
	return tpot_policy_pass_offer(node, skb, seg, &opts);
}

/* Returns false if the answer names a proxy that we may not tunnel to. */
static bool read_answer(struct tpot_node *node, const struct tpot_tuple *conn,
			const struct tpot_options *opts,
			struct tpot_answer *answer)
{
	const struct tpot_config *config = tpot_config(node);
	struct tpot_ends *ends = &answer->ends;
	bool v6 = conn->v6;

	if (!tpot_addr_is_peer(node->net, config, &opts->proxy, v6) ||
	    tpot_addr_is_local(node->net, &opts->proxy, v6))
		return false;

	if (!v6 && (opts->seen_addr != conn->saddr.word[0] ||
		    opts->seen_port != conn->sport)) {
		answer->alias_addr = opts->seen_addr;
		answer->alias_port = opts->seen_port;
	}

	/* Our own connections tunnel from the address that they already need. */
	ends->v6 = v6;
	ends->remote = opts->proxy;
	ends->local = conn->saddr;
	return tpot_addr_is_local(node->net, &conn->saddr, v6) ||
	       tpot_addr_pick(node->net, config, &opts->proxy, v6,
			      &ends->local);
}

/* Each answer may make us probe a new address, so only a few get a place. */
static struct tpot_answer *remember_answer(struct tpot_handshake *hs,
					   const struct tpot_answer *answer)
{
	int i;

	for (i = 0; i < hs->answer_count; i++) {
		if (hs->answers[i].isn == answer->isn)
			return &hs->answers[i];
	}
	if (hs->answer_count == TPOT_MAX_ANSWERS)
		return NULL;

	hs->answers[hs->answer_count] = *answer;
	return &hs->answers[hs->answer_count++];
}

/* The route that was used last saves a lookup, unless it is one of several. */
static bool tunnel_leaves_by(struct tpot_node *node,
			     const struct tpot_ends *ends, int link)
{
	struct tpot_route route = {
		.from = ends->local,
		.to = ends->remote,
		.proto = ends->v6 ? IPPROTO_IPV6 : IPPROTO_IPIP,
		.v6 = ends->v6,
	};
	struct dst_entry *dst = tpot_routes_get(node, &route);
	bool leaves = dst && dst->dev->ifindex == link;

	dst_release(dst);
	return leaves || tpot_addr_leaves_by(node->net, &ends->local,
					     &ends->remote, ends->v6, link);
}

/* Returns what became of the answer. If that is "held", @skb is gone. */
static enum tpot_stat weigh_answer(struct tpot_node *node,
				   struct tpot_handshake *hs,
				   struct sk_buff *skb,
				   const struct tpot_segment *seg,
				   const struct tpot_options *opts)
{
	struct tpot_need need = { .fresh = hs->verify, .since = hs->started };
	struct tpot_answer new = { .isn = seg->seq }, *answer;
	enum tpot_verdict verdict;
	struct tpot_path *path;

	if (seg->ack != hs->isn + 1)
		return TPOT_STAT_answer_bad_ack;
	if (seg->payload)
		return TPOT_STAT_malformed_option;
	if (!tpot_packet_checksum_ok(skb, seg))
		return TPOT_STAT_drop_checksum;
	if (hs->is_withdrawn)
		return TPOT_STAT_drop_late_answer;

	if (!hs->was_answered)
		hs->deadline = jiffies + clamp_t(unsigned long,
						 4 * (jiffies - hs->started),
						 HOLD_MIN, HOLD_MAX);
	hs->was_answered = true;
	if (!read_answer(node, &hs->conn, opts, &new))
		return TPOT_STAT_plain_not_peer;
	if (!tunnel_leaves_by(node, &new.ends, hs->link))
		return TPOT_STAT_plain_other_link;
	answer = remember_answer(hs, &new);
	if (!answer)
		return TPOT_STAT_drop_late_answer;

	path = tpot_path_open(node, &answer->ends);
	if (!path)
		return TPOT_STAT_plain_no_tunnel;
	need.nat = answer->alias_port;
	need.deadline = hs->deadline;
	verdict = tpot_path_admit(node, path, &need, skb);
	tpot_path_put(path);

	if (verdict == TPOT_PATH_HELD)
		return TPOT_STAT_answers_held;
	if (verdict == TPOT_PATH_FAILS)
		return TPOT_STAT_plain_no_tunnel;
	answer->was_passed = true;
	hs->was_passed = true;
	return TPOT_STAT_answers;
}

/* Unlocks @hs. Sends its SYN again without the offer, sooner than TCP would. */
static void go_plain(struct tpot_node *node, struct tpot_handshake *hs)
{
	struct tpot_segment seg = { .tuple = hs->conn };
	struct sk_buff *syn = tpot_packet_build(&seg, &hs->syn.tcp);
	u32 mark = hs->mark;

	hs->is_withdrawn = true;
	tpot_handshake_unlock(node, hs, false);

	tpot_memo_add(node, TPOT_MEMO_ORIGIN, &seg.tuple.daddr,
		      REMEMBER_REFUSED);
	if (syn)
		tpot_send_plain(node, syn, &seg.tuple, mark);
}

/* Keeps a second SYN-ACK from upsetting the connection tracking behind us. */
static unsigned int drop_if_late(struct tpot_node *node, struct sk_buff *skb,
				 const struct tpot_segment *seg,
				 const struct tpot_tuple *conn)
{
	struct tpot_flow *flow = tpot_flow_find(node, conn);

	if (!flow || flow->role == TPOT_ROLE_PROXY ||
	    flow->source.proxy_isn == seg->seq || note_rival_synack(flow, seg))
		return NF_ACCEPT;

	tpot_drop(node, skb, TPOT_STAT_drop_late_answer);
	return NF_STOLEN;
}

unsigned int tpot_source_synack(struct tpot_node *node, struct sk_buff *skb,
				const struct tpot_segment *seg)
{
	struct tpot_tuple conn = tpot_tuple_reverse(&seg->tuple);
	struct tpot_handshake *hs;
	struct tpot_options opts;
	enum tpot_stat outcome;
	bool refused;

	hs = tpot_handshake_lock(node, &conn, false);
	if (!hs)
		return drop_if_late(node, skb, seg, &conn);

	tpot_packet_options(skb, seg, &opts);
	if (opts.kind != TPOT_OPTION_ANSWER) {
		tpot_handshake_unlock(node, hs, false);
		if (opts.kind == TPOT_OPTION_OFFER)
			tpot_note_conn(node, TPOT_STAT_offer_echoed, &conn);
		else if (opts.kind == TPOT_OPTION_MALFORMED)
			tpot_note_conn(node, TPOT_STAT_malformed_option, &conn);
		return NF_ACCEPT;
	}

	outcome = weigh_answer(node, hs, skb, seg, &opts);
	refused = outcome == TPOT_STAT_plain_not_peer ||
		  outcome == TPOT_STAT_plain_other_link ||
		  outcome == TPOT_STAT_plain_no_tunnel;
	if (refused && !hs->was_passed)
		go_plain(node, hs);
	else
		tpot_handshake_unlock(node, hs, false);

	tpot_note(node, outcome, &conn, &opts.proxy, conn.v6);
	if (outcome == TPOT_STAT_answers || outcome == TPOT_STAT_answer_bad_ack)
		return NF_ACCEPT;
	if (outcome != TPOT_STAT_answers_held)
		kfree_skb(skb);
	return NF_STOLEN;
}

static bool has_socket(struct tpot_node *node, const struct tpot_tuple *conn)
{
	struct tpot_tuple in = tpot_tuple_reverse(conn);
	struct sock *sk = tpot_socket_find(node->net, &in);

	if (sk)
		sock_gen_put(sk);
	return sk;
}

static struct tpot_flow *open_flow(struct tpot_node *node,
				   const struct tpot_handshake *hs,
				   const struct tpot_answer *answer)
{
	struct tpot_path *path = tpot_path_open(node, &answer->ends);
	struct tpot_flow *flow;
	enum tpot_encap encap;

	if (!path)
		return NULL;
	flow = tpot_flow_alloc(node, &hs->conn, hs->role);
	if (!flow) {
		tpot_path_put(path);
		return NULL;
	}

	encap = tpot_path_encap(path, answer->alias_port);
	if (encap == TPOT_ENCAP_NONE)
		encap = TPOT_ENCAP_UDP;

	flow->has_socket = hs->role == TPOT_ROLE_SOURCE &&
			   has_socket(node, &hs->conn);
	flow->alias_addr = answer->alias_addr;
	flow->alias_port = answer->alias_port;
	flow->seq = hs->isn + 1;
	flow->ack = answer->isn + 1;
	flow->source.path = path;
	flow->source.isn = hs->isn;
	flow->source.proxy_isn = answer->isn;
	flow->source.encap_out = encap;
	flow->source.encap_in = encap;
	flow->source.mappings = READ_ONCE(path->mappings);
	return tpot_flow_insert(node, flow);
}

/*
 * TCP may discard a SYN-ACK that we passed, and behind a gateway it may never
 * get it. Only its acknowledgement shows which one it accepted.
 */
struct tpot_flow *tpot_source_decide(struct tpot_node *node,
				     const struct tpot_segment *seg)
{
	struct tpot_handshake *hs;
	struct tpot_flow *flow;
	int i;

	if (!(seg->flags & TPOT_ACK) ||
	    !tpot_within(&node->offered_at, TPOT_HANDSHAKE_LIFE))
		return NULL;

	hs = tpot_handshake_lock(node, &seg->tuple, false);
	if (!hs) /* another processor may just have made the flow */
		return tpot_flow_find(node, &seg->tuple);

	for (i = 0; i < hs->answer_count; i++) {
		if (!hs->answers[i].was_passed ||
		    seg->ack != hs->answers[i].isn + 1)
			continue;

		flow = open_flow(node, hs, &hs->answers[i]);
		tpot_handshake_unlock(node, hs, flow);
		return flow ?: ERR_PTR(-ENOMEM);
	}

	if (hs->syns > OFFERED_SYNS && !hs->was_answered)
		tpot_memo_add(node, TPOT_MEMO_ORIGIN, &hs->conn.daddr,
			      REMEMBER_UNANSWERED);
	tpot_handshake_unlock(
		node, hs, between(seg->seq, hs->isn + 1, hs->isn + U16_MAX));
	return NULL;
}

/* Tells our own end that the connection is over, as the proxy would have. */
static void cut_flow(struct tpot_node *node, struct tpot_flow *flow)
{
	struct tpot_segment seg = {
		.tuple = tpot_tuple_reverse(&flow->out),
		.seq = READ_ONCE(flow->ack),
		.ack = flow->source.isn + 1,
		.flags = TPOT_RST | TPOT_ACK,
	};
	struct sk_buff *skb = tpot_packet_build(&seg, NULL);

	if (!skb)
		return;

	set_bit(TPOT_FLOW_RESET, &flow->bits);
	tpot_flow_note(node, flow, TPOT_STAT_flows_cut);
	tpot_deliver_routed(node, skb, &seg.tuple);
}

/*
 * A proxy replies through the tunnel that it last heard from, and the receiver
 * of a download has nothing to say. A keepalive moves it, and draws a reply.
 */
static void nudge_flow(struct tpot_node *node, struct tpot_flow *flow)
{
	struct tpot_segment seg = {
		.tuple = flow->out,
		.seq = READ_ONCE(flow->seq) - 1,
		.ack = READ_ONCE(flow->ack),
		.window = READ_ONCE(flow->window),
		.flags = TPOT_ACK,
	};
	struct sk_buff *skb = tpot_packet_build(&seg, NULL);

	if (skb)
		tpot_send_flow(node, flow, skb, &seg);
}

void tpot_source_tend(struct tpot_node *node, struct tpot_flow *flow)
{
	const struct tpot_path *path = flow->source.path;
	enum tpot_encap encap = tpot_path_encap(path, flow->alias_port);

	if (tpot_flow_is_closed(flow) ||
	    (encap == READ_ONCE(flow->source.encap_in) &&
	     READ_ONCE(path->mappings) == READ_ONCE(flow->source.mappings)))
		return;

	if (encap != TPOT_ENCAP_NONE)
		nudge_flow(node, flow);
	else if (!test_bit(TPOT_FLOW_HEARD, &flow->bits) &&
		 tpot_path_is_lost(path, flow->alias_port))
		cut_flow(node, flow);
}
