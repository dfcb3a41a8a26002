/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * S3-FIFO eviction (Yang and others, SOSP 2023). What is new goes to a small
 * queue, and reaches the main one only by being used again, so a scan can't
 * flush the cache. It does no I/O and takes no lock.
 */
#ifndef TPOT_STORE_FIFO_H
#define TPOT_STORE_FIFO_H

#include <stdatomic.h>

#include "base/list.h"

#define FIFO_USES_MAX 3

struct fifo_node {
	struct list list;
	uint64_t hash;
	uint32_t cost;
	atomic_uchar uses;
	bool in_main;
};

struct fifo {
	struct list small;
	struct list main;
	uint64_t small_cost;
	uint64_t cost;
	uint32_t *ghosts; /* fingerprints of what left the small queue */
	size_t ghost_count;
};

void fifo_init(struct fifo *fifo);
void fifo_destroy(struct fifo *fifo);

/* Remembers about @count evicted nodes from now on, forgetting the others. */
void fifo_set_ghosts(struct fifo *fifo, size_t count);

/* The caller sets a new node's hash and cost, and zeroes the rest. */
void fifo_add(struct fifo *fifo, struct fifo_node *node);
/* The same, but into the small queue even if it was evicted lately. */
void fifo_add_new(struct fifo *fifo, struct fifo_node *node);
void fifo_remove(struct fifo *fifo, struct fifo_node *node);

/* Gives @node the place and the history of @old, which leaves. */
void fifo_replace(struct fifo *fifo, struct fifo_node *old,
		  struct fifo_node *node);

/*
 * Removes and returns the next victim, or NULL if there is none. A node for
 * which @is_busy holds is promoted, not evicted, from the small queue.
 */
struct fifo_node *fifo_evict(struct fifo *fifo,
			     bool (*is_busy)(struct fifo_node *node));

/* The same from the small queue alone, so what has been used twice stays. */
struct fifo_node *fifo_evict_new(struct fifo *fifo,
				 bool (*is_busy)(struct fifo_node *node));

/*
 * Notes a use, from any thread. Once a node is hot this only reads, and returns
 * false.
 */
static inline bool fifo_use(struct fifo_node *node)
{
	unsigned char uses =
		atomic_load_explicit(&node->uses, memory_order_relaxed);

	if (uses >= FIFO_USES_MAX)
		return false;
	atomic_store_explicit(&node->uses, uses + 1, memory_order_relaxed);
	return true;
}

#endif
