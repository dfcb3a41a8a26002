// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Sends frames. An invalidation that is multicast is withheld from a child's channel in the
 * hope that the child will acknowledge the multicast. If it has not by the time
 * anything else is to go on that channel, the invalidation goes first. So a lease
 * is still behind every change, and a loss can only delay one.
 */
#include "spread/state.h"

#define TIMEOUT_MIN (20 * MS)

struct withheld {
	uint32_t number; /* of the multicast */
	uint32_t ticket;
	uint64_t id;
	uint64_t seq;
	uint64_t heard;
	int64_t sent;
	uint16_t figure;
	bool is_acked;
};

static struct withheld *withheld_by(const struct child *child, size_t *count)
{
	*count = buf_len(&child->withheld) / sizeof(struct withheld);
	return *count ? (struct withheld *)buf_str(&child->withheld).p : NULL;
}

static void put(struct spread_channel *channel, const struct frame *frame)
{
	struct buf *scratch = &channel->node->scratch;

	if (!channel->conn)
		return;
	frame_put(scratch, frame);
	channel->node->setup->ops->send(channel->conn, buf_str(scratch));
	buf_consume(scratch, buf_len(scratch));
}

uint32_t cast_send(struct spread_node *node, struct frame frame)
{
	node->casts += 1 + (node->casts == UINT32_MAX);
	frame.type = FRAME_CAST;
	frame.ticket = node->casts;
	frame.epoch = peek(node->epoch);
	frame_put(&node->scratch, &frame);
	node->setup->ops->cast(node->host, buf_str(&node->scratch));
	buf_consume(&node->scratch, buf_len(&node->scratch));
	return node->casts;
}

void cast_withhold(struct child *child, const struct frame *frame,
		   uint32_t number)
{
	struct withheld withheld = { .number = number,
				     .ticket = frame->ticket,
				     .id = frame->id,
				     .seq = frame->seq,
				     .heard = frame->heard,
				     .sent = child->channel.node->now,
				     .figure = frame->figure };

	buf_add(&child->withheld, str_make(&withheld, sizeof(withheld)));
}

/* Sends on the channel what has been withheld from it. */
static void cast_repair(struct child *child)
{
	size_t count;
	const struct withheld *all = withheld_by(child, &count);

	for (size_t i = 0; i < count; i++) {
		if (all[i].is_acked)
			continue;
		put(&child->channel,
		    &(struct frame){ .type = FRAME_INVALIDATE,
				     .ticket = all[i].ticket,
				     .id = all[i].id,
				     .seq = all[i].seq,
				     .heard = all[i].heard,
				     .figure = all[i].figure });
		child->repaired = all[i].number;
		child->repaired_sent = all[i].sent;
	}
	buf_free(&child->withheld);
}

void send_frame(struct spread_channel *channel, const struct frame *frame)
{
	if (channel->is_child && buf_len(&child_of(&channel->link)->withheld))
		cast_repair(child_of(&channel->link));
	put(channel, frame);
}

void close_channel(struct spread_channel *channel, enum spread_end why)
{
	void *conn = channel->conn;

	channel->conn = NULL;
	if (conn)
		channel->node->setup->ops->close(conn, why);
}

void cast_tick(struct child *child)
{
	const struct spread_node *node = child->channel.node;
	size_t count;
	const struct withheld *all = withheld_by(child, &count);

	if (count &&
	    node->now - all->sent > MAX(2 * child->cast_delay, TIMEOUT_MIN))
		cast_repair(child);
}

static void note_delay(struct child *child, int64_t sent)
{
	child->cast_delay +=
		(child->channel.node->now - sent - child->cast_delay) / 4;
}

/* One that has been repaired is acknowledged again, on the channel. */
bool cast_acked(struct child *child, struct frame *ack)
{
	uint32_t number = ack->ticket;
	size_t count, low = 0, high;
	struct withheld *all = withheld_by(child, &count);

	if (number && number == child->repaired)
		note_delay(child, child->repaired_sent);
	for (high = count; low < high;) {
		size_t middle = (low + high) / 2;

		if (all[middle].number - all->number < number - all->number)
			low = middle + 1;
		else
			high = middle;
	}
	if (low == count || all[low].number != number || all[low].is_acked)
		return false;
	all[low].is_acked = true;
	note_delay(child, all[low].sent);
	ack->ticket = all[low].ticket;
	for (size_t i = 0; i < count && all[i].is_acked; i++)
		buf_consume(&child->withheld, sizeof(*all));
	return true;
}
