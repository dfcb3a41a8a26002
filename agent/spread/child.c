// SPDX-License-Identifier: GPL-2.0-or-later
/* Channels to children: welcoming them, granting leases, and cutting them off. */
#include "base/alloc.h"
#include "spread/state.h"

/* For a node that has no parent yet to find one. */
#define WELCOME_TIMEOUT (5 * SECOND)
/* Of all nodes together, with those that have gone but still hold a lease. */
#define ALL_CHILDREN_MAX ((size_t)4 * SPREAD_CHILDREN_MAX)
#define FEW_CHILDREN 16

static void welcome(struct child *child)
{
	struct spread_node *node = child->channel.node;
	struct frame frame = {
		.type = FRAME_WELCOME,
		.id = node->name,
		.epoch = peek(node->epoch),
		.seq = peek(node->volumes.newest),
		.heard = peek(node->heard),
		.ms = node->term / MS,
		.detail = node->hops + 1,
	};

	if (child->channel.is_welcomed || node->now >= peek(node->lease_end))
		return;
	child->channel.is_welcomed = true;
	child->channel.heard_at = node->now;
	send_frame(&child->channel, &frame);
}

/* The child counts from before its request came, so its lease ends first. */
static void grant(struct child *child, bool is_asked)
{
	struct spread_node *node = child->channel.node;
	struct frame frame = { .type = FRAME_GRANT,
			       .heard = peek(node->heard),
			       .token = child->token };
	int64_t own_end = peek(node->lease_end);
	int64_t end = child->asked_at + node->term;

	if (!child->has_asked || !child->channel.conn)
		return;
	if (end > own_end)
		end = own_end;
	/* The next parent can't take over until it has granted as much. */
	if (uplink_is_ready(node, node->joining) && end > node->promised)
		end = node->promised;
	if (end > child->asked_at)
		frame.ms = (end - child->asked_at) / MS;
	end = child->asked_at + (int64_t)frame.ms * MS;
	if (frame.ms && end > child->lease_end)
		child->lease_end = end;
	else if (!is_asked)
		return;
	node->promised = MAX(node->promised, child->lease_end);
	send_frame(&child->channel, &frame);
}

/* An address that has @held children leaves a quarter as many for others. */
static bool has_room(const struct spread_node *node, unsigned int held)
{
	return node->child_count + held / 4 < SPREAD_CHILDREN_MAX &&
	       (node->is_root || node->child_count < FEW_CHILDREN ||
		node->setup->children < ALL_CHILDREN_MAX);
}

struct spread_channel *child_add(struct spread_node *node, void *conn)
{
	const struct spread_ops *ops = node->setup->ops;
	struct spread_quota *quota = ops->quota ? ops->quota(conn) : NULL;
	struct child *child;

	if (node->is_leaving || !has_room(node, quota ? quota->children : 0))
		return NULL;
	child = must_zalloc(sizeof(*child));
	child->channel = (struct spread_channel){
		.node = node,
		.conn = conn,
		.is_child = true,
		.heard_at = node->now,
	};
	child->quota = quota ? quota : &child->own_quota;
	child->quota->children++;
	child->subs.salt = node->setup->salt;
	list_add_tail(&child->channel.link, &node->children);
	node->child_count++;
	node->setup->children++;
	welcome(child);
	return &child->channel;
}

/* Nothing depends on it any more. The next tick frees it. */
static void dismiss(struct child *child)
{
	child->lease_end = 0;
	tickets_expire(child, true);
	down_unsubscribe_all(child);
}

bool child_receive(struct child *child, const struct frame *frame)
{
	if (!child->channel.is_welcomed && frame->type != FRAME_GOODBYE)
		return false;
	switch (frame->type) {
	case FRAME_ASK:
		child->has_asked = true;
		child->asked_at = child->channel.node->now;
		child->token = frame->token;
		grant(child, true);
		return true;
	case FRAME_ACK:
		return ticket_acked(child, frame);
	case FRAME_GOODBYE:
		close_channel(&child->channel, END_GOODBYE);
		dismiss(child);
		return true;
	default:
		return down_receive(child, frame);
	}
}

void children_serve(struct spread_node *node)
{
	struct child *child;

	list_for_each_entry(child, &node->children, channel.link) {
		welcome(child);
		grant(child, false);
	}
}

void child_free(struct child *child)
{
	struct spread_node *node = child->channel.node;

	list_del(&child->channel.link);
	node->child_count--;
	node->setup->children--;
	node->setup->used -= child->subs.count;
	node->setup->tickets -= child->next_ticket - child->oldest;
	child->quota->children--;
	child->quota->subscriptions -= child->subs.count;
	child->quota->tickets -= child->next_ticket - child->oldest;
	subs_free(&child->subs);
	buf_free(&child->withheld);
	free(child->tickets);
	free(child);
}

static void tick(struct child *child)
{
	struct spread_channel *channel = &child->channel;
	struct spread_node *node = channel->node;
	int64_t timeout = channel->is_welcomed ? node->term : WELCOME_TIMEOUT;

	tickets_expire(child, false);
	cast_tick(child);
	if (node->now - channel->heard_at > timeout)
		close_channel(channel,
			      channel->is_welcomed ? END_SILENT : END_NO_LEASE);
	if (tickets_are_overdue(child))
		close_channel(channel, END_SLOW);
	/* It may not know that the connection has closed. */
	if (channel->conn || node->now < child->lease_end)
		return;
	dismiss(child);
	child_free(child);
}

void children_tick(struct spread_node *node)
{
	struct child *child, *next;

	list_for_each_entry_safe(child, next, &node->children, channel.link)
		tick(child);
}

void children_drop(struct spread_node *node)
{
	struct child *child;

	list_for_each_entry(child, &node->children, channel.link) {
		if (!child->channel.is_welcomed)
			continue;
		close_channel(&child->channel, END_NEW_EPOCH);
		dismiss(child);
	}
	node->promised = 0;
}
