// SPDX-License-Identifier: GPL-2.0
/* The table of tunnelled connections. */

#include <linux/jhash.h>
#include <linux/module.h>
#include <linux/rhashtable.h>
#include <net/tcp.h>

#include "flow.h"
#include "path.h"

/* How far past our last ACK a FIN or RST may be, and still be believed. */
#define CLOSE_WINDOW (32 << 20)

static unsigned int max_flows __read_mostly = 1 << 20;
module_param(max_flows, uint, 0644);
MODULE_PARM_DESC(max_flows, "Most flows in one namespace (default 1048576)");

static struct kmem_cache *flow_cache __read_mostly;

static u32 flow_hash(const void *key, u32 len, u32 seed)
{
	const struct tpot_tuple *t = key;

	if (t->v6)
		return jhash2(key, offsetof(struct tpot_tuple, v6) / 4, seed);
	return jhash_3words((__force u32)t->saddr.word[0],
			    (__force u32)t->daddr.word[0],
			    (__force u32)t->sport << 16 | (__force u32)t->dport,
			    seed);
}

static int flow_compare(struct rhashtable_compare_arg *arg, const void *object)
{
	const struct tpot_flow *flow = object;

	return !tpot_tuple_equal(arg->key, &flow->out);
}

static const struct rhashtable_params flow_params = {
	.head_offset = offsetof(struct tpot_flow, node),
	.key_offset = offsetof(struct tpot_flow, out),
	.key_len = sizeof(struct tpot_tuple),
	.hashfn = flow_hash,
	.obj_cmpfn = flow_compare,
	.min_size = 1024,
	.automatic_shrinking = true,
};

int tpot_flow_cache_create(void)
{
	flow_cache = KMEM_CACHE(tpot_flow, SLAB_HWCACHE_ALIGN);
	return flow_cache ? 0 : -ENOMEM;
}

void tpot_flow_cache_destroy(void)
{
	rcu_barrier();
	kmem_cache_destroy(flow_cache);
}

static void flow_free_rcu(struct rcu_head *rcu)
{
	kmem_cache_free(flow_cache, container_of(rcu, struct tpot_flow, rcu));
}

/* A path outlives its last hold by a grace period, so readers stay safe. */
static void flow_release(void *object, void *unused)
{
	struct tpot_flow *flow = object;

	if (flow->role != TPOT_ROLE_PROXY)
		tpot_path_put(flow->source.path);
	call_rcu(&flow->rcu, flow_free_rcu);
	module_put(THIS_MODULE);
}

int tpot_flows_init(struct tpot_node *node)
{
	return rhashtable_init(&node->flows, &flow_params);
}

void tpot_flows_free(struct tpot_node *node)
{
	rhashtable_free_and_destroy(&node->flows, flow_release, NULL);
}

bool tpot_flows_have_room(const struct tpot_node *node)
{
	unsigned int most = READ_ONCE(max_flows);

	return tpot_flows_count(node) < most - most / 16;
}

struct tpot_flow *tpot_flow_find(struct tpot_node *node,
				 const struct tpot_tuple *out)
{
	return rhashtable_lookup(&node->flows, out, flow_params);
}

struct tpot_flow *tpot_flow_alloc(struct tpot_node *node,
				  const struct tpot_tuple *out,
				  enum tpot_role role)
{
	struct tpot_flow *flow;

	if (tpot_flows_count(node) >= READ_ONCE(max_flows))
		return NULL;
	flow = kmem_cache_zalloc(flow_cache, GFP_ATOMIC | __GFP_NOWARN);
	if (!flow)
		return NULL;
	/* Unloading would break its connection. */
	if (!try_module_get(THIS_MODULE)) {
		kmem_cache_free(flow_cache, flow);
		return NULL;
	}

	flow->out = *out;
	flow->role = role;
	flow->lane = 1 + (flow_hash(out, 0, 0) >> (32 - TPOT_LANE_BITS));
	flow->born = jiffies;
	flow->seen = flow->born;
	flow->checked = flow->born;
	if (role == TPOT_ROLE_PROXY)
		seqlock_init(&flow->proxy.lock);
	return flow;
}

struct tpot_flow *tpot_flow_insert(struct tpot_node *node,
				   struct tpot_flow *flow)
{
	enum tpot_role role = flow->role;
	struct tpot_flow *old;

	old = rhashtable_lookup_get_insert_fast(&node->flows, &flow->node,
						flow_params);
	if (!old) {
		tpot_flow_note(node, flow, TPOT_STAT_flows_opened);
		return flow;
	}

	flow_release(flow, NULL);
	return !IS_ERR(old) && old->role == role ? old : NULL;
}

void tpot_flow_remove(struct tpot_node *node, struct tpot_flow *flow)
{
	if (rhashtable_remove_fast(&node->flows, &flow->node, flow_params))
		return; /* another processor did */

	tpot_flow_note(node, flow, TPOT_STAT_flows_closed);
	flow_release(flow, NULL);
}

void tpot_flow_ends(struct tpot_node *node, struct tpot_flow *flow,
		    struct tpot_ends *ends)
{
	enum tpot_encap encap;
	unsigned int seq;

	if (flow->role == TPOT_ROLE_PROXY) {
		do {
			seq = read_seqbegin(&flow->proxy.lock);
			*ends = flow->proxy.ends;
		} while (read_seqretry(&flow->proxy.lock, seq));
		return;
	}

	/* While nothing works, keep to what last did. */
	encap = tpot_path_encap(flow->source.path, flow->alias_port);
	if (encap == TPOT_ENCAP_NONE)
		encap = READ_ONCE(flow->source.encap_out);
	else
		WRITE_ONCE(flow->source.encap_out, encap);
	tpot_path_ends(node, flow->source.path, encap, ends);
	if (ends->port && !flow->alias_port &&
	    tpot_path_spreads(flow->source.path))
		ends->port = 0;
}

static void flow_account(struct tpot_flow *flow, const struct sk_buff *skb)
{
	atomic64_add(skb_shinfo(skb)->gso_segs ?: 1, &flow->packets);
	atomic64_add(skb->len, &flow->bytes);
	tpot_stamp(&flow->seen);
}

void tpot_flow_sent(struct tpot_flow *flow, const struct sk_buff *skb,
		    const struct tpot_segment *seg)
{
	u32 end = seg->seq + seg->payload + !!(seg->flags & TPOT_FIN);

	flow_account(flow, skb);
	if (unlikely(seg->flags & TPOT_RST)) {
		set_bit(TPOT_FLOW_RESET, &flow->bits);
		return;
	}

	/* Our end is still talking, so it did not believe that reset. */
	if (unlikely(test_bit(TPOT_FLOW_RESET, &flow->bits)))
		clear_bit(TPOT_FLOW_RESET, &flow->bits);
	if (unlikely(seg->flags & TPOT_FIN))
		set_bit(TPOT_FLOW_FIN_OUT, &flow->bits);

	if (after(end, READ_ONCE(flow->seq)))
		WRITE_ONCE(flow->seq, end);
	WRITE_ONCE(flow->ack, seg->ack);
	WRITE_ONCE(flow->window, seg->window);
}

void tpot_flow_received(struct tpot_flow *flow, const struct sk_buff *skb,
			const struct tpot_segment *seg)
{
	flow_account(flow, skb);
	if (unlikely(!test_bit(TPOT_FLOW_HEARD, &flow->bits)))
		set_bit(TPOT_FLOW_HEARD, &flow->bits);

	if (likely(!(seg->flags & (TPOT_FIN | TPOT_RST))) ||
	    seg->seq + seg->payload - READ_ONCE(flow->ack) > CLOSE_WINDOW)
		return;
	set_bit(seg->flags & TPOT_RST ? TPOT_FLOW_RESET : TPOT_FLOW_FIN_IN,
		&flow->bits);
}

void tpot_flow_note(struct tpot_node *node, struct tpot_flow *flow,
		    enum tpot_stat stat)
{
	struct tpot_tuple conn = tpot_flow_conn(flow);
	struct tpot_ends ends;

	tpot_flow_ends(node, flow, &ends);
	tpot_note(node, stat, &conn,
		  flow->role == TPOT_ROLE_PROXY ? &ends.local : &ends.remote,
		  conn.v6);
}
