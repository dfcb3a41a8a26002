// SPDX-License-Identifier: GPL-2.0
/*
 * A frame is acknowledged once each child that it went on to has acknowledged
 * it, or the last lease granted to that child before it has run out.
 */
#include <stdlib.h>

#include "base/alloc.h"
#include "spread/figure.h"
#include "spread/state.h"

#define RING_MIN 8U
#define RING_KEPT 1024U
/* A child that is this far behind is cut off. */
#define UNACKED_MAX (1U << 20)
/* Past these, for all nodes together, so are peers with more than a few. */
#define TICKETS_MAX (1U << 23)
#define DEBTS_MAX (1U << 21)
#define FEW 1024

struct debt *debt_new(struct spread_node *node, const struct uplink *creditor,
		      uint32_t ticket)
{
	struct debt *debt = must_alloc(sizeof(*debt));

	*debt = (struct debt){
		.serial = ++node->serial,
		.waiting = 1,
		.creditor = creditor ? creditor->serial : 0,
		.ticket = ticket,
	};
	list_add_tail(&debt->link, &node->debts);
	node->debt_count++;
	node->setup->debts++;
	return debt;
}

/* Returns the request rate of this node and all below it. */
static double note_rate(struct spread_node *node, const struct debt *debt)
{
	struct spread_entry *entry = table_find(&node->table, debt->id, NULL);
	double rate;

	if (!entry || node->is_root)
		return 0;
	entry->below = figure_pack(debt->rate);
	estimate_fold(node, entry);
	rate = estimate_rate(entry);
	estimate_choose(node, entry);
	return rate;
}

void debt_release(struct spread_node *node, struct debt *debt)
{
	struct frame ack = { .type = debt->is_for_cast ? FRAME_CAST_ACK :
							 FRAME_ACK,
			     .ticket = debt->ticket };
	struct list *link;

	if (--debt->waiting)
		return;
	list_del(&debt->link);
	node->debt_count--;
	node->setup->debts--;
	if (debt->is_for_object)
		ack.figure = figure_pack(note_rate(node, debt));
	list_for_each(link, &node->uplinks) {
		if (uplink_of(link)->serial == debt->creditor)
			channel_send(&uplink_of(link)->channel, &ack);
	}
	if (debt->waiter)
		node->setup->ops->settled(debt->waiter);
	free(debt);
}

void debt_delay(struct spread_node *node, struct debt *debt, int64_t until)
{
	if (until <= node->now || until <= debt->not_before)
		return;
	/* Nothing would come of it, and anyone's POST makes one. */
	if (node->is_root && !debt->waiter)
		return;
	if (!debt->not_before) {
		debt->waiting++;
		list_add_tail(&debt->delay, &node->delayed);
	}
	debt->not_before = until;
}

/* One may be held up by an older one, but that ends within a lease too. */
void debts_tick(struct spread_node *node)
{
	struct list *link, *next;

	for (link = node->delayed.next; link != &node->delayed; link = next) {
		struct debt *debt = container_of(link, struct debt, delay);

		if (node->now < debt->not_before)
			return;
		next = link->next;
		list_del(link);
		debt_release(node, debt);
	}
}

bool debts_are_too_many(const struct spread_node *node)
{
	return node->setup->debts >= DEBTS_MAX && node->debt_count > FEW;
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

void debt_send(struct child *child, struct frame frame, struct debt *debt,
	       uint32_t cast)
{
	struct spread_node *node = child->channel.node;
	uint32_t unacked = child->next_ticket - child->oldest;
	int64_t now = node->now;
	bool holds_lease = now < child->lease_end;

	if (unacked == UNACKED_MAX ||
	    (unacked > FEW && node->setup->tickets >= TICKETS_MAX) ||
	    (unacked > FEW / 8 && child->quota->tickets >= TICKETS_MAX / 2))
		channel_close(&child->channel, END_SLOW);
	if (!child->channel.conn) {
		debt_delay(node, debt, child->lease_end);
		return;
	}
	if (unacked == child->ring_size)
		grow_ring(child);
	node->setup->tickets++;
	child->quota->tickets++;
	frame.ticket = child->next_ticket;
	*ticket_at(child, child->next_ticket++) = (struct ticket){
		.debt = holds_lease ? debt : NULL,
		.sent = now,
		.deadline = child->lease_end,
	};
	debt->waiting += holds_lease;
	if (cast)
		cast_withhold(child, &frame, cast);
	else
		channel_send(&child->channel, &frame);
}

static void let_go(struct child *child, struct ticket *ticket)
{
	struct debt *debt = ticket->debt;

	ticket->debt = NULL;
	if (debt)
		debt_release(child->channel.node, debt);
}

bool debt_acked(struct child *child, const struct frame *frame)
{
	uint32_t number = frame->ticket;
	struct ticket *ticket;

	if (number - child->oldest >= child->next_ticket - child->oldest)
		return false;
	ticket = ticket_at(child, number);
	if (ticket->debt)
		ticket->debt->rate += figure_value(frame->figure);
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

void debts_expire(struct child *child, bool is_all)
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
bool debts_are_overdue(const struct child *child)
{
	const struct spread_node *node = child->channel.node;

	return child->oldest != child->next_ticket &&
	       node->now - ticket_at(child, child->oldest)->sent >
		       2 * node->term;
}

bool debts_are_paid(const struct spread_node *node, uint64_t barrier)
{
	return list_empty(&node->debts) ||
	       container_of(node->debts.next, struct debt, link)->serial >
		       barrier;
}
