/* SPDX-License-Identifier: GPL-2.0 */
/* Circular, doubly linked lists. A node that is on no list points at itself. */
#ifndef TPOT_BASE_LIST_H
#define TPOT_BASE_LIST_H

#include "base/util.h"

struct list {
	struct list *next;
	struct list *prev;
};

#define list_for_each(pos, head) \
	for ((pos) = (head)->next; (pos) != (head); (pos) = (pos)->next)

static inline void list_init(struct list *node)
{
	node->next = node;
	node->prev = node;
}

static inline bool list_empty(const struct list *head)
{
	return head->next == head;
}

static inline void list_add_tail(struct list *node, struct list *head)
{
	node->next = head;
	node->prev = head->prev;
	head->prev->next = node;
	head->prev = node;
}

/* Does nothing to a node that is on no list. */
static inline void list_del(struct list *node)
{
	node->prev->next = node->next;
	node->next->prev = node->prev;
	list_init(node);
}

static inline void list_move_tail(struct list *node, struct list *head)
{
	list_del(node);
	list_add_tail(node, head);
}

#endif
