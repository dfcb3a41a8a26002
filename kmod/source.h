/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_SOURCE_H
#define _TPOT_SOURCE_H

#include "flow.h"

/*
 * The source and gateway roles. All run under the RCU read lock. Those that
 * return a number give a netfilter verdict.
 */

/* A SYN is leaving: adds the offer if it should have one. */
unsigned int tpot_source_syn(struct tpot_node *node, struct sk_buff *skb,
			     struct tpot_segment *seg);

/* A SYN-ACK has arrived: passes, holds or refuses its answer. */
unsigned int tpot_source_synack(struct tpot_node *node, struct sk_buff *skb,
				const struct tpot_segment *seg);

/*
 * A segment of no flow is leaving. If it accepts an answer, returns the new
 * flow or ERR_PTR(-ENOMEM); otherwise NULL.
 */
struct tpot_flow *tpot_source_decide(struct tpot_node *node,
				     const struct tpot_segment *seg);

/* Moves a flow to the tunnel that now works, or resets it if none ever did. */
void tpot_source_tend(struct tpot_node *node, struct tpot_flow *flow);

/* Does @seg end the handshake of a new connection with @flow's tuple? */
static inline bool tpot_source_is_superseded(const struct tpot_flow *flow,
					     const struct tpot_segment *seg)
{
	return unlikely(test_bit(TPOT_FLOW_RIVAL_SYNACK, &flow->bits)) &&
	       seg->flags & TPOT_ACK &&
	       seg->ack == READ_ONCE(flow->source.rival_ack);
}

#endif /* _TPOT_SOURCE_H */
