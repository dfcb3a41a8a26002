/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_STATS_H
#define _TPOT_STATS_H

#include "wire.h"

/* clang-format off */
#define TPOT_STATS(X) \
	X(offers, "SYNs sent with the offer") \
	X(answers, "SYN-ACKs with an answer passed on to TCP") \
	X(answers_held, "SYN-ACKs held while a tunnel was probed") \
	X(taken, "SYNs handed to the listener") \
	X(flows_opened, "Flows opened") \
	X(flows_closed, "Flows forgotten") \
	X(flows_moved, "Flows whose replies followed the source to a new tunnel") \
	X(wrapped, "Packets sent into a tunnel") \
	X(unwrapped, "Packets received from a tunnel") \
	X(cookies, "Flows opened by a SYN cookie") \
	X(recut, "Packets cut into smaller segments to fit a tunnel") \
	X(icmp_too_big, "Senders told to use smaller packets") \
	X(probes, "Probes sent") \
	X(probe_replies, "Probes answered") \
	X(ipip_up, "Times IP-in-IP was found to reach a proxy") \
	X(ipip_down, "Times IP-in-IP stopped reaching a proxy") \
	X(udp_up, "Times UDP was found to reach a proxy") \
	X(udp_down, "Times UDP stopped reaching a proxy") \
	X(spread_up, "Times UDP was found to pass from any port") \
	X(spread_down, "Times UDP went back to one port") \
	X(resets, "Resets sent for wrapped packets of no connection") \
	X(offer_echoed, "SYN-ACKs that echoed the offer") \
	X(answer_bad_ack, "Answers ignored for a wrong acknowledgement") \
	X(malformed_option, "SYNs and SYN-ACKs with malformed options") \
	X(plain_bypass, "SYNs not offered: the origin is in bypass") \
	X(plain_no_room, "SYNs not offered: no room for the option") \
	X(plain_unsuitable, "SYNs not offered: data, a signature, IPsec, a VRF, a bound device or a helper") \
	X(plain_policy, "SYNs not offered: a routing rule sends them another way") \
	X(plain_busy, "SYNs not offered: too many handshakes or flows") \
	X(plain_unanswered, "SYNs sent again without the offer, which got no reply") \
	X(plain_remembered, "SYNs not offered: it failed lately toward that origin") \
	X(plain_not_peer, "Answers refused: the proxy's address is not allowed") \
	X(plain_other_link, "Answers refused: the tunnel would leave by another link") \
	X(plain_no_tunnel, "Answers refused: no tunnel reaches the proxy") \
	X(pass_invisible, "Offers forwarded: invisible is on") \
	X(pass_stalled, "Offers forwarded: the agent's heartbeat is overdue") \
	X(pass_bypass, "Offers forwarded: the origin is in bypass") \
	X(pass_private, "Offers forwarded: the origin is private or on-link, and not listed") \
	X(pass_not_peer, "Offers forwarded: the source is not a peer") \
	X(pass_unsuitable, "Offers forwarded: data, a signature, IPsec or a VRF") \
	X(pass_policy, "Offers forwarded: a routing rule sends them another way") \
	X(pass_output, "Offers forwarded: the output chain would stop the agent's own connection") \
	X(pass_rewritten, "Offers forwarded: rewritten in a way a tunnel can't follow") \
	X(pass_remembered, "Offers forwarded: taking one from that source failed lately") \
	X(pass_no_listener, "Offers forwarded: there is no transparent listener") \
	X(pass_queue_full, "Offers forwarded: the listener's queue is full") \
	X(pass_no_address, "Offers forwarded: no local address to name") \
	X(pass_busy, "Offers forwarded: too many flows") \
	X(pass_in_use, "Offers forwarded: another connection has those ports") \
	X(offers_removed, "Offers removed from forwarded SYNs: a routing rule or IPsec singles them out") \
	X(answer_stripped, "Flows served without a tunnel: the answer was stripped") \
	X(input_refused, "Taken SYNs that the input chain refused") \
	X(flows_cut, "Flows reset because their tunnel never carried a packet") \
	X(drop_late_answer, "SYN-ACKs dropped: another had already decided") \
	X(drop_late_syn, "SYNs dropped: their flow was already open") \
	X(drop_no_room, "SYN-ACKs dropped: no room for the answer") \
	X(drop_checksum, "Packets dropped for a bad checksum") \
	X(drop_malformed, "Tunnel packets dropped for a malformed header") \
	X(drop_syn, "Wrapped SYNs dropped") \
	X(drop_no_flow, "Wrapped packets dropped: no such connection") \
	X(drop_not_peer, "Tunnel packets dropped: the sender is not a peer") \
	X(drop_wrong_tunnel, "Wrapped packets dropped: not from the flow's tunnel") \
	X(drop_probe, "Probes and replies dropped: translated, or not asked for") \
	X(drop_ecn, "Wrapped packets dropped: congestion mark without ECN") \
	X(drop_conntrack, "Packets dropped: connection tracking refused a new entry") \
	X(drop_no_route, "Packets dropped: no route") \
	X(drop_too_big, "Packets dropped: the path's MTU is too small") \
	X(drop_no_memory, "Packets dropped: out of memory, or too many flows")

enum tpot_stat {
#define TPOT_STAT_ID(name, help) TPOT_STAT_##name,
	TPOT_STATS(TPOT_STAT_ID)
	TPOT_STAT_COUNT,
	/* Returned by checks that give their reason as a counter. */
	TPOT_STAT_NONE = TPOT_STAT_COUNT
};

/* clang-format on */

struct tpot_stats {
	unsigned long count[TPOT_STAT_COUNT];
};

struct tpot_stat_info {
	const char *name;
	const char *help;
};

extern const struct tpot_stat_info tpot_stat_info[TPOT_STAT_COUNT];

struct sk_buff;
struct tpot_node;

/*
 * Counts @stat, and shows it to tracers and monitors. @conn runs from the
 * source to the origin. Either it or @proxy may be NULL, but not both.
 */
void tpot_note(struct tpot_node *node, enum tpot_stat stat,
	       const struct tpot_tuple *conn, const struct tpot_ip *proxy,
	       bool v6);

/* Frees @skb, and counts why. */
void tpot_drop(struct tpot_node *node, struct sk_buff *skb, enum tpot_stat why);

static inline void tpot_note_conn(struct tpot_node *node, enum tpot_stat stat,
				  const struct tpot_tuple *conn)
{
	tpot_note(node, stat, conn, NULL, conn->v6);
}

#endif /* _TPOT_STATS_H */
