// SPDX-License-Identifier: GPL-2.0-or-later
#include <math.h>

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
	list_init(&node->acks);
	list_init(&node->delayed);
	return node;
}

void spread_free(struct spread_node *node)
{
	struct uplink *up, *next_up;
	struct pending_ack *pending, *next;

	list_for_each_entry_safe(up, next_up, &node->uplinks, channel.link)
		free(up);
	list_for_each_entry_safe(pending, next, &node->acks, link)
		free(pending);
	while (!list_empty(&node->children))
		child_free(child_of(node->children.next));
	node->setup->used -= node->table.count;
	node->setup->acks -= node->ack_count;
	if (!node->is_root) {
		node->setup->slots -= node->table.end;
		node->setup->volume_tables -= !!peek(node->volumes.slots);
	}
	table_free(&node->table);
	volumes_free(&node->volumes);
	buf_free(&node->scratch);
	free(node);
}

struct spread_channel *spread_add_child(struct spread_node *node, void *conn,
					int64_t now)
{
	struct spread_channel *channel;

	node->now = now;
	channel = child_add(node, conn);
	if (channel)
		parent_advance(node);
	return channel;
}

static bool dispatch(struct spread_channel *channel, struct frame *frame)
{
	const struct spread_ops *ops = channel->node->setup->ops;
	struct child *child = channel->is_child ? child_of(&channel->link) :
						  NULL;

	if (frame->type == FRAME_CAST_ACK && child)
		return !cast_acked(child, frame) || ticket_acked(child, frame);
	if (frame->type >= FRAME_OPTIONAL) {
		if (ops->other)
			ops->other(channel->conn, frame);
		return true;
	}
	if (child)
		return child_receive(child, frame);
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
		if (!channel->is_child && acks_are_too_many(node))
			close_channel(channel, END_FLOOD);
		else if (result == FRAME_TAKEN && dispatch(channel, &frame))
			continue;
		close_channel(channel, END_MALFORMED);
		if (!channel->is_child)
			parent_lost(uplink_of(&channel->link));
	}
	parent_advance(node);
	return bytes.len - rest.len;
}

void spread_receive_cast(struct spread_channel *channel, struct str bytes,
			 int64_t now)
{
	struct spread_node *node = channel->node;
	struct frame frame;

	node->now = now;
	while (channel->conn && channel->is_welcomed &&
	       !acks_are_too_many(node) &&
	       frame_take(&bytes, &frame) == FRAME_TAKEN) {
		if (frame.type == FRAME_CAST &&
		    frame.epoch == peek(node->epoch))
			relay_receive_cast(uplink_of(&channel->link), &frame);
	}
	parent_advance(node);
}

void spread_closed(struct spread_channel *channel, int64_t now)
{
	channel->node->now = now;
	channel->conn = NULL;
	if (!channel->is_child)
		parent_lost(uplink_of(&channel->link));
}

void spread_observe(struct spread_node *node,
		    const struct spread_sample *sample, int64_t now)
{
	struct spread_entry *entry;
	uint32_t index;

	node->now = now;
	if (sample->exchange)
		node->exchange +=
			((double)sample->exchange - node->exchange) / 64;
	if (sample->stamp.epoch != peek(node->epoch))
		parent_doubt(node);
	entry = entry_get(node, sample->id, &index);
	if (!entry)
		return;
	estimate_note(node, entry, sample);
	up_forget_refusal(node, entry);
	up_choose(node, entry);
	parent_advance(node);
}

void spread_evicted(struct spread_node *node, uint64_t id, int64_t now)
{
	struct spread_entry *entry = table_find(&node->table, id, NULL);

	node->now = now;
	if (!entry || node->is_root)
		return;
	view_set(entry, VIEW_HELD, 0);
	up_choose(node, entry);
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
		if (entry && node->is_root) {
			root_review(node, entry);
		} else if (entry) {
			estimate_review(node, entry);
			up_choose(node, entry);
		}
	}
}

void spread_tick(struct spread_node *node, int64_t now)
{
	node->now = now;
	children_tick(node);
	acks_tick(node);
	sweep(node);
	if (node->is_root)
		history_tick(node);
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
	const struct uplink *up;

	list_for_each_entry(up, &node->uplinks, channel.link)
		if (up->channel.conn)
			return false;
	return node->is_leaving;
}

int64_t spread_promised(const struct spread_node *node)
{
	return node->promised;
}

bool spread_is_waiting(const struct spread_node *node)
{
	return node->ack_count;
}

bool spread_is_idle(const struct spread_node *node)
{
	return !node->table.count && !node->child_count;
}
