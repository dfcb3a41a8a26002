// SPDX-License-Identifier: GPL-2.0-or-later
/* What the node asks of its current parent, and of the next. */
#include "spread/state.h"

/* How many of a joining uplink's subscriptions may be unanswered at once. */
#define JOIN_WINDOW 16384
#define RETRY_INTERVAL (10 * MS)

/*
 * It does not unsubscribe while it waits for an answer: if it then subscribed
 * again, it would take that answer for the new one's.
 */
static void sync_with(struct uplink *up, struct spread_entry *entry)
{
	struct spread_node *node = up->channel.node;
	enum mechanism wanted = entry_mechanism(entry);
	unsigned int replicas = wanted == MECHANISM_REPLICATE ? UP_REPLICAS : 0;
	unsigned int bits = up_bits(entry, up);
	unsigned int now = bits & UP_STATE;
	struct frame frame = { .id = peek(entry->id), .detail = wanted };

	if (wanted == MECHANISM_VALIDATE) {
		if (now == UP_NONE || (now == UP_ASKED && up->channel.conn))
			return;
		up_set_bits(entry, up, UP_NONE);
		if (now != UP_CONFIRMED)
			return;
		if (up == node->current)
			set_covered(node, entry, false);
		frame.type = FRAME_UNSUBSCRIBE;
	} else if (now == UP_NONE) {
		up_set_bits(entry, up, UP_ASKED | replicas);
		frame.type = FRAME_SUBSCRIBE;
	} else if (now != UP_REFUSED && (bits & UP_REPLICAS) != replicas) {
		up_set_bits(entry, up, bits ^ UP_REPLICAS);
		frame.type = FRAME_ADJUST;
	} else {
		return;
	}
	send_frame(&up->channel, &frame);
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
		history_prune(node, entry);
		return;
	}
	if (node->current)
		sync_with(node->current, entry);
	if (node->joining && node->joining->channel.is_welcomed)
		sync_with(node->joining, entry);
	if (!entry->uplinks && !view_has(entry, VIEW_HELD | VIEW_MECHANISM))
		entry_remove(node, entry);
}

void up_choose(struct spread_node *node, struct spread_entry *entry)
{
	view_set(entry, VIEW_CHOICE,
		 estimate_choice(node, entry) << VIEW_CHOICE_SHIFT);
	up_sync(node, entry);
}

void up_forget_refusal(struct spread_node *node, struct spread_entry *entry)
{
	if (!up_is_refused(node, entry) || node->now < node->retry_at)
		return;
	up_set_bits(entry, node->current, UP_NONE);
	node->retry_at = node->now + RETRY_INTERVAL;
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
		if (up_state(entry, up) == UP_ASKED) {
			up_set_bits(entry, up, up_bits(entry, up) | UP_COUNTED);
			up->unanswered++;
		}
	}
}

void up_erase(struct uplink *up)
{
	table_for_each(entry, index, &up->channel.node->table)
		up_set_bits(entry, up, UP_NONE);
}
