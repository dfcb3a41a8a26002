// SPDX-License-Identifier: GPL-2.0
/*
 * A source's probes of its proxies. They find which tunnels work before a flow
 * depends on one, notice when one stops, and keep NAT and firewall state alive.
 */

#include "compat.h"
#include "flow.h"
#include "memo.h"
#include "path.h"
#include "tunnel.h"

#define MAX_PATHS 4096
#define MAX_HELD 256

#define PROBE_URGENT (HZ / 5) /* plus a round trip, while an answer is due */
#define PROBE_BUSY HZ /* while flows depend on it */
#define PROBE_IDLE (10 * HZ)
#define DOWN_AFTER (5 * HZ / 4) /* plus two round trips */
#define LOST_AFTER (4 * HZ) /* likewise */
#define REFUSE_FOR (30 * HZ)
#define FORGET_AFTER (600 * HZ)
#define FORGET_SILENT_AFTER (60 * HZ)

struct held_cb {
	unsigned long deadline;
};

#define HELD_CB(skb) ((struct held_cb *)(skb)->cb)

static u32 path_key(const struct tpot_node *node, const struct tpot_ends *ends)
{
	if (!ends->v6)
		return siphash_1u32((__force u32)ends->remote.word[0],
				    &node->secret);
	return tpot_hash(node, &ends->remote, sizeof(ends->remote));
}

static struct tpot_path *path_find(struct tpot_node *node,
				   const struct tpot_ends *ends)
{
	u32 key = path_key(node, ends);
	struct tpot_path *path;

	hash_for_each_possible_rcu(node->paths, path, node, key) {
		if (tpot_path_has_ends(path, ends))
			return path;
	}
	return NULL;
}

static struct tpot_path *path_hold(struct tpot_node *node,
				   const struct tpot_ends *ends)
{
	struct tpot_path *path = path_find(node, ends);

	return path && refcount_inc_not_zero(&path->holds) ? path : NULL;
}

static struct tpot_path *path_alloc(const struct tpot_ends *ends)
{
	struct tpot_path *path = kzalloc(sizeof(*path), GFP_ATOMIC);
	int kind;

	if (!path)
		return NULL;

	path->local = ends->local;
	path->proxy = ends->remote;
	path->v6 = ends->v6;
	get_random_bytes(path->nonce, sizeof(path->nonce));
	path->clock_offset = get_random_u32();
	path->born = jiffies;
	path->used = path->born;
	for (kind = 0; kind < TPOT_TUNNEL_KINDS; kind++)
		path->tunnel[kind].probed = path->born - PROBE_IDLE;
	refcount_set(&path->holds, 2);
	spin_lock_init(&path->lock);
	__skb_queue_head_init(&path->held);
	return path;
}

struct tpot_path *tpot_path_open(struct tpot_node *node,
				 const struct tpot_ends *ends)
{
	struct tpot_path *path = path_hold(node, ends);

	if (path)
		return path;

	spin_lock_bh(&node->paths_lock);
	path = path_hold(node, ends);
	if (!path && node->path_count < MAX_PATHS) {
		path = path_alloc(ends);
		if (path) {
			hash_add_rcu(node->paths, &path->node,
				     path_key(node, ends));
			node->path_count++;
		}
	}
	spin_unlock_bh(&node->paths_lock);
	return path;
}

/* Only the table holds the path. Readers may still be looking at it. */
static void path_unlink(struct tpot_node *node, struct tpot_path *path)
{
	hash_del_rcu(&path->node);
	node->path_count--;
	__skb_queue_purge(&path->held);
	kfree_rcu(path, rcu);
}

static bool path_meets(const struct tpot_path *path,
		       const struct tpot_need *need)
{
	enum tpot_encap encap = tpot_path_encap(path, need->nat);

	if (encap == TPOT_ENCAP_NONE)
		return false;
	return !need->fresh ||
	       time_after_eq(path->tunnel[encap].proven, need->since);
}

static void path_probe_now(struct tpot_node *node)
{
	mod_delayed_work(system_percpu_wq, &node->probe, 0);
}

static enum tpot_verdict path_judge(struct tpot_path *path,
				    const struct tpot_need *need)
{
	if (path_meets(path, need))
		return TPOT_PATH_WORKS;
	if (path->is_refused && tpot_within(&path->refused, REFUSE_FOR))
		return TPOT_PATH_FAILS;
	if (time_is_before_eq_jiffies(need->deadline)) {
		path->is_refused = true;
		path->refused = jiffies;
		return TPOT_PATH_FAILS;
	}
	return skb_queue_len(&path->held) < MAX_HELD ? TPOT_PATH_HELD :
						       TPOT_PATH_FAILS;
}

enum tpot_verdict tpot_path_admit(struct tpot_node *node,
				  struct tpot_path *path,
				  const struct tpot_need *need,
				  struct sk_buff *synack)
{
	enum tpot_verdict verdict;
	bool was_idle;
	int kind;

	spin_lock_bh(&path->lock);
	was_idle = !tpot_within(&path->used, PROBE_BUSY);
	path->used = jiffies;

	verdict = path_judge(path, need);
	if (verdict == TPOT_PATH_HELD) {
		/* The queue must not pin a device, a route or a socket. */
		synack->skb_iif = synack->dev->ifindex;
		synack->dev = NULL;
		skb_orphan(synack);
		skb_dst_drop(synack);
		HELD_CB(synack)->deadline = need->deadline;
		__skb_queue_tail(&path->held, synack);

		for (kind = 0; kind < TPOT_TUNNEL_KINDS; kind++) {
			struct tpot_tunnel *tunnel = &path->tunnel[kind];

			if (time_before(tunnel->probed, need->since))
				tunnel->probed = jiffies - PROBE_IDLE;
		}
	}
	spin_unlock_bh(&path->lock);

	if (verdict == TPOT_PATH_HELD || was_idle)
		path_probe_now(node);
	return verdict;
}

static void receive_again(struct tpot_node *node, struct sk_buff_head *queue)
{
	struct sk_buff *skb;

	while ((skb = __skb_dequeue(queue))) {
		skb->dev = dev_get_by_index_rcu(node->net, skb->skb_iif);
		if (skb->dev)
			netif_rx(skb);
		else
			tpot_drop(node, skb, TPOT_STAT_drop_no_route);
	}
}

static void path_changed(struct tpot_node *node, struct tpot_path *path,
			 int kind, bool up)
{
	static const enum tpot_stat stats[TPOT_TUNNEL_KINDS][2] = {
		{ TPOT_STAT_ipip_down, TPOT_STAT_ipip_up },
		{ TPOT_STAT_udp_down, TPOT_STAT_udp_up },
		{ TPOT_STAT_spread_down, TPOT_STAT_spread_up },
	};

	tpot_note(node, stats[kind][up], NULL, &path->proxy, path->v6);
	if (refcount_read(&path->holds) > 1)
		tpot_expire_soon(node->tn); /* its flows may have to move */
}

static bool note_mapping(struct tpot_path *path, const struct tpot_msg *reply)
{
	bool changed = path->seen.type &&
		       (path->seen.seen_port != reply->seen_port ||
			path->seen.seen_addr != reply->seen_addr);

	path->seen = *reply;
	if (changed)
		WRITE_ONCE(path->mappings, path->mappings + 1);
	return changed;
}

bool tpot_path_reply(struct tpot_node *node, const struct tpot_ends *ends,
		     const struct tpot_probe *reply)
{
	int kind = tpot_is_spread(ends) ? TPOT_TUNNEL_SPREAD : ends->encap;
	struct tpot_path *path = path_find(node, ends);
	unsigned long now = jiffies, rtt;
	struct tpot_tunnel *tunnel;
	struct sk_buff_head ready;
	bool came_up, was_refused, remapped;

	if (!path || memcmp(reply->nonce, path->nonce, sizeof(path->nonce)))
		return false;
	rtt = (u32)now + path->clock_offset - ntohl(reply->sent);
	if (rtt > PROBE_IDLE)
		return false;

	__skb_queue_head_init(&ready);
	tunnel = &path->tunnel[kind];

	spin_lock_bh(&path->lock);
	came_up = !tunnel->works;
	was_refused = path->is_refused;
	if (came_up || time_after(now - rtt, tunnel->proven))
		tunnel->proven = now - rtt;
	WRITE_ONCE(tunnel->works, true);
	WRITE_ONCE(tunnel->waiting, false);
	WRITE_ONCE(path->is_stalled, reply->msg.flags & TPOT_MSG_STALLED);
	WRITE_ONCE(path->rtt, rtt);
	path->is_refused = false;
	remapped = kind == TPOT_ENCAP_UDP && note_mapping(path, &reply->msg);
	skb_queue_splice_init(&path->held, &ready);
	spin_unlock_bh(&path->lock);

	if (came_up)
		path_changed(node, path, kind, true);
	else if (remapped)
		tpot_expire_soon(node->tn);
	if (came_up && was_refused)
		tpot_memo_flush(node);
	receive_again(node, &ready);
	return true;
}

static bool is_silent(const struct tpot_path *path, int kind,
		      unsigned long span)
{
	const struct tpot_tunnel *tunnel = &path->tunnel[kind];

	return READ_ONCE(tunnel->waiting) &&
	       !tpot_within(&tunnel->asked, span + 2 * READ_ONCE(path->rtt));
}

bool tpot_path_is_lost(const struct tpot_path *path, bool nat)
{
	return is_silent(path, TPOT_ENCAP_UDP, LOST_AFTER) &&
	       (nat || is_silent(path, TPOT_ENCAP_IPIP, LOST_AFTER));
}

static unsigned long probe_interval(const struct tpot_path *path,
				    const struct tpot_tunnel *tunnel)
{
	bool busy = refcount_read(&path->holds) > 1 ||
		    tpot_within(&path->used, PROBE_BUSY);

	if (!skb_queue_empty(&path->held) ||
	    (tunnel->works && READ_ONCE(tunnel->waiting)))
		return PROBE_URGENT + path->rtt;
	if (busy &&
	    (tunnel->works || tpot_path_encap(path, false) == TPOT_ENCAP_NONE))
		return PROBE_BUSY;
	return PROBE_IDLE;
}

static void send_probe(struct tpot_node *node, struct tpot_path *path, int kind)
{
	struct tpot_probe probe = {
		.msg.type = TPOT_MSG_PROBE,
		.sent = htonl((u32)jiffies + path->clock_offset),
	};
	struct tpot_ends ends;

	memcpy(probe.nonce, path->nonce, sizeof(probe.nonce));
	tpot_path_ends(node, path, min_t(int, kind, TPOT_ENCAP_UDP), &ends);
	if (kind == TPOT_TUNNEL_SPREAD) {
		probe.msg.flags = TPOT_MSG_SPREAD;
		ends.port = 0;
	}
	tpot_count(node, TPOT_STAT_probes);
	tpot_send_probe(node, &ends, &probe);
}

/* Is UDP in use, to a proxy that can spread it, with no NAT in sight? */
static bool may_spread(const struct tpot_node *node,
		       const struct tpot_path *path)
{
	return tpot_path_encap(path, false) == TPOT_ENCAP_UDP &&
	       path->seen.flags & TPOT_MSG_CAN_SPREAD &&
	       path->seen.seen_port == READ_ONCE(node->udp_port) &&
	       (path->v6 || path->seen.seen_addr == path->local.word[0]);
}

/* Returns how long this tunnel can be left alone. */
static unsigned long tend_tunnel(struct tpot_node *node, struct tpot_path *path,
				 int kind)
{
	struct tpot_tunnel *tunnel = &path->tunnel[kind];
	bool wanted, went_down, due;
	unsigned long now, wait;

	spin_lock(&path->lock);
	now = jiffies;
	wanted = kind != TPOT_TUNNEL_SPREAD || may_spread(node, path);
	went_down = tunnel->works &&
		    (!wanted || is_silent(path, kind, DOWN_AFTER));
	if (went_down)
		WRITE_ONCE(tunnel->works, false);
	if (went_down && kind == TPOT_TUNNEL_SPREAD)
		WRITE_ONCE(path->mappings, path->mappings + 1);

	due = wanted && now - tunnel->probed >= probe_interval(path, tunnel);
	if (due) {
		tunnel->probed = now;
		if (!READ_ONCE(tunnel->waiting))
			WRITE_ONCE(tunnel->asked, now);
		WRITE_ONCE(tunnel->waiting, true);
	}
	wait = tunnel->probed + probe_interval(path, tunnel) - now;
	spin_unlock(&path->lock);

	if (went_down)
		path_changed(node, path, kind, false);
	if (due)
		send_probe(node, path, kind);
	return wanted ? clamp_t(long, wait, 1, PROBE_BUSY) : PROBE_BUSY;
}

static void release_overdue(struct tpot_node *node, struct tpot_path *path)
{
	struct sk_buff_head overdue;
	struct sk_buff *skb, *next;

	__skb_queue_head_init(&overdue);
	spin_lock(&path->lock);
	skb_queue_walk_safe(&path->held, skb, next) {
		if (time_is_before_eq_jiffies(HELD_CB(skb)->deadline)) {
			__skb_unlink(skb, &path->held);
			__skb_queue_tail(&overdue, skb);
		}
	}
	spin_unlock(&path->lock);
	receive_again(node, &overdue);
}

static bool forget_if_unused(struct tpot_node *node, struct tpot_path *path)
{
	bool works = tpot_path_encap(path, false) != TPOT_ENCAP_NONE;
	bool forget;

	if (refcount_read(&path->holds) > 1)
		tpot_stamp(&path->used);
	if (tpot_within(&path->used,
			works ? FORGET_AFTER : FORGET_SILENT_AFTER))
		return false;

	spin_lock(&node->paths_lock);
	forget = refcount_dec_if_one(&path->holds);
	if (forget)
		path_unlink(node, path);
	spin_unlock(&node->paths_lock);
	return forget;
}

static void probe_work(struct work_struct *work)
{
	struct tpot_node *node =
		container_of(work, struct tpot_node, probe.work);
	unsigned long wait = ULONG_MAX;
	struct tpot_path *path;
	int bucket, kind;

	rcu_read_lock();
	hash_for_each_rcu(node->paths, bucket, path, node) {
		local_bh_disable();
		if (!forget_if_unused(node, path)) {
			for (kind = 0; kind < TPOT_TUNNEL_KINDS; kind++)
				wait = min(wait, tend_tunnel(node, path, kind));
			release_overdue(node, path);
		}
		local_bh_enable();
	}
	rcu_read_unlock();

	if (wait != ULONG_MAX)
		queue_delayed_work(system_percpu_wq, &node->probe, wait);
}

void tpot_paths_init(struct tpot_node *node)
{
	spin_lock_init(&node->paths_lock);
	hash_init(node->paths);
	INIT_DELAYED_WORK(&node->probe, probe_work);
}

void tpot_paths_stop(struct tpot_node *node)
{
	cancel_delayed_work_sync(&node->probe);
}

void tpot_paths_free(struct tpot_node *node)
{
	struct hlist_node *next;
	struct tpot_path *path;
	int bucket;

	hash_for_each_safe(node->paths, bucket, next, path, node)
		path_unlink(node, path);
}
