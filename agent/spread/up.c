// SPDX-License-Identifier: GPL-2.0
/* The node's own subscriptions, with its current parent and with the next. */
#include "spread/state.h"

/* How many of a joining uplink's subscriptions may be unanswered at once. */
#define JOIN_WINDOW 16384
#define RETRY_INTERVAL (10 * MS)
/* So many nodes may remember prefixes and tags one by one. */
#define VOLUME_TABLES_MAX 256

/* An entry's four bits for an uplink. */
enum {
	NONE,
	ASKED,
	CONFIRMED,
	REFUSED,
	STANDING = 3,
	REPLICAS = 1 << 2,
	COUNTED = 1 << 3, /* in the uplink's @unanswered */
};

static unsigned int bits_of(const struct spread_entry *entry,
			    const struct uplink *up)
{
	return up ? entry->uplinks >> 4 * up->slot & 15 : NONE;
}

static unsigned int standing(const struct spread_entry *entry,
			     const struct uplink *up)
{
	return bits_of(entry, up) & STANDING;
}

static void set_bits(struct spread_entry *entry, const struct uplink *up,
		     unsigned int bits)
{
	entry->uplinks &= ~(15U << 4 * up->slot);
	entry->uplinks |= bits << 4 * up->slot;
}

static void set_covered(struct spread_node *node, struct spread_entry *entry,
			bool is_covered)
{
	write_begin(node);
	view_set(entry, VIEW_COVERED, is_covered ? VIEW_COVERED : 0);
	write_end(node);
}

/*
 * It does not unsubscribe while it waits for an answer: if it then subscribed
 * again, it would take that answer for the new one's.
 */
static void sync_with(struct uplink *up, struct spread_entry *entry)
{
	struct spread_node *node = up->channel.node;
	enum mechanism wanted = entry_mechanism(entry);
	unsigned int replicas = wanted == MECHANISM_REPLICATE ? REPLICAS : 0;
	unsigned int bits = bits_of(entry, up);
	unsigned int now = bits & STANDING;
	struct frame frame = { .id = peek(entry->id), .detail = wanted };

	if (wanted == MECHANISM_VALIDATE) {
		if (now == NONE || (now == ASKED && up->channel.conn))
			return;
		set_bits(entry, up, NONE);
		if (now != CONFIRMED)
			return;
		if (up == node->current)
			set_covered(node, entry, false);
		frame.type = FRAME_UNSUBSCRIBE;
	} else if (now == NONE) {
		set_bits(entry, up, ASKED | replicas);
		frame.type = FRAME_SUBSCRIBE;
	} else if (now != REFUSED && (bits & REPLICAS) != replicas) {
		set_bits(entry, up, bits ^ REPLICAS);
		frame.type = FRAME_ADJUST;
	} else {
		return;
	}
	channel_send(&up->channel, &frame);
}

static enum mechanism needed(const struct spread_entry *entry)
{
	enum mechanism own = entry_choice(entry);

	if (entry->replicating)
		return MECHANISM_REPLICATE;
	if (entry->children && own == MECHANISM_VALIDATE)
		return MECHANISM_INVALIDATE;
	return own;
}

void up_sync(struct spread_node *node, struct spread_entry *entry)
{
	enum mechanism mechanism = needed(entry);

	node->wanted += (mechanism != MECHANISM_VALIDATE);
	node->wanted -= (entry_mechanism(entry) != MECHANISM_VALIDATE);
	view_set(entry, VIEW_MECHANISM, mechanism);
	if (node->is_root) {
		root_sync(node, entry);
		return;
	}
	if (node->current)
		sync_with(node->current, entry);
	if (node->joining && node->joining->channel.is_welcomed)
		sync_with(node->joining, entry);
	if (!entry->uplinks && !view_has(entry, VIEW_HELD | VIEW_MECHANISM))
		entry_remove(node, entry);
}

bool up_is_refused(const struct spread_node *node,
		   const struct spread_entry *entry)
{
	return standing(entry, node->current) == REFUSED;
}

void up_forget_refusal(struct spread_node *node, struct spread_entry *entry)
{
	if (!up_is_refused(node, entry) || node->now < node->retry_at)
		return;
	set_bits(entry, node->current, NONE);
	node->retry_at = node->now + RETRY_INTERVAL;
}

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
static struct debt *owe(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	struct debt *debt = debt_new(node, up, frame->ticket);

	debt->is_for_cast = frame->type == FRAME_CAST;
	if (up == node->current)
		return debt;
	debt_release(node, debt);
	return debt_new(node, NULL, 0);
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
	struct debt *debt = owe(up, frame);

	if (entry && (is_news || up == node->current)) {
		poke(entry->period, frame->figure);
		debt->id = frame->id;
		debt->is_for_object = true;
		down_invalidate(node, index, frame->seq, debt);
	}
	debt_release(node, debt);
}

/* It may have overtaken other frames, so it says nothing of what has been heard. */
void up_receive_cast(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	struct spread_entry *entry = table_find(&node->table, frame->id, NULL);
	struct frame invalidation = *frame;

	if (!entry || (up != node->current && up != node->joining) ||
	    standing(entry, up) == NONE)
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
	struct debt *debt;
	bool is_news;

	if (frame->type == FRAME_TAG)
		volume.length = VOLUME_IS_TAG;
	write_begin(node);
	is_news = raise_volume(node, volume, frame->seq);
	hear(up, frame->heard);
	write_end(node);
	debt = owe(up, frame);
	if (is_news || up == node->current)
		down_volume(node, volume, frame->seq, debt);
	debt_release(node, debt);
}

static bool take_answer(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	bool is_confirmed = frame->type == FRAME_CONFIRM;
	uint32_t index;
	struct spread_entry *entry =
		table_find(&node->table, frame->id, &index);
	unsigned int bits = entry ? bits_of(entry, up) : NONE;

	if ((bits & STANDING) != ASKED)
		return false;
	if (is_confirmed && raise_floor(up, entry, frame)) {
		struct debt *debt = debt_new(node, NULL, 0);

		down_invalidate(node, index, frame->seq, debt);
		debt_release(node, debt);
	}
	set_bits(entry, up,
		 (bits & REPLICAS) | (is_confirmed ? CONFIRMED : REFUSED));
	if (bits & COUNTED) {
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
	struct debt *debt = owe(up, frame);

	if (entry && standing(entry, up) == CONFIRMED) {
		set_bits(entry, up, NONE);
		if (up == node->current) {
			set_covered(node, entry, false);
			down_revoke(node, index, debt);
		}
		up_sync(node, entry);
	}
	debt_release(node, debt);
}

static void take_recall(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	struct debt *debt = owe(up, frame);

	up->lease_end = 0;
	if (up == node->current) {
		write_begin(node);
		poke(node->lease_end, 0);
		write_end(node);
		down_broadcast(node, *frame, debt);
	}
	debt_release(node, debt);
}

bool up_receive(struct uplink *up, const struct frame *frame)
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

void up_resubscribe(struct spread_node *node)
{
	struct uplink *up = node->joining;

	/* An entry that is added from now on subscribes by itself. */
	while (up->cursor && up->unanswered < JOIN_WINDOW) {
		struct spread_entry *entry =
			table_at(&node->table, --up->cursor);

		if (!entry)
			continue;
		sync_with(up, entry);
		if (standing(entry, up) == ASKED) {
			set_bits(entry, up, bits_of(entry, up) | COUNTED);
			up->unanswered++;
		}
	}
}

/* All revocations go out before anything that speaks for the new parent. */
void up_adopt(struct spread_node *node)
{
	struct debt *debt = debt_new(node, NULL, 0);
	struct uplink *up = node->joining;

	for (uint32_t index = 0; index < node->table.end; index++) {
		struct spread_entry *entry = table_at(&node->table, index);

		if (!entry)
			continue;
		if (node->current)
			set_bits(entry, node->current, NONE);
		if (standing(entry, up) == CONFIRMED)
			continue;
		set_covered(node, entry, false);
		down_revoke(node, index, debt);
	}
	debt_release(node, debt);
	node->current = up;
	node->joining = NULL;
	write_begin(node);
	poke(node->lease_end, up->lease_end);
	poke(node->heard, up->heard);
	write_end(node);
	for (uint32_t index = 0; index < node->table.end; index++) {
		struct spread_entry *entry = table_at(&node->table, index);

		if (!entry)
			continue;
		if (standing(entry, up) == CONFIRMED &&
		    !view_has(entry, VIEW_COVERED))
			set_covered(node, entry, true);
		down_answer(node, index);
		up_sync(node, entry);
	}
}

void up_erase(struct uplink *up)
{
	struct table *table = &up->channel.node->table;

	for (uint32_t index = 0; index < table->end; index++) {
		struct spread_entry *entry = table_at(table, index);

		if (entry)
			set_bits(entry, up, NONE);
	}
}
