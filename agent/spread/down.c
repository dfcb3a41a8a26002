// SPDX-License-Identifier: GPL-2.0
/* Children's subscriptions, and what is sent to them on their account. */
#include <sys/param.h>

#include "spread/state.h"

static void set_replicas(struct spread_entry *entry, uint32_t *slot,
			 bool is_wanted)
{
	entry->replicating -= !!(*slot & ROSTER_REPLICAS);
	*slot &= ~ROSTER_REPLICAS;
	if (is_wanted)
		*slot |= ROSTER_REPLICAS;
	entry->replicating += is_wanted;
}

static void discount(struct child *child, struct spread_entry *entry,
		     uint32_t *slot)
{
	set_replicas(entry, slot, false);
	entry->children--;
	child->channel.node->setup->used--;
	child->quota->subscriptions--;
}

/* The caller is to call up_sync(). */
static void strike_off(struct child *child, struct spread_entry *entry,
		       uint32_t *slot)
{
	discount(child, entry, slot);
	roster_remove(&child->roster, slot);
}

static void refuse(struct child *child, uint64_t id)
{
	channel_send(&child->channel,
		     &(struct frame){ .type = FRAME_REFUSE, .id = id });
}

static void answer(struct child *child, struct spread_entry *entry,
		   uint32_t *slot)
{
	struct spread_node *node = child->channel.node;
	struct frame frame = {
		.type = FRAME_CONFIRM,
		.id = peek(entry->id),
		.seq = peek(entry->floor),
		.heard = peek(node->heard),
	};

	if (node->is_root || view_has(entry, VIEW_COVERED)) {
		*slot |= ROSTER_CONFIRMED;
		channel_send(&child->channel, &frame);
	} else if (up_is_refused(node, entry)) {
		strike_off(child, entry, slot);
		refuse(child, frame.id);
	} else {
		view_set(entry, VIEW_AWAITED, VIEW_AWAITED);
	}
}

/*
 * A child leaves as much as it has, and half as much as the others at its
 * address have. Some is also kept for the nodes themselves.
 */
static bool has_room(const struct child *child)
{
	const struct spread_setup *setup = child->channel.node->setup;
	size_t own = child->roster.count;
	size_t others = child->quota->subscriptions - own;

	return setup->used + MAX(own, others / 2) + 2 <=
	       setup->limit - setup->limit / 16;
}

static bool subscribe(struct child *child, const struct frame *frame)
{
	struct spread_node *node = child->channel.node;
	uint32_t index, *slot;
	struct spread_entry *entry =
		table_find(&node->table, frame->id, &index);

	if (entry && roster_find(&child->roster, index))
		return false;
	entry = has_room(child) ? entry_get(node, frame->id, &index) : NULL;
	if (!entry) {
		refuse(child, frame->id);
		return true;
	}
	slot = roster_add(&child->roster, index);
	node->setup->used++;
	child->quota->subscriptions++;
	entry->children++;
	set_replicas(entry, slot, frame->detail == MECHANISM_REPLICATE);
	answer(child, entry, slot);
	up_sync(node, entry);
	return true;
}

bool down_receive(struct child *child, const struct frame *frame)
{
	struct spread_node *node = child->channel.node;
	uint32_t index, *slot;
	struct spread_entry *entry;

	if (frame->type == FRAME_SUBSCRIBE)
		return subscribe(child, frame);
	if (frame->type != FRAME_ADJUST && frame->type != FRAME_UNSUBSCRIBE)
		return false;
	entry = table_find(&node->table, frame->id, &index);
	slot = entry ? roster_find(&child->roster, index) : NULL;
	/* It has crossed a refusal or a revocation. */
	if (!slot)
		return true;
	if (frame->type == FRAME_ADJUST)
		set_replicas(entry, slot, frame->detail == MECHANISM_REPLICATE);
	else
		strike_off(child, entry, slot);
	up_sync(node, entry);
	return true;
}

/* Goes through the children that have asked for one entry. */
struct subscribers {
	struct list *link;
	uint32_t index;
	unsigned int left;
};

static struct subscribers subscribers_of(struct spread_node *node,
					 uint32_t index)
{
	return (struct subscribers){ &node->children, index,
				     table_at(&node->table, index)->children };
}

static uint32_t *next_subscriber(struct subscribers *at)
{
	uint32_t *slot = NULL;

	while (at->left && !slot) {
		at->link = at->link->next;
		slot = roster_find(&child_of(at->link)->roster, at->index);
	}
	at->left -= !!slot;
	return slot;
}

void down_answer(struct spread_node *node, uint32_t index)
{
	struct spread_entry *entry = table_at(&node->table, index);
	struct subscribers at = subscribers_of(node, index);
	uint32_t *slot;

	if (!view_has(entry, VIEW_AWAITED))
		return;
	view_set(entry, VIEW_AWAITED, 0);
	while ((slot = next_subscriber(&at))) {
		if (!(*slot & ROSTER_CONFIRMED))
			answer(child_of(at.link), entry, slot);
	}
}

static bool hears(const struct child *child)
{
	const struct spread_ops *ops = child->channel.node->setup->ops;

	return ops->hears && child->channel.conn &&
	       ops->hears(child->channel.conn);
}

static bool is_worth_casting(struct spread_node *node, uint32_t index)
{
	struct subscribers at = subscribers_of(node, index);
	unsigned int count = 0;
	uint32_t *slot;

	while (node->setup->ops->cast && (slot = next_subscriber(&at)))
		count += *slot & ROSTER_CONFIRMED && hears(child_of(at.link));
	return count && node->setup->ops->cast_pays(node->host, count);
}

void down_invalidate(struct spread_node *node, uint32_t index, uint64_t seq,
		     struct debt *debt)
{
	const struct spread_entry *entry = table_at(&node->table, index);
	struct frame frame = {
		.type = FRAME_INVALIDATE,
		.id = peek(entry->id),
		.seq = seq,
		.heard = peek(node->heard),
		.figure = peek(entry->period),
	};
	struct subscribers at = subscribers_of(node, index);
	uint32_t *slot, cast = 0;

	if (is_worth_casting(node, index))
		cast = cast_send(node, frame);
	while ((slot = next_subscriber(&at))) {
		struct child *child = child_of(at.link);

		if (*slot & ROSTER_CONFIRMED)
			debt_send(child, frame, debt,
				  cast && hears(child) ? cast : 0);
	}
}

void down_revoke(struct spread_node *node, uint32_t index, struct debt *debt)
{
	struct spread_entry *entry = table_at(&node->table, index);
	struct frame frame = { .type = FRAME_REVOKE, .id = peek(entry->id) };
	struct subscribers at = subscribers_of(node, index);
	uint32_t *slot;

	while ((slot = next_subscriber(&at))) {
		if (!(*slot & ROSTER_CONFIRMED))
			continue;
		debt_send(child_of(at.link), frame, debt, 0);
		strike_off(child_of(at.link), entry, slot);
	}
}

/* A child that covers nothing loses nothing if it is told that all has changed. */
static struct frame needed_by(const struct child *child, struct frame frame)
{
	if (frame.type == FRAME_RECALL || child->roster.count)
		return frame;
	return (struct frame){ .type = FRAME_PREFIX,
			       .seq = frame.seq,
			       .heard = frame.heard };
}

void down_broadcast(struct spread_node *node, struct frame frame,
		    struct debt *debt)
{
	struct list *link;

	list_for_each(link, &node->children) {
		struct child *child = child_of(link);

		if (child->channel.is_welcomed)
			debt_send(child, needed_by(child, frame), debt, 0);
	}
}

void down_volume(struct spread_node *node, struct volume volume, uint64_t seq,
		 struct debt *debt)
{
	bool is_tag = volume.length == VOLUME_IS_TAG;
	struct frame frame = {
		.type = is_tag ? FRAME_TAG : FRAME_PREFIX,
		.id = volume.id,
		.seq = seq,
		.heard = peek(node->heard),
		.detail = is_tag ? 0 : volume.length,
	};

	down_broadcast(node, frame, debt);
}

void down_unsubscribe_all(struct child *child)
{
	struct spread_node *node = child->channel.node;
	struct roster roster = child->roster;

	child->roster = (struct roster){};
	for (uint32_t i = 0; i < roster.size; i++) {
		struct spread_entry *entry;

		if (!roster.slots[i])
			continue;
		entry = table_at(&node->table, roster_index(roster.slots[i]));
		discount(child, entry, &roster.slots[i]);
		up_sync(node, entry);
	}
	roster_free(&roster);
}

void spread_for_replicas(struct spread_node *node, uint64_t id,
			 void (*visit)(void *conn, void *arg), void *arg)
{
	struct subscribers at;
	uint32_t index, *slot;
	const struct spread_entry *entry = table_find(&node->table, id, &index);

	if (!entry || !entry->replicating)
		return;
	at = subscribers_of(node, index);
	while ((slot = next_subscriber(&at))) {
		void *conn = child_of(at.link)->channel.conn;

		if (conn && *slot & ROSTER_CONFIRMED && *slot & ROSTER_REPLICAS)
			visit(conn, arg);
	}
}
