// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "store/fifo.h"

/* The small queue's share is one part in this many. */
#define SMALL_PARTS 10

void fifo_init(struct fifo *fifo)
{
	*fifo = (struct fifo){};
	list_init(&fifo->small);
	list_init(&fifo->main);
	fifo_set_ghosts(fifo, 1);
}

void fifo_destroy(struct fifo *fifo)
{
	free(fifo->ghosts);
}

void fifo_set_ghosts(struct fifo *fifo, size_t count)
{
	free(fifo->ghosts);
	fifo->ghosts = must_zalloc(count * sizeof(*fifo->ghosts));
	fifo->ghost_count = count;
}

/* A ghost is forgotten when a later one lands on its slot. */
static uint32_t *ghost_of(struct fifo *fifo, const struct fifo_node *node)
{
	return &fifo->ghosts[node->hash % fifo->ghost_count];
}

static uint32_t fingerprint(const struct fifo_node *node)
{
	return node->hash >> 32 | 1;
}

static void link_before(struct fifo *fifo, struct fifo_node *node,
			struct list *next)
{
	list_add_tail(&node->list, next);
	fifo->cost += node->cost;
	if (!node->in_main)
		fifo->small_cost += node->cost;
}

void fifo_add(struct fifo *fifo, struct fifo_node *node)
{
	node->in_main = *ghost_of(fifo, node) == fingerprint(node);
	link_before(fifo, node, node->in_main ? &fifo->main : &fifo->small);
}

void fifo_add_new(struct fifo *fifo, struct fifo_node *node)
{
	link_before(fifo, node, &fifo->small);
}

void fifo_remove(struct fifo *fifo, struct fifo_node *node)
{
	list_del(&node->list);
	fifo->cost -= node->cost;
	if (!node->in_main)
		fifo->small_cost -= node->cost;
}

void fifo_replace(struct fifo *fifo, struct fifo_node *old,
		  struct fifo_node *node)
{
	node->uses = old->uses;
	node->in_main = old->in_main;
	link_before(fifo, node, &old->list);
	fifo_remove(fifo, old);
}

static struct list *queue_to_drain(struct fifo *fifo)
{
	if (list_empty(&fifo->main) ||
	    fifo->small_cost * SMALL_PARTS > fifo->cost)
		return &fifo->small;
	return &fifo->main;
}

/* Returns the first of @queue, unless that gets another turn in the main one. */
static struct fifo_node *try_first(struct fifo *fifo, struct list *queue,
				   bool (*is_busy)(struct fifo_node *node))
{
	struct fifo_node *node =
		container_of(queue->next, struct fifo_node, list);
	unsigned char uses = node->uses;

	fifo_remove(fifo, node);
	if (node->in_main && !uses)
		return node;
	if (!node->in_main && !uses && !is_busy(node)) {
		*ghost_of(fifo, node) = fingerprint(node);
		return node;
	}
	node->uses = node->in_main ? uses - 1 : 0;
	node->in_main = true;
	link_before(fifo, node, &fifo->main);
	return NULL;
}

struct fifo_node *fifo_evict(struct fifo *fifo,
			     bool (*is_busy)(struct fifo_node *node))
{
	struct fifo_node *victim = NULL;

	while (!victim && !list_empty(queue_to_drain(fifo)))
		victim = try_first(fifo, queue_to_drain(fifo), is_busy);
	return victim;
}

struct fifo_node *fifo_evict_new(struct fifo *fifo,
				 bool (*is_busy)(struct fifo_node *node))
{
	struct fifo_node *victim = NULL;

	while (!victim && !list_empty(&fifo->small))
		victim = try_first(fifo, &fifo->small, is_busy);
	return victim;
}
