// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * A frame is acknowledged once each child that it went on to has acknowledged
 * it, or the last lease granted to that child before it has run out.
 */
#include "base/alloc.h"
#include "spread/minifloat.h"
#include "spread/state.h"

#define RING_MIN 8U
#define RING_KEPT 1024U
/* A child that is this far behind is cut off. */
#define UNACKED_MAX (1U << 20)
/* Past these, for all nodes together, so are peers with more than a few. */
#define TICKETS_MAX (1U << 23)
#define ACKS_MAX (1U << 21)
#define FEW 1024

struct pending_ack *ack_new(struct spread_node *node, const struct uplink *up,
			    uint32_t ticket)
{
	struct pending_ack *pending = must_alloc(sizeof(*pending));

	*pending = (struct pending_ack){
		.serial = ++node->serial,
		.waiting = 1,
		.uplink = up ? up->serial : 0,
		.ticket = ticket,
	};
	list_add_tail(&pending->link, &node->acks);
	node->ack_count++;
	node->setup->acks++;
	return pending;
}

/* Returns the request rate of this node and all below it. */
static double note_rate(struct spread_node *node,
			const struct pending_ack *pending)
{
	struct spread_entry *entry =
		table_find(&node->table, pending->id, NULL);
	double rate;

	if (!entry || node->is_root)
		return 0;
	entry->below = minifloat_pack(pending->rate);
	estimate_fold(node, entry);
	rate = estimate_rate(entry);
	up_choose(node, entry);
	return rate;
}

void ack_release(struct spread_node *node, struct pending_ack *pending)
{
	struct frame ack = { .type = pending->is_for_cast ? FRAME_CAST_ACK :
							    FRAME_ACK,
			     .ticket = pending->ticket };
	struct uplink *up;

	assert(pending->waiting);
	if (--pending->waiting)
		return;
	list_del(&pending->link);
	node->ack_count--;
	node->setup->acks--;
	if (pending->is_for_object)
		ack.figure = minifloat_pack(note_rate(node, pending));
	list_for_each_entry(up, &node->uplinks, channel.link)
		if (up->serial == pending->uplink)
			send_frame(&up->channel, &ack);
	if (pending->waiter)
		node->setup->ops->settled(pending->waiter);
	free(pending);
}

void ack_delay(struct spread_node *node, struct pending_ack *pending,
	       int64_t until)
{
	if (until <= node->now || until <= pending->not_before)
		return;
	/* Nothing would come of it, and anyone's POST makes one. */
	if (node->is_root && !pending->waiter)
		return;
	if (!pending->not_before) {
		pending->waiting++;
		list_add_tail(&pending->delay, &node->delayed);
	}
	pending->not_before = until;
}

/* One may be held up by an older one, but that ends within a lease too. */
void acks_tick(struct spread_node *node)
{
	struct pending_ack *pending, *next;

	list_for_each_entry_safe(pending, next, &node->delayed, delay) {
		if (node->now < pending->not_before)
			return;
		list_del(&pending->delay);
		ack_release(node, pending);
	}
}

bool acks_are_too_many(const struct spread_node *node)
{
	return node->setup->acks >= ACKS_MAX && node->ack_count > FEW;
}

static struct ticket *ticket_at(const struct child *child, uint32_t number)
{
	return &child->tickets[number & (child->ring_size - 1)];
}

static void grow_ring(struct child *child)
{
	uint32_t size = child->ring_size ? 2 * child->ring_size : RING_MIN;
	struct ticket *tickets = must_alloc(size * sizeof(*tickets));

	for (uint32_t i = child->oldest; i != child->next_ticket; i++)
		tickets[i & (size - 1)] = *ticket_at(child, i);
	free(child->tickets);
	child->tickets = tickets;
	child->ring_size = size;
}

void ticket_send(struct child *child, struct frame frame,
		 struct pending_ack *pending, uint32_t cast)
{
	struct spread_node *node = child->channel.node;
	uint32_t unacked = child->next_ticket - child->oldest;
	int64_t now = node->now;
	bool holds_lease = now < child->lease_end;

	if (unacked == UNACKED_MAX ||
	    (unacked > FEW && node->setup->tickets >= TICKETS_MAX) ||
	    (unacked > FEW / 8 && child->quota->tickets >= TICKETS_MAX / 2))
		close_channel(&child->channel, END_SLOW);
	if (!child->channel.conn) {
		ack_delay(node, pending, child->lease_end);
		return;
	}
	if (unacked == child->ring_size)
		grow_ring(child);
	node->setup->tickets++;
	child->quota->tickets++;
	frame.ticket = child->next_ticket;
	*ticket_at(child, child->next_ticket++) = (struct ticket){
		.pending = holds_lease ? pending : NULL,
		.sent = now,
		.deadline = child->lease_end,
	};
	pending->waiting += holds_lease;
	if (cast)
		cast_withhold(child, &frame, cast);
	else
		send_frame(&child->channel, &frame);
}

static void let_go(struct child *child, struct ticket *ticket)
{
	struct pending_ack *pending = ticket->pending;

	ticket->pending = NULL;
	if (pending)
		ack_release(child->channel.node, pending);
}

bool ticket_acked(struct child *child, const struct frame *frame)
{
	uint32_t number = frame->ticket;
	struct ticket *ticket;

	if (number - child->oldest >= child->next_ticket - child->oldest)
		return false;
	ticket = ticket_at(child, number);
	if (ticket->pending)
		ticket->pending->rate += minifloat_value(frame->figure);
	ticket->is_acked = true;
	let_go(child, ticket);
	while (child->oldest != child->next_ticket &&
	       ticket_at(child, child->oldest)->is_acked) {
		if (child->running == child->oldest)
			child->running++;
		child->oldest++;
		child->channel.node->setup->tickets--;
		child->quota->tickets--;
	}
	return true;
}

void tickets_expire(struct child *child, bool is_all)
{
	for (; child->running != child->next_ticket; child->running++) {
		struct ticket *ticket = ticket_at(child, child->running);

		if (!is_all && child->channel.node->now < ticket->deadline)
			return;
		let_go(child, ticket);
	}
	if (child->oldest == child->next_ticket &&
	    child->ring_size > RING_KEPT) {
		free(child->tickets);
		child->tickets = NULL;
		child->ring_size = 0;
	}
}

/* It may take a child one lease to outwait a child of its own. */
bool tickets_are_overdue(const struct child *child)
{
	const struct spread_node *node = child->channel.node;

	return child->oldest != child->next_ticket &&
	       node->now - ticket_at(child, child->oldest)->sent >
		       2 * node->term;
}

bool acks_are_sent(const struct spread_node *node, uint64_t barrier)
{
	return list_empty(&node->acks) ||
	       container_of(node->acks.next, struct pending_ack, link)->serial >
		       barrier;
}
