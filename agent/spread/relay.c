// SPDX-License-Identifier: GPL-2.0-or-later
/* Takes what a parent says about objects, and passes it on to the children. */
#include "spread/state.h"

/* So many nodes may remember prefixes and tags one by one. */
#define VOLUME_TABLES_MAX 256

static void hear(struct uplink *up, uint64_t heard)
{
	up->heard = heard;
	if (up == up->channel.node->current)
		poke(up->channel.node->heard, heard);
}

/*
 * Children's leases rest on the current parent, so only that one has to wait
 * for them. What the next says goes on only if it is news, or else a frame
 * could go round for ever when the next is one of our own descendants.
 */
static struct pending_ack *ack_for(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	struct pending_ack *pending = ack_new(node, up, frame->ticket);

	pending->is_for_cast = frame->type == FRAME_CAST;
	if (up == node->current)
		return pending;
	ack_release(node, pending);
	return ack_new(node, NULL, 0);
}

/* Returns whether it is news. */
static bool raise_floor(struct uplink *up, struct spread_entry *entry,
			const struct frame *frame)
{
	bool is_news = entry && frame->seq > peek(entry->floor);

	write_begin(up->channel.node);
	if (is_news)
		poke(entry->floor, frame->seq);
	hear(up, frame->heard);
	write_end(up->channel.node);
	return is_news;
}

static void take_invalidation(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	uint32_t index;
	struct spread_entry *entry =
		table_find(&node->table, frame->id, &index);
	bool is_news = raise_floor(up, entry, frame);
	struct pending_ack *pending = ack_for(up, frame);

	if (entry && (is_news || up == node->current)) {
		poke(entry->period, frame->figure);
		pending->id = frame->id;
		pending->is_for_object = true;
		down_invalidate(node, index, frame->seq, pending);
	}
	ack_release(node, pending);
}

/* It may have overtaken other frames, so it says nothing of what has been heard. */
void relay_receive_cast(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	struct spread_entry *entry = table_find(&node->table, frame->id, NULL);
	struct frame invalidation = *frame;

	if (!entry || (up != node->current && up != node->joining) ||
	    up_state(entry, up) == UP_NONE)
		return;
	invalidation.heard = up->heard;
	take_invalidation(up, &invalidation);
}

/* With no room to note what has changed, everything has. */
static bool raise_volume(struct spread_node *node, struct volume volume,
			 uint64_t seq)
{
	bool had_table = peek(node->volumes.slots), is_news;

	if (!had_table && node->setup->volume_tables == VOLUME_TABLES_MAX)
		volume = (struct volume){};
	is_news = volumes_raise(&node->volumes, volume, seq);
	node->setup->volume_tables += !had_table && peek(node->volumes.slots);
	return is_news;
}

static void take_volume(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	struct volume volume = { frame->id, (int)frame->detail };
	struct pending_ack *pending;
	bool is_news;

	if (frame->type == FRAME_TAG)
		volume.length = VOLUME_IS_TAG;
	write_begin(node);
	is_news = raise_volume(node, volume, frame->seq);
	hear(up, frame->heard);
	write_end(node);
	pending = ack_for(up, frame);
	if (is_news || up == node->current)
		down_volume(node, volume, frame->seq, pending);
	ack_release(node, pending);
}

static bool take_answer(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	bool is_confirmed = frame->type == FRAME_CONFIRM;
	uint32_t index;
	struct spread_entry *entry =
		table_find(&node->table, frame->id, &index);
	unsigned int bits = entry ? up_bits(entry, up) : UP_NONE;

	if ((bits & UP_STATE) != UP_ASKED)
		return false;
	if (is_confirmed && raise_floor(up, entry, frame)) {
		struct pending_ack *pending = ack_new(node, NULL, 0);

		down_invalidate(node, index, frame->seq, pending);
		ack_release(node, pending);
	}
	up_set_bits(entry, up,
		    (bits & UP_REPLICAS) |
			    (is_confirmed ? UP_CONFIRMED : UP_REFUSED));
	if (bits & UP_COUNTED) {
		up->unanswered--;
		up->progress_at = node->now;
	}
	if (up == node->current) {
		set_covered(node, entry, is_confirmed);
		down_answer(node, index);
	}
	up_sync(node, entry);
	return true;
}

static void take_revocation(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	uint32_t index;
	struct spread_entry *entry =
		table_find(&node->table, frame->id, &index);
	struct pending_ack *pending = ack_for(up, frame);

	if (entry && up_state(entry, up) == UP_CONFIRMED) {
		up_set_bits(entry, up, UP_NONE);
		if (up == node->current) {
			set_covered(node, entry, false);
			down_revoke(node, index, pending);
		}
		up_sync(node, entry);
	}
	ack_release(node, pending);
}

static void take_recall(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	struct pending_ack *pending = ack_for(up, frame);

	up->lease_end = 0;
	if (up == node->current) {
		end_lease(node);
		down_broadcast(node, *frame, pending);
	}
	ack_release(node, pending);
}

bool relay_receive(struct uplink *up, const struct frame *frame)
{
	switch (frame->type) {
	case FRAME_CONFIRM:
	case FRAME_REFUSE:
		return take_answer(up, frame);
	case FRAME_INVALIDATE:
		take_invalidation(up, frame);
		return true;
	case FRAME_PREFIX:
	case FRAME_TAG:
		take_volume(up, frame);
		return true;
	case FRAME_REVOKE:
		take_revocation(up, frame);
		return true;
	case FRAME_RECALL:
		take_recall(up, frame);
		return true;
	default:
		return false;
	}
}

/* All revocations go out before anything that speaks for the new parent. */
void relay_adopt(struct spread_node *node)
{
	struct pending_ack *pending = ack_new(node, NULL, 0);
	struct uplink *up = node->joining;

	table_for_each(entry, index, &node->table) {
		if (node->current)
			up_set_bits(entry, node->current, UP_NONE);
		if (up_state(entry, up) == UP_CONFIRMED)
			continue;
		set_covered(node, entry, false);
		down_revoke(node, index, pending);
	}
	ack_release(node, pending);
	node->current = up;
	node->joining = NULL;
	take_lease(node);
	table_for_each(entry, index, &node->table) {
		if (up_state(entry, up) == UP_CONFIRMED &&
		    !view_has(entry, VIEW_COVERED))
			set_covered(node, entry, true);
		down_answer(node, index);
		up_sync(node, entry);
	}
}
