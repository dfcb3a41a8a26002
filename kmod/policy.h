/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_POLICY_H
#define _TPOT_POLICY_H

#include "node.h"

/* Each takes a SYN that has been routed, and needs the RCU read lock. */

/*
 * Such a policy would refuse the unwrapped segments, which do not come by it.
 * One that belongs to an xfrm or vti device would not, and does not count.
 */
bool tpot_came_by_ipsec_policy(const struct sk_buff *skb);

/*
 * Does it leave by another way than this host's own packets to that origin? A
 * tunnel, or an agent's connection, has neither its source, its mark nor its ports.
 */
bool tpot_is_routed_by_policy(struct net *net, const struct sk_buff *skb,
			      const struct tpot_tuple *conn);

/*
 * Why a connection to that origin by @listener's owner would not leave as the SYN
 * does, or TPOT_STAT_NONE if it would.
 */
enum tpot_stat tpot_why_agent_differs(struct tpot_node *node,
				      const struct sk_buff *skb,
				      const struct tpot_tuple *conn,
				      struct sock *listener);

/*
 * Another host's SYN is being forwarded. If a rule or an IPsec policy here singles
 * it out, its offer is removed: a tunnel to a later proxy would be treated
 * differently. Returns a netfilter verdict.
 */
unsigned int tpot_policy_pass_offer(struct tpot_node *node, struct sk_buff *skb,
				    const struct tpot_segment *seg,
				    const struct tpot_options *opts);

#endif /* _TPOT_POLICY_H */
