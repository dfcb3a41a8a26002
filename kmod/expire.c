// SPDX-License-Identifier: GPL-2.0
/* The sweep over all flows: forgets those that ended, and tends the rest. */

#include <linux/rhashtable.h>

#include "compat.h"
#include "flow.h"
#include "socket.h"
#include "source.h"

#define SWEEP_PERIOD (2 * HZ)
#define SWEEP_BATCH 256

/* With a socket to ask: how soon after the close, and how often when idle. */
#define SOCKET_LINGER (2 * HZ)
#define SOCKET_RECHECK (30 * HZ)

/* Without one. An idle connection gets what RFC 5382 asks of a NAT. */
#define CLOSED_LINGER (30 * HZ)
#define IDLE_LIMIT (124 * 60 * HZ)

static bool socket_is_gone(struct tpot_node *node, struct tpot_flow *flow)
{
	struct tpot_tuple in = tpot_tuple_reverse(&flow->out);
	struct sock *sk = tpot_socket_find(node->net, &in);
	bool gone;

	flow->checked = jiffies;
	if (!sk)
		return true;

	/* An orphan that still awaits the other FIN is in this state too. */
	gone = READ_ONCE(sk->sk_state) == TCP_TIME_WAIT &&
	       tpot_flow_is_closed(flow);
	sock_gen_put(sk);
	return gone;
}

static bool has_ended(struct tpot_node *node, struct tpot_flow *flow)
{
	bool closed = tpot_flow_is_closed(flow);

	if (!flow->has_socket)
		return !tpot_within(&flow->seen,
				    closed ? CLOSED_LINGER : IDLE_LIMIT);

	if (tpot_within(&flow->seen, closed ? SOCKET_LINGER : SOCKET_RECHECK) ||
	    (!closed && tpot_within(&flow->checked, SOCKET_RECHECK)))
		return false;
	return socket_is_gone(node, flow);
}

/* Returns false once the walk has ended. */
static bool sweep_some(struct tpot_node *node, struct rhashtable_iter *iter)
{
	struct tpot_flow *flow;
	int i;

	for (i = 0; i < SWEEP_BATCH; i++) {
		flow = rhashtable_walk_next(iter);
		if (!flow)
			return false;
		if (IS_ERR(flow))
			continue; /* resized: some flows will be seen twice */

		if (has_ended(node, flow))
			tpot_flow_remove(node, flow);
		else if (flow->role != TPOT_ROLE_PROXY)
			tpot_source_tend(node, flow);
	}
	return true;
}

static void sweep(struct tpot_node *node)
{
	struct rhashtable_iter iter;
	bool more;

	rhashtable_walk_enter(&node->flows, &iter);
	do {
		rhashtable_walk_start(&iter);
		local_bh_disable();
		more = sweep_some(node, &iter);
		local_bh_enable();
		rhashtable_walk_stop(&iter);
		cond_resched();
	} while (more);
	rhashtable_walk_exit(&iter);
}

void tpot_expire_work(struct work_struct *work)
{
	struct tpot_net *tn = container_of(work, struct tpot_net, expire.work);
	struct tpot_node *node;

	mutex_lock(&tn->lock);
	node = tpot_node_locked(tn);
	if (node) {
		sweep(node);
		queue_delayed_work(system_dfl_wq, &tn->expire, SWEEP_PERIOD);
		tpot_node_retire_if_idle(tn);
	}
	mutex_unlock(&tn->lock);
}

void tpot_expire_soon(struct tpot_net *tn)
{
	mod_delayed_work(system_dfl_wq, &tn->expire, 0);
}
