/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_FLOW_H
#define _TPOT_FLOW_H

#include <linux/seqlock.h>

#include "node.h"

enum tpot_flow_bit {
	TPOT_FLOW_HEARD, /* a packet has come out of the tunnel */
	TPOT_FLOW_FIN_OUT,
	TPOT_FLOW_FIN_IN,
	TPOT_FLOW_RESET,
	TPOT_FLOW_RIVAL_SYN, /* a gateway has forwarded a SYN with its tuple */
	TPOT_FLOW_RIVAL_SYNACK, /* and the answer to that */
};

/*
 * A connection that has been taken. It is made when the handshake's last ACK is
 * seen, never by a SYN, and is read under RCU.
 */
struct tpot_flow {
	struct rhash_head node;
	struct tpot_tuple out; /* of the packets that we wrap */
	u8 role;
	bool has_socket; /* so the socket table knows when it ends */

	/* The source's other name, behind NAT; the port is 0 otherwise. */
	__be16 alias_port;
	__be32 alias_addr;

	union {
		struct {
			struct tpot_path *path; /* held */
			u32 isn;
			u32 proxy_isn;
			u32 rival_seq; /* of the ACK that would end that handshake */
			u32 rival_ack;
			u8 encap_out; /* last used each way */
			u8 encap_in;
			u8 mappings; /* the path's, when last heard from */
		} source;
		struct {
			seqlock_t lock;
			struct tpot_ends ends; /* where replies go */
		} proxy;
	};

	/* From the packets that we wrap: enough to speak for their sender. */
	u32 seq;
	u32 ack;
	u16 window;

	u8 lane;

	unsigned long bits;
	unsigned long born;
	unsigned long seen;
	unsigned long checked; /* when expiry last asked the socket table */
	atomic64_t packets;
	atomic64_t bytes;
	struct rcu_head rcu;
};

int tpot_flow_cache_create(void);
void tpot_flow_cache_destroy(void);
int tpot_flows_init(struct tpot_node *node);
void tpot_flows_free(struct tpot_node *node);

static inline unsigned int tpot_flows_count(const struct tpot_node *node)
{
	return atomic_read(&node->flows.nelems);
}

/* True while handshakes already under way can still be sure of a place. */
bool tpot_flows_have_room(const struct tpot_node *node);

/* The rest need the RCU read lock. */
struct tpot_flow *tpot_flow_find(struct tpot_node *node,
				 const struct tpot_tuple *out);

/* Returns a flow for the caller to finish and insert, or NULL. */
struct tpot_flow *tpot_flow_alloc(struct tpot_node *node,
				  const struct tpot_tuple *out,
				  enum tpot_role role);

/* Consumes @flow. Returns it, or one that got there first, or NULL. */
struct tpot_flow *tpot_flow_insert(struct tpot_node *node,
				   struct tpot_flow *flow);
void tpot_flow_remove(struct tpot_node *node, struct tpot_flow *flow);

/* The tunnel that the flow's packets take now. */
void tpot_flow_ends(struct tpot_node *node, struct tpot_flow *flow,
		    struct tpot_ends *ends);

void tpot_flow_sent(struct tpot_flow *flow, const struct sk_buff *skb,
		    const struct tpot_segment *seg);
void tpot_flow_received(struct tpot_flow *flow, const struct sk_buff *skb,
			const struct tpot_segment *seg);
void tpot_flow_note(struct tpot_node *node, struct tpot_flow *flow,
		    enum tpot_stat stat);

/* From the source to the origin, whichever end we are. */
static inline struct tpot_tuple tpot_flow_conn(const struct tpot_flow *flow)
{
	if (flow->role == TPOT_ROLE_PROXY)
		return tpot_tuple_reverse(&flow->out);
	return flow->out;
}

static inline bool tpot_flow_is_closed(const struct tpot_flow *flow)
{
	return test_bit(TPOT_FLOW_RESET, &flow->bits) ||
	       (test_bit(TPOT_FLOW_FIN_OUT, &flow->bits) &&
		test_bit(TPOT_FLOW_FIN_IN, &flow->bits));
}

/* expire.c */
void tpot_expire_work(struct work_struct *work);
void tpot_expire_soon(struct tpot_net *tn);

#endif /* _TPOT_FLOW_H */
