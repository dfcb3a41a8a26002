/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Circular, doubly linked lists. A node that is on no list points at itself. */
#ifndef TPOT_BASE_LIST_H
#define TPOT_BASE_LIST_H

#include "base/util.h"

struct list {
	struct list *next;
	struct list *prev;
};

/* The @type that has @node as its @member, or NULL if @node is @head. */
#define list_entry_or_null(node, head, type, member) \
	((type *)list_offset(node, head, offsetof(type, member)))

#define list_first_entry_or_null(head, type, member) \
	list_entry_or_null((head)->next, head, type, member)

#define list_next_entry_or_null(pos, head, member) \
	list_entry_or_null((pos)->member.next, head, typeof(*(pos)), member)

/* @pos is NULL afterwards, unless the loop is left early. */
#define list_for_each_entry(pos, head, member)                               \
	for ((pos) = list_first_entry_or_null(head, typeof(*(pos)), member); \
	     (pos); (pos) = list_next_entry_or_null(pos, head, member))

/* The body may free @pos. */
#define list_for_each_entry_safe(pos, n, head, member)                       \
	for ((pos) = list_first_entry_or_null(head, typeof(*(pos)), member); \
	     (pos) &&                                                        \
	     ((n) = list_next_entry_or_null(pos, head, member), true);       \
	     (pos) = (n))

static inline void *list_offset(struct list *node, const struct list *head,
				size_t offset)
{
	return node == head ? NULL : (char *)node - offset;
}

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
