/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_NODE_H
#define _TPOT_NODE_H

#include <linux/hashtable.h>
#include <linux/netfilter.h>
#include <linux/rhashtable-types.h>
#include <linux/siphash.h>
#include <linux/workqueue.h>
#include <net/netns/generic.h>

#include "config.h"
#include "stats.h"

#define TPOT_HOOK_COUNT 9
#define TPOT_MEMO_SLOTS 2048

/* What every namespace has, whether or not it takes part. */
struct tpot_net {
	struct net *net;
	struct tpot_node __rcu *node;
	struct tpot_stats __percpu *stats;
	unsigned long heartbeat; /* when the owner last spoke */
	struct delayed_work expire;

	/* Guards the rest, and the making and freeing of the node. */
	struct mutex lock;
	struct tpot_config lasting; /* set by anyone but the owner */
	struct tpot_config owned; /* overrides it until the owner goes */
	u32 owner; /* a netlink port, or 0 */
	atomic_t dumps; /* flow dumps under way; they pin the node */
};

#define TPOT_PORT_BITS 1024

static inline unsigned int tpot_port_bit(__be16 port)
{
	return ntohs(port) % TPOT_PORT_BITS;
}

/* What a namespace has while it has a role, or flows left from one. */
struct tpot_node {
	struct net *net;
	struct tpot_net *tn;
	struct tpot_stats __percpu *stats;
	struct tpot_config __rcu *config; /* in force; borrows its lists */
	/* Stay true once set: flows outlive the config that made them. */
	bool is_source;
	bool is_gateway;
	bool serves_bare;
	bool takes_tracked; /* a taken SYN has had a conntrack entry */
	__be16 udp_port;
	siphash_key_t secret;
	struct tpot_bucket *handshakes;
	struct tpot_routes *routes;
	struct metadata_dst *no_demux;
	struct socket *udp[2];
	/* Set for each port that an offer was ever made to, and some others. */
	DECLARE_BITMAP(offered_ports, TPOT_PORT_BITS);
	struct nf_hook_ops hooks[TPOT_HOOK_COUNT];
	unsigned int hook_count;

	/* When an offer was last made, a SYN taken, a cookie sent, a memo added. */
	unsigned long offered_at ____cacheline_aligned_in_smp;
	unsigned long taken_at;
	unsigned long cookie_at;
	unsigned long failed_at;
	struct ratelimit_state reset_limit;
	struct ratelimit_state event_limit;

	struct rhashtable flows ____cacheline_aligned_in_smp;

	spinlock_t paths_lock; /* guards changes to paths and path_count */
	unsigned int path_count;
	DECLARE_HASHTABLE(paths, 8);
	struct delayed_work probe;

	struct tpot_memo {
		u32 tag;
		u32 until;
	} memos[TPOT_MEMO_SLOTS];
};

extern unsigned int tpot_net_id;

static inline struct tpot_net *tpot_net(const struct net *net)
{
	return net_generic(net, tpot_net_id);
}

static inline struct tpot_node *tpot_node_locked(struct tpot_net *tn)
{
	return rcu_dereference_protected(tn->node, lockdep_is_held(&tn->lock));
}

static inline const struct tpot_config *tpot_config(struct tpot_node *node)
{
	return rcu_dereference(node->config);
}

static inline void tpot_count(struct tpot_node *node, enum tpot_stat stat)
{
	this_cpu_inc(node->stats->count[stat]);
}

/* A hash that an outsider can't predict. @data needs no alignment. */
static inline u64 tpot_hash(const struct tpot_node *node, const void *data,
			    size_t len)
{
	return __siphash_unaligned(data, len, &node->secret);
}

/* Timestamps that many processors keep: written only when they change. */
static inline void tpot_stamp(unsigned long *stamp)
{
	unsigned long now = jiffies;

	if (READ_ONCE(*stamp) != now)
		WRITE_ONCE(*stamp, now);
}

static inline bool tpot_within(const unsigned long *stamp, unsigned long span)
{
	unsigned long then = READ_ONCE(*stamp);

	return jiffies - then < span;
}

static inline bool tpot_is_stalled(const struct tpot_net *tn,
				   const struct tpot_config *config)
{
	u32 ms = config->key[TPOT_A_CONFIG_HEARTBEAT].number;

	return ms && !tpot_within(&tn->heartbeat, msecs_to_jiffies(ms));
}

/*
 * These need tn->lock. tpot_node_configure() puts @config in force, making the
 * node if it gives a role; if that fails nothing has changed. With @must it
 * is in force even then, with the old hooks or UDP port.
 */
int tpot_node_configure(struct tpot_net *tn, const struct tpot_config *config,
			bool must, struct netlink_ext_ack *extack);
void tpot_node_retire_if_idle(struct tpot_net *tn);
void tpot_node_destroy(struct tpot_net *tn);

/* hooks.c. Adds those that @config needs; they stay for as long as the node. */
int tpot_hooks_register(struct tpot_node *node,
			const struct tpot_config *config);
void tpot_hooks_unregister(struct tpot_node *node);

#endif /* _TPOT_NODE_H */
