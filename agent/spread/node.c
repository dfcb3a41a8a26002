// SPDX-License-Identifier: GPL-2.0
#include <math.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "spread/state.h"

/* Each entry is looked at so often, whether or not anything happens to it. */
#define SWEEP_SECONDS (6 * 3600)
#define SWEEP_SECONDS_IF_SHORT 20
#define SWEEP_PER_SECOND_MIN 1
/* Until it has been measured. */
#define EXCHANGE_GUESS 500

struct spread_node *spread_new(struct spread_setup *setup, void *host,
			       uint64_t name, int64_t now)
{
	struct spread_node *node = must_zalloc(sizeof(*node));

	node->setup = setup;
	node->host = host;
	node->name = name;
	table_init(&node->table, setup->salt);
	node->volumes.salt = setup->salt;
	node->started = now;
	node->now = now;
	node->swept_at = now;
	node->exchange = EXCHANGE_GUESS;
	list_init(&node->uplinks);
	list_init(&node->children);
	list_init(&node->debts);
	list_init(&node->delayed);
	return node;
}

void spread_free(struct spread_node *node)
{
	struct list *link, *next;

	for (link = node->uplinks.next; link != &node->uplinks; link = next) {
		next = link->next;
		free(uplink_of(link));
	}
	for (link = node->debts.next; link != &node->debts; link = next) {
		next = link->next;
		free(container_of(link, struct debt, link));
	}
	while (!list_empty(&node->children))
		child_free(child_of(node->children.next));
	node->setup->used -= node->table.count;
	node->setup->debts -= node->debt_count;
	if (!node->is_root) {
		node->setup->slots -= node->table.end;
		node->setup->volume_tables -= !!peek(node->volumes.slots);
	}
	table_free(&node->table);
	volumes_free(&node->volumes);
	buf_free(&node->scratch);
	free(node);
}

void channel_put(struct spread_channel *channel, const struct frame *frame)
{
	struct buf *scratch = &channel->node->scratch;

	if (!channel->conn)
		return;
	frame_put(scratch, frame);
	channel->node->setup->ops->send(channel->conn, buf_str(scratch));
	buf_consume(scratch, buf_len(scratch));
}

void channel_send(struct spread_channel *channel, const struct frame *frame)
{
	if (channel->is_child && buf_len(&child_of(&channel->link)->withheld))
		cast_repair(child_of(&channel->link));
	channel_put(channel, frame);
}

void channel_close(struct spread_channel *channel, enum spread_end why)
{
	void *conn = channel->conn;

	channel->conn = NULL;
	if (conn)
		channel->node->setup->ops->close(conn, why);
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
	if (node->is_root)
		root_make_room(node);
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

void entry_remove(struct spread_node *node, struct spread_entry *entry)
{
	write_begin(node);
	table_remove(&node->table, entry);
	write_end(node);
	node->setup->used--;
}

static bool dispatch(struct spread_channel *channel, const struct frame *frame)
{
	const struct spread_ops *ops = channel->node->setup->ops;

	if (frame->type == FRAME_CAST_ACK && channel->is_child)
		return cast_acked(child_of(&channel->link), frame);
	if (frame->type >= FRAME_OPTIONAL) {
		if (ops->other)
			ops->other(channel->conn, frame);
		return true;
	}
	if (channel->is_child)
		return child_receive(child_of(&channel->link), frame);
	return parent_receive(uplink_of(&channel->link), frame);
}

size_t spread_receive(struct spread_channel *channel, struct str bytes,
		      int64_t now)
{
	struct spread_node *node = channel->node;
	struct str rest = bytes;
	struct frame frame;

	node->now = now;
	while (channel->conn) {
		enum frame_result result = frame_take(&rest, &frame);

		if (result == FRAME_INCOMPLETE)
			break;
		channel->heard_at = now;
		if (!channel->is_child && debts_are_too_many(node))
			channel_close(channel, END_FLOOD);
		else if (result == FRAME_TAKEN && dispatch(channel, &frame))
			continue;
		channel_close(channel, END_MALFORMED);
		if (!channel->is_child)
			parent_lost(uplink_of(&channel->link));
	}
	parent_advance(node);
	return bytes.len - rest.len;
}

void spread_closed(struct spread_channel *channel, int64_t now)
{
	channel->node->now = now;
	channel->conn = NULL;
	if (!channel->is_child)
		parent_lost(uplink_of(&channel->link));
}

static void sweep(struct spread_node *node)
{
	double count = node->table.end;
	double rate = fmax(count / SWEEP_SECONDS, SWEEP_PER_SECOND_MIN);

	if (room_is_short(node))
		rate = count / SWEEP_SECONDS_IF_SHORT;
	node->sweep_due += rate * (double)(node->now - node->swept_at) / SECOND;
	node->sweep_due = fmin(node->sweep_due, count);
	node->swept_at = node->now;
	while (node->sweep_due >= 1) {
		struct spread_entry *entry;

		node->sweep_due--;
		node->sweep_at = (node->sweep_at + 1) % node->table.end;
		entry = table_at(&node->table, node->sweep_at);
		if (entry && node->is_root)
			root_review(node, entry);
		else if (entry)
			estimate_review(node, entry);
	}
}

void spread_tick(struct spread_node *node, int64_t now)
{
	node->now = now;
	children_tick(node);
	debts_tick(node);
	sweep(node);
	if (node->is_root)
		root_tick(node);
	else
		parent_tick(node);
}

void spread_leave(struct spread_node *node, int64_t now)
{
	node->now = now;
	if (node->is_leaving)
		return;
	node->is_leaving = true;
	if (node->is_root)
		root_leave(node);
	else
		parent_leave(node);
}

bool spread_has_left(const struct spread_node *node)
{
	const struct list *link;

	list_for_each(link, &node->uplinks) {
		if (uplink_of(link)->channel.conn)
			return false;
	}
	return node->is_leaving;
}

bool spread_is_idle(const struct spread_node *node)
{
	return !node->table.count && !node->child_count;
}
