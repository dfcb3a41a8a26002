// SPDX-License-Identifier: GPL-2.0
/* Makes a namespace's node when it gets a role, and frees it when it is idle. */

#include <net/dst_metadata.h>

#include "flow.h"
#include "handshake.h"
#include "memo.h"
#include "node.h"
#include "path.h"
#include "routes.h"
#include "tunnel.h"

#define RESETS_PER_SECOND 200
#define EVENTS_PER_SECOND 2000

static void limit_init(struct ratelimit_state *limit, int per_second)
{
	ratelimit_state_init(limit, HZ, per_second);
	ratelimit_set_flags(limit, RATELIMIT_MSG_ON_RELEASE); /* stay quiet */
}

static struct tpot_node *node_alloc(struct tpot_net *tn)
{
	struct tpot_node *node = kvzalloc(sizeof(*node), GFP_KERNEL_ACCOUNT);

	if (!node)
		return NULL;

	node->net = tn->net;
	node->tn = tn;
	node->stats = tn->stats;
	node->offered_at = jiffies - 3600 * HZ;
	node->taken_at = node->offered_at;
	node->cookie_at = node->offered_at;
	node->failed_at = node->offered_at;
	get_random_bytes(&node->secret, sizeof(node->secret));
	limit_init(&node->reset_limit, RESETS_PER_SECOND);
	limit_init(&node->event_limit, EVENTS_PER_SECOND);
	tpot_paths_init(node);

	node->no_demux =
		metadata_dst_alloc(0, METADATA_HW_PORT_MUX, GFP_KERNEL);
	if (!node->no_demux)
		goto free_node;
	if (tpot_handshakes_init(node))
		goto free_dst;
	if (tpot_routes_init(node))
		goto free_handshakes;
	if (tpot_flows_init(node))
		goto free_routes;
	return node;

free_routes:
	tpot_routes_free(node);
free_handshakes:
	tpot_handshakes_free(node);
free_dst:
	dst_release(&node->no_demux->dst);
free_node:
	kvfree(node);
	return NULL;
}

/* The hooks are gone, and tn->node does not point here. */
static void node_free(struct tpot_node *node)
{
	tpot_udp_close(node);
	synchronize_net();

	tpot_paths_stop(node);
	tpot_flows_free(node);
	tpot_paths_free(node);
	tpot_routes_free(node);
	tpot_handshakes_free(node);
	dst_release(&node->no_demux->dst);
	kfree(rcu_dereference_protected(node->config, true));
	kvfree(node);
}

static __be16 udp_port(const struct tpot_config *config)
{
	return htons(config->key[TPOT_A_CONFIG_UDP_PORT].number ?:
								  TPOT_UDP_PORT);
}

static void node_set_config(struct tpot_node *node,
			    const struct tpot_config *config)
{
	struct tpot_config *new, *old;

	/* A dead owner's settings must go, whatever the memory pressure. */
	new = kmemdup(config, sizeof(*config), GFP_KERNEL | __GFP_NOFAIL);
	old = rcu_replace_pointer(node->config, new,
				  lockdep_is_held(&node->tn->lock));
	if (old)
		kfree_rcu(old, rcu);

	if (tpot_config_is_source(config))
		WRITE_ONCE(node->is_source, true);
	if (config->key[TPOT_A_CONFIG_GATEWAY].list)
		WRITE_ONCE(node->is_gateway, true);

	/* What failed under the old settings may work under these. */
	tpot_memo_flush(node);
}

static int node_create(struct tpot_net *tn, const struct tpot_config *config,
		       struct netlink_ext_ack *extack)
{
	struct tpot_node *node = node_alloc(tn);
	int err;

	if (!node)
		return -ENOMEM;

	node_set_config(node, config);
	err = tpot_udp_open(node, udp_port(config), extack);
	if (!err)
		err = tpot_hooks_register(node, config);
	if (err) {
		node_free(node);
		return err;
	}

	rcu_assign_pointer(tn->node, node);
	tpot_expire_soon(tn);
	return 0;
}

int tpot_node_configure(struct tpot_net *tn, const struct tpot_config *config,
			bool must, struct netlink_ext_ack *extack)
{
	struct tpot_node *node = tpot_node_locked(tn);
	int err;

	if (!node && tpot_config_has_role(config))
		return node_create(tn, config, extack);
	if (!node)
		return 0;

	err = tpot_hooks_register(node, config);
	if (!err && udp_port(config) != node->udp_port)
		err = tpot_udp_open(node, udp_port(config), extack);
	if (err && !must)
		return err;
	node_set_config(node, config);
	tpot_node_retire_if_idle(tn);
	return err;
}

void tpot_node_destroy(struct tpot_net *tn)
{
	struct tpot_node *node = tpot_node_locked(tn);

	if (!node)
		return;

	/*
	 * Stop unwrapping first: unregistering then flushes from netfilter's
	 * queues every packet that would return to our code.
	 */
	RCU_INIT_POINTER(tn->node, NULL);
	tpot_udp_close(node);
	synchronize_net();
	tpot_hooks_unregister(node);
	node_free(node);
}

void tpot_node_retire_if_idle(struct tpot_net *tn)
{
	struct tpot_node *node = tpot_node_locked(tn);
	const struct tpot_config *config;

	if (!node || atomic_read(&tn->dumps) || tpot_flows_count(node))
		return;

	config = rcu_dereference_protected(node->config,
					   lockdep_is_held(&tn->lock));
	if (!tpot_config_has_role(config))
		tpot_node_destroy(tn);
}
