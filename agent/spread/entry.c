// SPDX-License-Identifier: GPL-2.0-or-later
/* Adds and frees entries, within the limit that all of a host's nodes share. */
#include "spread/state.h"

void entry_remove(struct spread_node *node, struct spread_entry *entry)
{
	assert(!entry->uplinks);
	write_begin(node);
	table_remove(&node->table, entry);
	write_end(node);
	node->setup->used--;
}

void history_prune(struct spread_node *node, struct spread_entry *entry)
{
	if (!entry->children && peek(entry->floor) <= peek(node->forgotten))
		entry_remove(node, entry);
}

/* The entries that are there for their last change alone. */
static size_t history(const struct spread_node *node)
{
	return node->table.count - node->wanted;
}

static void forget_older_half(struct spread_node *node)
{
	uint64_t forgotten = peek(node->forgotten);

	node->forgot_at = node->now;
	write_begin(node);
	poke(node->forgotten,
	     forgotten + (peek(node->heard) - forgotten + 1) / 2);
	write_end(node);
	table_for_each(entry, index, &node->table)
		history_prune(node, entry);
}

/* Several sites can fill the room together, and each then gives some back. */
void history_tick(struct spread_node *node)
{
	if (room_is_short(node) && history(node) > node->setup->limit / 256 &&
	    node->now - node->forgot_at >= SECOND)
		forget_older_half(node);
}

/* A table never shrinks, so sites that fill theirs in turn must not add up. */
static bool has_slot(const struct spread_node *node)
{
	return node->is_root || node->table.first_free ||
	       node->table.end < SLAB_ENTRIES ||
	       node->setup->slots / 2 < node->setup->limit;
}

struct spread_entry *entry_get(struct spread_node *node, uint64_t id,
			       uint32_t *index)
{
	struct spread_entry *entry = table_find(&node->table, id, index);
	uint32_t end = node->table.end;

	if (entry)
		return entry;
	if (node->is_root && (history(node) > node->setup->limit / 2 ||
			      history(node) > TABLE_MAX / 2))
		forget_older_half(node);
	if (node->setup->used >= node->setup->limit || !has_slot(node))
		return NULL;
	write_begin(node);
	entry = table_add(&node->table, id, index);
	if (entry) {
		node->setup->used++;
		poke(entry->floor, peek(node->forgotten));
		poke(entry->last, estimate_clock(node, node->now));
	}
	write_end(node);
	if (!node->is_root)
		node->setup->slots += node->table.end - end;
	return entry;
}
