/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_PROXY_H
#define _TPOT_PROXY_H

#include "flow.h"
#include "handshake.h"

/*
 * The proxy role. All run under the RCU read lock. Those that return a number
 * give a netfilter verdict.
 */

/* A SYN for one of our ports has arrived: without the offer, it withdraws one. */
void tpot_proxy_withdraw(struct tpot_node *node, const struct sk_buff *skb,
			 const struct tpot_segment *seg);

/* A segment for one of our ports is about to be routed. Is this its last hook? */
void tpot_proxy_before_routing(struct tpot_node *node, struct sk_buff *skb,
			       bool is_last);

/* Could a segment without SYN, and without a tunnel, be for this proxy? */
static inline bool tpot_proxy_expects_bare(struct tpot_node *node)
{
	return READ_ONCE(node->serves_bare) ||
	       tpot_within(&node->taken_at, TPOT_HANDSHAKE_LIFE);
}

/* A SYN for one of our ports, or what may be bare, has passed the forward chain. */
unsigned int tpot_proxy_forward(struct tpot_node *node, struct sk_buff *skb,
				const struct tpot_segment *seg);

/* bridge.c: the same, for a frame that is leaving by a port of @bridge. */
unsigned int tpot_proxy_bridged(struct tpot_node *node, struct sk_buff *frame,
				struct net_device *bridge,
				const struct tpot_segment *seg);

/*
 * Is this host refusing the SYN that it is taking? The source must not hear of
 * that: its connection is to the origin.
 */
bool tpot_proxy_is_refusal(struct tpot_node *node, const struct sk_buff *skb,
			   bool v6);

/* This host is sending a SYN-ACK: adds the answer if we took the SYN. */
unsigned int tpot_proxy_synack(struct tpot_node *node, struct sk_buff *skb,
			       struct tpot_segment *seg);

/* A segment that came from a source, and what the proxy makes of it. */
struct tpot_claim {
	struct tpot_segment seg; /* as the proxy's socket knows it */
	struct tpot_ends ends;
	__be32 alias_addr; /* what the source calls itself, behind NAT */
	__be16 alias_port;
	struct tpot_flow *flow; /* in: the flow, if known; out: may be NULL */
	struct sock *sk; /* out: held */
};

/*
 * Finds the accepted connection, or the listener whose cookie it bears, that
 * the segment is for. Otherwise returns why not, having changed nothing.
 */
enum tpot_stat tpot_proxy_claim(struct tpot_node *node,
				struct tpot_claim *claim);

#endif /* _TPOT_PROXY_H */
