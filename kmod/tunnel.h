/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_TUNNEL_H
#define _TPOT_TUNNEL_H

#include <net/ip6_route.h>
#include <net/route.h>

#include "flow.h"

/*
 * Every function here that takes a packet consumes it, wants skb->data at its
 * IP header, and needs the RCU read lock.
 */

/* send.c */
void tpot_send_flow(struct tpot_node *node, struct tpot_flow *flow,
		    struct sk_buff *skb, struct tpot_segment *seg);
void tpot_send_probe(struct tpot_node *node, const struct tpot_ends *ends,
		     const struct tpot_probe *probe);

/* Resets the connection that @cause, which came through @ends, belongs to. */
void tpot_send_reset(struct tpot_node *node, const struct tpot_ends *ends,
		     const struct tpot_segment *cause);

/* Sends, unwrapped, a copy of a packet that has been tracked and translated. */
void tpot_send_plain(struct tpot_node *node, struct sk_buff *skb,
		     const struct tpot_tuple *tuple, u32 mark);

/* receive.c. tpot_udp_open() replaces any open sockets, unless it fails. */
int tpot_ipip_register(void);
void tpot_ipip_unregister(void);
int tpot_udp_open(struct tpot_node *node, __be16 port,
		  struct netlink_ext_ack *extack);
void tpot_udp_close(struct tpot_node *node);

/* gro.c: the UDP tunnel's callbacks, which follow GRO's rules and not ours. */
struct sk_buff *tpot_gro_receive(struct sock *sk, struct list_head *head,
				 struct sk_buff *skb);
int tpot_gro_complete(struct sock *sk, struct sk_buff *skb, int offset);

/*
 * deliver.c: both pass a packet through the prerouting hooks. The first then
 * delivers it by the local route that it carries, and never forwards it. The
 * second treats it as having come from the direction of its source, and routes
 * it unless it carries a route. A result below 0 means that a hook dropped it.
 */
int tpot_deliver_local(struct tpot_node *node, struct sk_buff *skb);
void tpot_deliver_routed(struct tpot_node *node, struct sk_buff *skb,
			 const struct tpot_tuple *tuple);

/* Gives an arriving TCP packet its route, or fails. It does not consume it. */
int tpot_route_input(struct net *net, struct sk_buff *skb);

static inline bool tpot_route_is_local(const struct dst_entry *dst, bool v6)
{
	if (v6)
		return ((const struct rt6_info *)dst)->rt6i_flags & RTF_LOCAL;
	return ((const struct rtable *)dst)->rt_type == RTN_LOCAL;
}

#endif /* _TPOT_TUNNEL_H */
