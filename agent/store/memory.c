// SPDX-License-Identifier: GPL-2.0-or-later
#include <pthread.h>

#include "base/alloc.h"
#include "base/stats.h"
#include "io/rcu.h"
#include "store/fifo.h"
#include "store/memory.h"
#include "store/pages.h"

#define FIRST_BUCKETS 1024

struct table {
	struct rcu_head rcu;
	size_t mask;
	struct blob *_Atomic buckets[];
};

/* Hits read only these two, so they are kept apart from what misses write. */
static struct {
	struct table *_Atomic table;
	atomic_uint moves; /* odd while blobs move to a larger table */
} __attribute__((aligned(64))) shared;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct fifo fifo;
static void (*on_eviction)(struct str key);
static size_t count;
static uint64_t limit;
static _Atomic uint64_t retiring; /* the cost of what waits to be freed */
static _Atomic uint64_t transfers;
/* The costs of both queues and of the main one, for those without the lock. */
static _Atomic uint64_t cached, proven;

static struct table *new_table(size_t buckets)
{
	struct table *table = must_zalloc(sizeof(*table) +
					  buckets * sizeof(table->buckets[0]));

	table->mask = buckets - 1;
	fifo_set_ghosts(&fifo, buckets);
	return table;
}

static void free_table(struct rcu_head *rcu)
{
	free(container_of(rcu, struct table, rcu));
}

static bool has_key(const struct blob *blob, struct str key, uint64_t hash)
{
	return blob->node.hash == hash && str_equal(blob_key(blob), key);
}

static struct blob *search(struct str key, uint64_t hash)
{
	struct table *table = shared.table;
	struct blob *blob = table->buckets[hash & table->mask];

	while (blob && !has_key(blob, key, hash))
		blob = blob->next;
	return blob;
}

struct blob *memory_find(struct str key, uint64_t hash)
{
	unsigned int moves = shared.moves;
	struct blob *blob = search(key, hash);

	assert(rcu_is_online());
	if (blob || (moves % 2 == 0 && moves == shared.moves))
		return blob;

	/* A search can stray into another chain while the table grows. */
	guard_mutex(&lock);
	blob = search(key, hash);
	return blob;
}

/* From here to memory_put(), the lock is held. */
static struct blob *_Atomic *link_to(struct str key, uint64_t hash)
{
	struct table *table = shared.table;
	struct blob *_Atomic *link = &table->buckets[hash & table->mask];

	while (*link && !has_key(*link, key, hash))
		link = &(*link)->next;
	return link;
}

static void grow(void)
{
	struct table *old = shared.table;
	struct table *table = new_table(2 * (old->mask + 1));

	shared.moves++;
	for (size_t i = 0; i <= old->mask; i++) {
		for (struct blob *blob = old->buckets[i], *next; blob;
		     blob = next) {
			size_t at = blob->node.hash & table->mask;

			next = blob->next;
			atomic_store_explicit(&blob->next, table->buckets[at],
					      memory_order_release);
			atomic_init(&table->buckets[at], blob);
		}
	}
	shared.table = table;
	shared.moves++;
	call_rcu(&old->rcu, free_table);
}

static void release_blob(struct rcu_head *rcu)
{
	struct blob *blob = container_of(rcu, struct blob, rcu);
	uint32_t cost = blob->node.cost;

	blob_put(blob);
	retiring -= cost;
}

static void release_held_blob(struct rcu_head *rcu)
{
	blob_put(container_of(rcu, struct blob, rcu));
}

static void retire(struct blob *blob)
{
	/* One that a transfer holds frees nothing, and is now that one's buffer. */
	if (blob->refs > 1) {
		call_rcu(&blob->rcu, release_held_blob);
		return;
	}
	retiring += blob->node.cost;
	call_rcu(&blob->rcu, release_blob);
}

/* @blob has left the queues already. */
static void unlink_blob(struct blob *blob)
{
	*link_to(blob_key(blob), blob->node.hash) = blob->next;
	count--;
	retire(blob);
}

/* A record must outlast its own download. A slice gains nothing by that. */
static bool is_held(struct fifo_node *node)
{
	const struct blob *blob = container_of(node, struct blob, node);

	return blob->refs > 1 && !blob->run;
}

static void note_costs(void)
{
	cached = fifo.cost;
	proven = fifo.cost - fifo.small_cost;
}

static uint64_t excess(uint64_t amount, uint64_t bound)
{
	return amount > bound ? amount - bound : 0;
}

static uint64_t buffered(void)
{
	return excess(blob_total_cost(), retiring + cached);
}

/* How much of the cache's room transfers would have, with @more bytes. */
static uint64_t borrowed(size_t more)
{
	return excess(buffered() + more,
		      MEMORY_RESERVE + transfers * MEMORY_SHARE);
}

static bool has_lent_too_much(size_t more)
{
	return cached + pages_stranded() + borrowed(more) > limit;
}

void memory_on_eviction(void (*notify)(struct str key))
{
	guard_mutex(&lock);
	on_eviction = notify;
}

static struct fifo_node *next_victim(size_t more)
{
	note_costs();
	if (fifo.cost + pages_stranded() > limit)
		return fifo_evict(&fifo, is_held);
	return has_lent_too_much(more) ? fifo_evict_new(&fifo, is_held) : NULL;
}

static void evict(size_t more)
{
	struct fifo_node *victim;

	while ((victim = next_victim(more))) {
		struct blob *blob = container_of(victim, struct blob, node);

		unlink_blob(blob);
		if (on_eviction)
			on_eviction(blob_key(blob));
		stat_inc(STAT_evictions);
	}
	note_costs();
}

static void link_blob(struct blob *_Atomic *link, struct blob *blob)
{
	struct blob *old = *link;

	blob->next = old ? old->next : NULL;
	/* Nothing in the main queue is evicted to make up for what is lent. */
	if (old)
		fifo_replace(&fifo, &old->node, &blob->node);
	else if (borrowed(0) && has_lent_too_much(0))
		fifo_add_new(&fifo, &blob->node);
	else
		fifo_add(&fifo, &blob->node);
	*link = blob_get(blob);

	if (old)
		retire(old);
	else if (++count > shared.table->mask)
		grow();
	evict(0);
}

void memory_put(struct blob *blob)
{
	guard_mutex(&lock);
	link_blob(link_to(blob_key(blob), blob->node.hash), blob);
}

void memory_replace(struct blob *blob, struct blob *copy)
{
	struct blob *_Atomic *link;

	guard_mutex(&lock);
	link = link_to(blob_key(blob), blob->node.hash);
	if (*link == blob)
		link_blob(link, copy);
}

void memory_remove(struct str key)
{
	uint64_t hash = str_hash(key);
	struct blob *blob;

	if (!memory_find(key, hash))
		return;
	guard_mutex(&lock);
	blob = search(key, hash);
	if (blob) {
		fifo_remove(&fifo, &blob->node);
		unlink_blob(blob);
		note_costs();
	}
}

static void make_room(size_t size)
{
	if (cached == proven || !has_lent_too_much(size))
		return;
	guard_mutex(&lock);
	evict(size);
}

void memory_trim(void)
{
	make_room(0);
}

void memory_begin_transfer(void)
{
	transfers++;
}

void memory_end_transfer(void)
{
	transfers--;
}

static bool has_room(size_t size, bool is_slow)
{
	uint64_t spare = MEMORY_RESERVE + excess(limit, proven) / 4 * 3;

	/* A third of each share is never lent: its owner may need it at once. */
	return buffered() + size <= transfers * (MEMORY_SHARE / 3 * 2) +
					    (is_slow ? spare / 2 : spare);
}

bool memory_lends(size_t size, bool is_slow)
{
	if (!has_room(size, is_slow))
		return false;
	/* That may show more of the cache to be in use than was known. */
	make_room(size);
	return has_room(size, is_slow) &&
	       !(borrowed(size) && has_lent_too_much(size));
}

bool memory_is_short(void)
{
	return !has_room(0, true);
}

/* With the lock held. */
static void take_bucket(size_t bucket, struct buf *found)
{
	for (struct blob *blob = shared.table->buckets[bucket]; blob;
	     blob = blob->next) {
		void *held = blob_get(blob);

		buf_add(found, str_make(&held, sizeof(held)));
	}
}

static void visit_taken(struct buf *found,
			void (*visit)(struct blob *blob, void *arg), void *arg)
{
	while (buf_len(found)) {
		void *blob;

		memcpy(&blob, buf_str(found).p, sizeof(blob));
		buf_consume(found, sizeof(blob));
		visit(blob, arg);
		blob_put(blob);
	}
}

/*
 * The cursor counts with its bits reversed. So when a bucket is split, both halves
 * are behind it or both are ahead.
 */
uint64_t memory_scan(uint64_t cursor,
		     void (*visit)(struct blob *blob, void *arg), void *arg)
{
	DEFINE_BUF(found);
	uint64_t bit;

	pthread_mutex_lock(&lock);
	cursor &= shared.table->mask;
	bit = (shared.table->mask + 1) / 2;
	take_bucket(cursor, &found);
	pthread_mutex_unlock(&lock);
	visit_taken(&found, visit, arg);
	for (; cursor & bit; bit /= 2)
		cursor ^= bit;
	return cursor | bit;
}

void memory_walk(void (*visit)(struct blob *blob, void *arg), void *arg)
{
	uint64_t cursor = 0, steps = 0;

	do {
		cursor = memory_scan(cursor, visit, arg);
		if (steps++ % FIRST_BUCKETS == 0) {
			rcu_thread_offline();
			rcu_thread_online();
		}
	} while (cursor);
}

void memory_get_stats(struct memory_stats *stats)
{
	guard_mutex(&lock);
	*stats = (struct memory_stats){ .used = fifo.cost + pages_stranded(),
					.buffered = buffered(),
					.limit = limit };
}

uint64_t memory_limit(void)
{
	return limit;
}

void memory_start(uint64_t size)
{
	limit = size;
	pages_start(size);
	fifo_init(&fifo);
	note_costs();
	shared.table = new_table(FIRST_BUCKETS);
}

void memory_stop(void)
{
	struct table *table = shared.table;

	while (rcu_has_callbacks())
		rcu_thread_offline();
	for (size_t i = 0; i <= table->mask; i++) {
		for (struct blob *blob = table->buckets[i], *next; blob;
		     blob = next) {
			next = blob->next;
			blob_put(blob);
		}
	}
	free(table);
	count = 0;
	fifo_destroy(&fifo);
	pages_stop();
}
