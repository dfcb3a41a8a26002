// SPDX-License-Identifier: GPL-2.0-or-later
/* The publisher's node: it numbers changes, and measures how often they come. */
#include "spread/minifloat.h"
#include "spread/state.h"

/* About so many changes make up the mean. */
#define WINDOW 32
/* So many gaps in a row, each under a twentieth of the mean, are a new pace. */
#define NEW_PACE_GAPS 3
/* The mean error of a gap over the mean gap is 0.74 for random changes. */
#define REGULAR_SCATTER 0.3
/* The entries' clock wraps after twice this. */
#define QUIET_MAX_MS (20 * 86400000)

void spread_make_root(struct spread_node *node, int64_t lease, int64_t grace)
{
	node->is_root = true;
	node->term = lease;
	node->grace_end = node->now + grace;
	poke(node->epoch, node->name);
	poke(node->lease_end, INT64_MAX);
}

void spread_extend_grace(struct spread_node *node, int64_t until)
{
	node->grace_end = MAX(node->grace_end, until);
}

static void note_change(struct spread_node *node, struct spread_entry *entry)
{
	uint32_t clock = estimate_clock(node, node->now);
	double gap = (uint32_t)(clock - peek(entry->last)) / 1000.0;
	double mean, scatter = 1;

	if (entry->events) {
		mean = fmax(entry->exposure / entry->events, 0.001);
		scatter = minifloat_value(entry->scatter);
		scatter += (fmin(fabs(gap - mean) / mean, 2) - scatter) / 8;
		entry->short_gaps = gap < mean / 20 ? entry->short_gaps + 1 : 0;
	} else {
		gap = (double)(node->now - node->started) / SECOND;
	}
	if (entry->short_gaps == NEW_PACE_GAPS) {
		entry->short_gaps = 0;
		entry->events = 0;
		entry->exposure = 0;
	}
	entry->events = entry->events * (1 - 1.0F / WINDOW) + 1;
	entry->exposure = entry->exposure * (1 - 1.0F / WINDOW) + (float)gap;
	entry->scatter = minifloat_pack(scatter);
	mean = fmax(entry->exposure / entry->events, 0.001);
	poke(entry->period, minifloat_pack(mean) | (scatter < REGULAR_SCATTER));
	poke(entry->last, clock);
}

static struct pending_ack *ack_for(struct spread_node *node, void *waiter)
{
	struct pending_ack *pending = ack_new(node, NULL, 0);

	assert(node->is_root);
	pending->waiter = waiter;
	if (waiter)
		ack_delay(node, pending, node->grace_end);
	return pending;
}

uint64_t spread_publish(struct spread_node *node, uint64_t id, void *waiter,
			int64_t now)
{
	uint64_t seq = peek(node->heard) + 1;
	struct pending_ack *pending;
	struct spread_entry *entry;
	uint32_t index;

	node->now = now;
	entry = entry_get(node, id, &index);
	write_begin(node);
	if (entry) {
		poke(entry->floor, seq);
		note_change(node, entry);
	} else {
		poke(node->forgotten, seq);
	}
	poke(node->heard, seq);
	write_end(node);
	pending = ack_for(node, waiter);
	if (entry)
		down_invalidate(node, index, seq, pending);
	ack_release(node, pending);
	return seq;
}

uint64_t spread_publish_volume(struct spread_node *node, struct volume volume,
			       void *waiter, int64_t now)
{
	uint64_t seq = peek(node->heard) + 1;
	struct pending_ack *pending;

	node->now = now;
	write_begin(node);
	volumes_raise(&node->volumes, volume, seq);
	poke(node->heard, seq);
	write_end(node);
	pending = ack_for(node, waiter);
	down_volume(node, volume, seq, pending);
	ack_release(node, pending);
	return seq;
}

void root_review(struct spread_node *node, struct spread_entry *entry)
{
	uint32_t clock = estimate_clock(node, node->now);

	if (clock - peek(entry->last) > QUIET_MAX_MS)
		poke(entry->last, clock - QUIET_MAX_MS);
}

void spread_recall(struct spread_node *node, void *waiter, int64_t now)
{
	struct pending_ack *pending;

	node->now = now;
	end_lease(node);
	pending = ack_for(node, waiter);
	down_broadcast(node, (struct frame){ .type = FRAME_RECALL }, pending);
	ack_release(node, pending);
}

/* Apart from the grace, only a child that is not connected delays a wait. */
void spread_end_grace(struct spread_node *node, int64_t now)
{
	struct pending_ack *pending;
	int64_t latest = now;
	struct child *child;

	node->grace_end = now;
	list_for_each_entry(child, &node->children, channel.link)
		if (!child->channel.conn)
			latest = MAX(latest, child->lease_end);
	list_for_each_entry(pending, &node->delayed, delay)
		pending->not_before = MIN(pending->not_before, latest);
}

/* The leases that are out still hold up waits here, and at the next root. */
void root_leave(struct spread_node *node)
{
	struct child *child;

	end_lease(node);
	list_for_each_entry(child, &node->children, channel.link)
		close_channel(&child->channel, END_GOODBYE);
}
