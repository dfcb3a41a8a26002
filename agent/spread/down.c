// SPDX-License-Identifier: GPL-2.0-or-later
/* Children's subscriptions, and what is sent to them on their account. */
#include "spread/state.h"

static void set_replicas(struct spread_entry *entry, uint32_t *slot,
			 bool is_wanted)
{
	entry->replicating -= !!(*slot & SUB_REPLICAS);
	*slot &= ~SUB_REPLICAS;
	if (is_wanted)
		*slot |= SUB_REPLICAS;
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
	subs_remove(&child->subs, slot);
}

static void refuse(struct child *child, uint64_t id)
{
	send_frame(&child->channel,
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
		*slot |= SUB_CONFIRMED;
		send_frame(&child->channel, &frame);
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
	size_t own = child->subs.count;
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

	if (entry && subs_find(&child->subs, index))
		return false;
	entry = has_room(child) ? entry_get(node, frame->id, &index) : NULL;
	if (!entry) {
		refuse(child, frame->id);
		return true;
	}
	slot = subs_add(&child->subs, index);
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
	slot = entry ? subs_find(&child->subs, index) : NULL;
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

/* One of the children that have asked for an entry. */
struct subscriber {
	struct child *child;
	uint32_t *slot;
	struct list *link;
	unsigned int left;
};

static bool next_subscriber(struct subscriber *at, uint32_t index)
{
	if (!at->left)
		return false;
	at->left--;
	do {
		at->link = at->link->next;
		at->child = child_of(at->link);
		at->slot = subs_find(&at->child->subs, index);
	} while (!at->slot);
	return true;
}

#define for_each_subscriber(at, node, index)                                  \
	for (struct subscriber at = { .link = &(node)->children,              \
				      .left = table_at(&(node)->table, index) \
						      ->children };           \
	     next_subscriber(&(at), index);)

void down_answer(struct spread_node *node, uint32_t index)
{
	struct spread_entry *entry = table_at(&node->table, index);

	if (!view_has(entry, VIEW_AWAITED))
		return;
	view_set(entry, VIEW_AWAITED, 0);
	for_each_subscriber(at, node, index)
		if (!(*at.slot & SUB_CONFIRMED))
			answer(at.child, entry, at.slot);
}

static bool hears(const struct child *child)
{
	const struct spread_ops *ops = child->channel.node->setup->ops;

	return ops->hears && child->channel.conn &&
	       ops->hears(child->channel.conn);
}

static bool is_worth_casting(struct spread_node *node, uint32_t index)
{
	unsigned int count = 0;

	if (!node->setup->ops->cast)
		return false;
	for_each_subscriber(at, node, index)
		count += *at.slot & SUB_CONFIRMED && hears(at.child);
	return count && node->setup->ops->cast_pays(node->host, count);
}

void down_invalidate(struct spread_node *node, uint32_t index, uint64_t seq,
		     struct pending_ack *pending)
{
	const struct spread_entry *entry = table_at(&node->table, index);
	struct frame frame = {
		.type = FRAME_INVALIDATE,
		.id = peek(entry->id),
		.seq = seq,
		.heard = peek(node->heard),
		.figure = peek(entry->period),
	};
	uint32_t cast = 0;

	if (is_worth_casting(node, index))
		cast = cast_send(node, frame);
	for_each_subscriber(at, node, index)
		if (*at.slot & SUB_CONFIRMED)
			ticket_send(at.child, frame, pending,
				    cast && hears(at.child) ? cast : 0);
}

void down_revoke(struct spread_node *node, uint32_t index,
		 struct pending_ack *pending)
{
	struct spread_entry *entry = table_at(&node->table, index);
	struct frame frame = { .type = FRAME_REVOKE, .id = peek(entry->id) };

	for_each_subscriber(at, node, index) {
		if (!(*at.slot & SUB_CONFIRMED))
			continue;
		ticket_send(at.child, frame, pending, 0);
		strike_off(at.child, entry, at.slot);
	}
}

static bool is_overheard(const struct child *child)
{
	const struct spread_ops *ops = child->channel.node->setup->ops;

	return ops->is_overheard && child->channel.conn &&
	       ops->is_overheard(child->channel.conn);
}

/*
 * "All has changed" names nothing. It costs a child that covers nothing no more
 * than the name would.
 */
static struct frame needed_by(const struct child *child, struct frame frame)
{
	if (frame.type == FRAME_RECALL ||
	    (child->subs.count && !is_overheard(child)))
		return frame;
	return (struct frame){ .type = FRAME_PREFIX,
			       .seq = frame.seq,
			       .heard = frame.heard };
}

void down_broadcast(struct spread_node *node, struct frame frame,
		    struct pending_ack *pending)
{
	struct child *child;

	list_for_each_entry(child, &node->children, channel.link)
		if (child->channel.is_welcomed)
			ticket_send(child, needed_by(child, frame), pending, 0);
}

void down_volume(struct spread_node *node, struct volume volume, uint64_t seq,
		 struct pending_ack *pending)
{
	bool is_tag = volume.length == VOLUME_IS_TAG;
	struct frame frame = {
		.type = is_tag ? FRAME_TAG : FRAME_PREFIX,
		.id = volume.id,
		.seq = seq,
		.heard = peek(node->heard),
		.detail = is_tag ? 0 : volume.length,
	};

	down_broadcast(node, frame, pending);
}

void down_unsubscribe_all(struct child *child)
{
	struct spread_node *node = child->channel.node;
	struct subscriptions subs = child->subs;

	child->subs = (struct subscriptions){};
	for (uint32_t i = 0; i < subs.size; i++) {
		struct spread_entry *entry;

		if (!subs.slots[i])
			continue;
		entry = table_at(&node->table, subs_index(subs.slots[i]));
		discount(child, entry, &subs.slots[i]);
		up_sync(node, entry);
	}
	subs_free(&subs);
}

void spread_for_replicas(struct spread_node *node, uint64_t id,
			 void (*visit)(void *conn, void *arg), void *arg)
{
	uint32_t index;
	const struct spread_entry *entry = table_find(&node->table, id, &index);

	if (!entry || !entry->replicating)
		return;
	for_each_subscriber(at, node, index) {
		void *conn = at.child->channel.conn;

		if (conn && *at.slot & SUB_CONFIRMED && *at.slot & SUB_REPLICAS)
			visit(conn, arg);
	}
}

void spread_for_subscribers(struct spread_node *node, uint64_t id,
			    void (*visit)(void *conn, void *arg), void *arg)
{
	uint32_t index;

	if (!table_find(&node->table, id, &index))
		return;
	for_each_subscriber(at, node, index)
		if (at.child->channel.conn && *at.slot & SUB_CONFIRMED)
			visit(at.child->channel.conn, arg);
}
