// SPDX-License-Identifier: GPL-2.0
/* Lets GRO merge the segments in a UDP tunnel, as it does those in IP-in-IP. */

#include <net/gro.h>

#include "tunnel.h"

/* Not skb->protocol, which may be a VLAN's. */
static __be16 inner_type(const struct sock *sk)
{
	return htons(sk->sk_family == AF_INET6 ? ETH_P_IPV6 : ETH_P_IP);
}

struct sk_buff *tpot_gro_receive(struct sock *sk, struct list_head *head,
				 struct sk_buff *skb)
{
	unsigned int offset = skb_gro_offset(skb);
	const struct packet_offload *inner;
	struct sk_buff *held, *done = NULL;
	const struct tpot_msg *msg;
	int flush = 1;

	msg = skb_gro_header(skb, offset + sizeof(*msg), offset);
	inner = gro_find_receive_by_type(inner_type(sk));
	if (!msg || msg->type != TPOT_MSG_DATA || !inner)
		goto out;

	list_for_each_entry(held, head, list) {
		if (NAPI_GRO_CB(held)->same_flow &&
		    memcmp(msg, held->data + offset, sizeof(*msg)))
			NAPI_GRO_CB(held)->same_flow = 0;
	}

	skb_gro_pull(skb, sizeof(*msg));
	skb_gro_postpull_rcsum(skb, msg, sizeof(*msg));
	done = call_gro_receive(inner->callbacks.gro_receive, head, skb);
	flush = 0;
out:
	skb_gro_flush_final(skb, done, flush);
	return done;
}

int tpot_gro_complete(struct sock *sk, struct sk_buff *skb, int offset)
{
	const struct packet_offload *inner =
		gro_find_complete_by_type(inner_type(sk));

	if (!inner)
		return -ENOENT;

	offset += sizeof(struct tpot_msg);
	skb_set_inner_mac_header(skb, offset);
	return inner->callbacks.gro_complete(skb, offset);
}
