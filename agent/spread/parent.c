// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Channels to parents. A new one is joining until it has confirmed what the
 * current one has. Then it takes over, and the old one is told goodbye.
 */
#include "base/alloc.h"
#include "spread/state.h"

/* A lease is cut short by one part in so many, for clocks that drift. */
#define DRIFT_MARGIN 100
#define RENEWALS_PER_TERM 4
#define OPENING_TIMEOUT (6 * SECOND)
#define BACKOFF_MIN (50 * MS)
#define DOUBT_INTERVAL SECOND

static void ask(struct uplink *up)
{
	up->asked_at = up->channel.node->now;
	send_frame(&up->channel,
		   &(struct frame){ .type = FRAME_ASK, .token = up->asked_at });
}

static void say_goodbye(struct uplink *up)
{
	send_frame(&up->channel, &(struct frame){ .type = FRAME_GOODBYE });
	close_channel(&up->channel, END_GOODBYE);
}

static void dial_later(struct spread_node *node)
{
	node->backoff = node->backoff ? 2 * node->backoff : BACKOFF_MIN;
	node->backoff = MIN(node->backoff, node->setup->reopen);
	node->dial_at = node->now + node->backoff;
}

static void dial_in_due_course(struct spread_node *node)
{
	int64_t reopen = node->setup->reopen;

	node->backoff = 0;
	/* Siblings that joined together are not to come back together. */
	node->dial_at = node->now + reopen -
			reopen / 1024 * (int64_t)(node->name % 256);
}

void spread_dial_failed(struct spread_node *node, int64_t now)
{
	node->now = now;
	node->is_dialing = false;
	dial_later(node);
}

void spread_dial_soon(struct spread_node *node)
{
	node->backoff = 0;
	node->dial_at = MIN(node->dial_at, node->dialed_at + DOUBT_INTERVAL);
}

struct spread_channel *spread_add_parent(struct spread_node *node, void *conn,
					 int64_t now)
{
	struct uplink *up;

	node->is_dialing = false;
	if (node->is_leaving)
		return NULL;
	node->now = now;
	up = must_zalloc(sizeof(*up));
	up->channel = (struct spread_channel){ .node = node,
					       .conn = conn,
					       .heard_at = now };
	up->serial = ++node->serial;
	list_add_tail(&up->channel.link, &node->uplinks);
	node->joining = up;
	return &up->channel;
}

bool spread_is_current(const struct spread_channel *channel)
{
	return uplink_of(&channel->link) == channel->node->current;
}

/* A current uplink stays current: its parent keeps to the lease it granted. */
void parent_lost(struct uplink *up)
{
	struct spread_node *node = up->channel.node;

	if (up == node->joining) {
		if (up->channel.is_welcomed)
			up_erase(up);
		node->joining = NULL;
		dial_later(node);
	} else if (up == node->current) {
		dial_later(node);
	}
}

/* As if it had recalled its lease and gone. Without a goodbye, it outwaits that. */
void spread_disown(struct spread_channel *channel, int64_t now)
{
	struct uplink *up = uplink_of(&channel->link);
	struct spread_node *node = channel->node;

	node->now = now;
	close_channel(channel, END_GOODBYE);
	relay_receive(up, &(struct frame){ .type = FRAME_RECALL });
	parent_lost(up);
}

static void give_up_joining(struct spread_node *node)
{
	say_goodbye(node->joining);
	parent_lost(node->joining);
}

/* Without a goodbye, the old epoch's parents outwait the leases below us. */
static void change_epoch(struct spread_node *node, const struct frame *welcome)
{
	struct uplink *up;

	list_for_each_entry(up, &node->uplinks, channel.link)
		if (up != node->joining)
			close_channel(&up->channel, END_NEW_EPOCH);
	if (node->current)
		up_erase(node->current);
	node->current = NULL;
	write_begin(node);
	poke(node->lease_end, 0);
	poke(node->epoch, welcome->epoch);
	poke(node->heard, welcome->heard);
	volumes_reset(&node->volumes, welcome->seq);
	table_for_each(entry, index, &node->table) {
		view_set(entry, VIEW_COVERED, 0);
		poke(entry->floor, 0);
	}
	write_end(node);
	children_drop(node);
}

/* Prefixes or tags up to @newest may have changed without our hearing of it. */
static void bridge_gap(struct spread_node *node, uint64_t newest)
{
	struct volume everything = {};
	struct pending_ack *pending;

	if (newest <= peek(node->heard))
		return;
	write_begin(node);
	volumes_raise(&node->volumes, everything, newest);
	write_end(node);
	pending = ack_new(node, NULL, 0);
	down_volume(node, everything, newest, pending);
	ack_release(node, pending);
}

static bool is_no_change(const struct spread_node *node,
			 const struct frame *welcome)
{
	const struct uplink *current = node->current;

	return current && current->channel.conn &&
	       node->now < current->lease_end &&
	       welcome->epoch == peek(node->epoch) &&
	       (welcome->id == current->parent || welcome->id == node->name);
}

static bool take_welcome(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;

	if (frame->type != FRAME_WELCOME || !frame->epoch ||
	    frame->ms < SPREAD_LEASE_MIN_MS || frame->ms > SPREAD_LEASE_MAX_MS)
		return false;
	if (frame->detail > SPREAD_HOPS_MAX) {
		close_channel(&up->channel, END_TOO_DEEP);
		parent_lost(up);
		return true;
	}
	if (is_no_change(node, frame)) {
		if (frame->id != node->name)
			node->hops = frame->detail;
		give_up_joining(node);
		dial_in_due_course(node);
		return true;
	}
	if (frame->epoch != peek(node->epoch))
		change_epoch(node, frame);
	else
		bridge_gap(node, frame->seq);
	up->channel.is_welcomed = true;
	up->parent = frame->id;
	up->slot = node->current && !node->current->slot;
	up->hops = frame->detail;
	up->term = (int64_t)frame->ms * MS;
	up->heard = frame->heard;
	up->cursor = node->table.end;
	up->progress_at = node->now;
	ask(up);
	return true;
}

static bool take_grant(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;
	int64_t length = (int64_t)frame->ms * MS;
	int64_t end;

	if (frame->token > (uint64_t)up->asked_at || length > up->term)
		return false;
	end = (int64_t)frame->token + length - length / DRIFT_MARGIN;
	up->heard = frame->heard;
	if (length && end > up->lease_end)
		up->lease_end = end;
	if (up != node->current)
		return true;
	take_lease(node);
	children_serve(node);
	return true;
}

bool parent_receive(struct uplink *up, const struct frame *frame)
{
	struct spread_node *node = up->channel.node;

	/* The goodbye that it is due will acknowledge everything. */
	if (up != node->current && up != node->joining)
		return true;
	if (!up->channel.is_welcomed)
		return take_welcome(up, frame);
	if (frame->type == FRAME_GRANT)
		return take_grant(up, frame);
	if (frame->type != FRAME_PIECE)
		return relay_receive(up, frame);
	node->setup->ops->piece(up->channel.conn, frame->data, frame->detail);
	return true;
}

static void switch_parents(struct spread_node *node)
{
	struct uplink *old = node->current, *up = node->joining;

	relay_adopt(node);
	if (old)
		old->barrier = node->serial;
	node->hops = up->hops;
	node->term = up->term;
	dial_in_due_course(node);
	children_serve(node);
}

static bool wants_parent(const struct spread_node *node)
{
	return !node->is_root && !node->is_leaving &&
	       (node->wanted || node->child_count);
}

void parent_advance(struct spread_node *node)
{
	struct uplink *up = node->joining;

	if (up && up->channel.is_welcomed)
		up_resubscribe(node);
	/* The new parent must answer for as long as we have promised. */
	if (uplink_is_ready(node, up) && up->lease_end >= node->promised)
		switch_parents(node);
	list_for_each_entry(up, &node->uplinks, channel.link)
		if (up->barrier && acks_are_sent(node, up->barrier))
			say_goodbye(up);
	if (wants_parent(node) && !node->joining && !node->is_dialing &&
	    node->now >= node->dial_at) {
		node->is_dialing = true;
		node->dialed_at = node->now;
		node->setup->ops->dial(node->host);
	}
}

static void keep_alive(struct uplink *up)
{
	struct spread_node *node = up->channel.node;
	bool is_welcomed = up->channel.is_welcomed;
	int64_t silence = node->now - up->channel.heard_at;

	if (silence > (is_welcomed ? up->term : OPENING_TIMEOUT)) {
		close_channel(&up->channel, END_SILENT);
		parent_lost(up);
	} else if (up == node->joining && is_welcomed &&
		   node->now - up->progress_at > 2 * up->term) {
		give_up_joining(node);
	} else if (is_welcomed && !up->barrier &&
		   node->now - up->asked_at >= up->term / RENEWALS_PER_TERM) {
		ask(up);
	}
}

void parent_tick(struct spread_node *node)
{
	struct uplink *up, *next;

	list_for_each_entry_safe(up, next, &node->uplinks, channel.link) {
		if (up->channel.conn) {
			keep_alive(up);
		} else if (up != node->current) {
			list_del(&up->channel.link);
			free(up);
		}
	}
	/* A parent that has lost its own may not be the only way up. */
	if (node->current && node->now >= node->current->lease_end)
		parent_doubt(node);
	parent_advance(node);
}

void parent_doubt(struct spread_node *node)
{
	int64_t soonest = node->dialed_at + DOUBT_INTERVAL;

	if (!node->backoff && soonest < node->dial_at)
		node->dial_at = soonest;
}

void parent_leave(struct spread_node *node)
{
	struct uplink *up = node->current;
	struct pending_ack *pending;

	if (node->joining)
		give_up_joining(node);
	if (!up)
		return;
	end_lease(node);
	pending = ack_new(node, NULL, 0);
	down_broadcast(node, (struct frame){ .type = FRAME_RECALL }, pending);
	ack_release(node, pending);
	up_erase(up);
	up->barrier = node->serial;
	node->current = NULL;
	parent_advance(node);
}
