// SPDX-License-Identifier: GPL-2.0
/*
 * A source's handshakes under way. The table has a fixed size and is made with
 * the node, so a SYN flood allocates nothing: when it is full, SYNs go plain.
 */

#include "handshake.h"

#define BUCKETS 1024
#define WAYS 4

/* A handshake this quiet may be pushed out by a new one. */
#define EVICT_AFTER (5 * HZ)

struct tpot_bucket {
	spinlock_t lock; /* guards all; tags may be read without it, as a hint */
	u32 tags[WAYS]; /* zero marks a free place */
	struct tpot_handshake ways[WAYS];
};

int tpot_handshakes_init(struct tpot_node *node)
{
	unsigned int i;

	node->handshakes = kvcalloc(BUCKETS, sizeof(*node->handshakes),
				    GFP_KERNEL_ACCOUNT);
	if (!node->handshakes)
		return -ENOMEM;

	for (i = 0; i < BUCKETS; i++)
		spin_lock_init(&node->handshakes[i].lock);
	return 0;
}

void tpot_handshakes_free(struct tpot_node *node)
{
	kvfree(node->handshakes);
}

static bool may_hold(const struct tpot_bucket *bucket, u32 tag)
{
	int way;

	for (way = 0; way < WAYS; way++) {
		/* Pairs with tpot_handshake_unlock(). */
		if (smp_load_acquire(&bucket->tags[way]) == tag)
			return true;
	}
	return false;
}

static struct tpot_handshake *find(struct tpot_bucket *bucket, u32 tag,
				   const struct tpot_tuple *conn)
{
	int way;

	for (way = 0; way < WAYS; way++) {
		struct tpot_handshake *hs = &bucket->ways[way];

		if (bucket->tags[way] == tag &&
		    tpot_tuple_equal(&hs->conn, conn) &&
		    tpot_within(&hs->touched, TPOT_HANDSHAKE_LIFE))
			return hs;
	}
	return NULL;
}

static struct tpot_handshake *claim(struct tpot_bucket *bucket, u32 tag,
				    const struct tpot_tuple *conn)
{
	struct tpot_handshake *hs = NULL;
	int way;

	for (way = 0; way < WAYS; way++) {
		struct tpot_handshake *other = &bucket->ways[way];

		if (!bucket->tags[way]) {
			hs = other;
			break;
		}
		if (!tpot_within(&other->touched, EVICT_AFTER) &&
		    (!hs || time_before(other->touched, hs->touched)))
			hs = other;
	}
	if (!hs)
		return NULL;

	memset(hs, 0, sizeof(*hs));
	hs->conn = *conn;
	WRITE_ONCE(bucket->tags[hs - bucket->ways], tag);
	return hs;
}

static u64 conn_hash(const struct tpot_node *node,
		     const struct tpot_tuple *conn)
{
	u32 ports = (__force u32)conn->sport << 16 | (__force u32)conn->dport;

	if (conn->v6)
		return tpot_hash(node, conn, sizeof(*conn));
	return siphash_3u32((__force u32)conn->saddr.word[0],
			    (__force u32)conn->daddr.word[0], ports,
			    &node->secret);
}

struct tpot_handshake *tpot_handshake_lock(struct tpot_node *node,
					   const struct tpot_tuple *conn,
					   bool create)
{
	u64 hash = conn_hash(node, conn);
	struct tpot_bucket *bucket = &node->handshakes[hash % BUCKETS];
	u32 tag = upper_32_bits(hash) | 1;
	struct tpot_handshake *hs;

	if (!create && !may_hold(bucket, tag))
		return NULL;

	spin_lock_bh(&bucket->lock);
	hs = find(bucket, tag, conn);
	if (!hs && create)
		hs = claim(bucket, tag, conn);
	if (!hs) {
		spin_unlock_bh(&bucket->lock);
		return NULL;
	}

	hs->touched = jiffies;
	__release(&bucket->lock); /* sparse can't follow a conditional lock */
	return hs;
}

void tpot_handshake_unlock(struct tpot_node *node, struct tpot_handshake *hs,
			   bool done)
{
	size_t offset = (char *)hs - (char *)node->handshakes;
	struct tpot_bucket *bucket =
		&node->handshakes[offset / sizeof(*bucket)];

	if (done) {
		/* Pairs with may_hold(): who misses the tag finds the flow. */
		smp_store_release(&bucket->tags[hs - bucket->ways], 0);
	}
	__acquire(&bucket->lock);
	spin_unlock_bh(&bucket->lock);
}
