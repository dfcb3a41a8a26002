// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cast/decoder.h"
#include "cast/receiver.h"
#include "cast/transfer.h"
#include "channel/internal.h"
#include "channel/replica.h"
#include "io/addr.h"
#include "io/loop.h"
#include "io/wire.h"
#include "request/settings.h"
#include "spread/node.h"

#define GROUPS_MAX 16
#define REMEMBERED 256
#define EXPECTED_MAX 64
#define TICK_MS 25
#define IDLE_TICK_MS 500
/* For packets that were overtaken by the word that they had been sent. */
#define STRAGGLER_MS 50
#define PATCH_MS 30000
/* Three probes. */
#define DEAF_MS 3500
/* A group that has never been heard is tried for so long, and left for so long. */
#define TRIAL_MS 10000
#define REST_MS 60000

/* One parent's group. Each of its channels has a membership of it. */
struct joined_group {
	struct cast_receiver receiver;
	struct list link;
	union addr addr;
	union addr source;
	struct list members;
	ev_timer ticker;
	int64_t heard_at;
	int64_t joined_at;
	bool is_joined;
	bool is_heard;
	uint64_t taken[REMEMBERED]; /* a ring of replicas' serials */
	uint64_t taken_count;
};

/* A replica that the parent says it has sent. */
struct expected {
	uint64_t serial;
	int64_t since;
	struct transfer *transfer; /* once its patch has been asked for */
};

struct membership {
	struct list link;
	struct joined_group *group;
	struct channel *channel;
	uint64_t node;
	uint64_t stream;
	struct buf patch;
	size_t count;
	struct expected expected[EXPECTED_MAX];
};

static struct list groups = { &groups, &groups };
static unsigned int joined_count;
static struct budget budget = { .limit = 64 * MIB };

static void report(const struct membership *member)
{
	channel_send_frame(member->channel,
			   &(struct frame){ .type = FRAME_HEARING,
					    .detail =
						    member->group->is_heard });
}

static void set_heard(struct joined_group *group, bool is_heard)
{
	struct membership *member;

	if (group->is_heard == is_heard)
		return;
	group->is_heard = is_heard;
	list_for_each_entry(member, &group->members, link)
		report(member);
}

static void give(const struct membership *member,
		 const struct transfer *transfer)
{
	struct wire in = { transfer_str(transfer), false };
	uint64_t label = wire_take(&in, 8);

	if (transfer->shape.kind == CAST_FRAMES && label == member->node &&
	    member->channel->spread)
		spread_receive_cast(member->channel->spread, in.rest,
				    clock_boot());
	if (transfer->shape.kind == CAST_REPLICA && label == member->stream)
		replicate_received(member->channel, in.rest);
}

static void take(struct cast_receiver *receiver, struct transfer *transfer)
{
	struct joined_group *group =
		container_of(receiver, struct joined_group, receiver);
	struct membership *member;

	if (transfer->shape.kind == CAST_REPLICA)
		group->taken[group->taken_count++ % REMEMBERED] =
			transfer->shape.serial;
	if (transfer->shape.kind == CAST_FRAMES) {
		group->heard_at = clock_ticks();
		set_heard(group, true);
	}
	list_for_each_entry(member, &group->members, link)
		give(member, transfer);
	transfer_free(transfer);
}

static bool has_taken(const struct joined_group *group, uint64_t serial)
{
	for (size_t i = 0; i < REMEMBERED; i++)
		if (group->taken[i] == serial)
			return true;
	return false;
}

/* Returns whether a patch is to come. With no gaps named, the whole replica does. */
static bool ask_for_rest(const struct membership *member,
			 struct expected *expected)
{
	struct decoder *decoder = &member->group->receiver.decoder;
	DEFINE_BUF(gaps);

	if (has_taken(member->group, expected->serial))
		return false;
	expected->transfer = decoder_find(decoder, expected->serial);
	if (expected->transfer) {
		decoder_claim(decoder, expected->transfer);
		transfer_put_gaps(&gaps, expected->transfer);
	}
	channel_send_frame(member->channel,
			   &(struct frame){ .type = FRAME_GAPS,
					    .seq = expected->serial,
					    .data = buf_str(&gaps) });
	return expected->transfer;
}

static void forget(struct membership *member, size_t i)
{
	transfer_free(member->expected[i].transfer);
	memmove(member->expected + i, member->expected + i + 1,
		(--member->count - i) * sizeof(*member->expected));
}

static void review(struct membership *member)
{
	for (size_t i = 0; i < member->count;) {
		struct expected *expected = &member->expected[i];
		int64_t waited = clock_ticks() - expected->since;

		if (expected->transfer ? waited < PATCH_MS :
					 waited < STRAGGLER_MS ||
						 ask_for_rest(member, expected))
			i++;
		else
			forget(member, i);
	}
}

static void join(struct joined_group *group)
{
	group->is_joined = joined_count < GROUPS_MAX &&
			   !cast_receiver_open(&group->receiver, &group->addr,
					       &group->source, 0);
	group->joined_at = clock_ticks();
	joined_count += group->is_joined;
	stat_add(STAT_multicast_not_joined, !group->is_joined);
	if (group->is_joined)
		cast_receiver_start(&group->receiver);
	timer_start(&group->ticker, group->is_joined ? IDLE_TICK_MS : REST_MS);
}

static void leave(struct joined_group *group)
{
	if (group->is_joined)
		cast_receiver_close(&group->receiver);
	joined_count -= group->is_joined;
	group->is_joined = false;
}

/* Nothing is missing while it may still be in the socket. */
static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	struct joined_group *group =
		container_of(timer, struct joined_group, ticker);
	bool is_drained, is_busy = false;
	struct membership *member;

	if (!group->is_joined) {
		join(group);
		return;
	}
	is_drained = cast_receiver_read(&group->receiver);
	if (!group->heard_at && clock_ticks() - group->joined_at > TRIAL_MS) {
		leave(group);
		timer_start(timer, REST_MS);
		return;
	}
	if (clock_ticks() - group->heard_at > DEAF_MS)
		set_heard(group, false);
	list_for_each_entry(member, &group->members, link) {
		if (is_drained || !group->is_heard)
			review(member);
		is_busy |= !!member->count;
	}
	timer_start(timer, is_busy ? TICK_MS : IDLE_TICK_MS);
}

/* A patch is not signed, so it is only for the channel that it came on. */
static void take_patch(struct membership *member, const struct frame *frame)
{
	struct transfer *transfer;
	size_t i = 0;

	while (i < member->count && member->expected[i].serial != frame->seq)
		i++;
	transfer = i < member->count ? member->expected[i].transfer : NULL;
	if (transfer && buf_len(&member->patch) <= transfer->shape.length)
		buf_add(&member->patch, frame->data);
	if (!frame->detail)
		return;
	if (transfer && transfer->shape.kind == CAST_REPLICA &&
	    transfer_patch(transfer, buf_str(&member->patch))) {
		stat_add(STAT_cast_rebuilt, transfer->rebuilt);
		give(member, transfer);
	}
	if (transfer)
		forget(member, i);
	buf_free(&member->patch);
}

/* Any web server can name a group, so it must be one that only its source fills. */
static bool may_join(const union addr *group, const union addr *source)
{
	const struct config_prefixes *allowed =
		&proxy.live->spread.multicast_from;

	if (!addr_is_source_specific(group) ||
	    source->sa.sa_family != group->sa.sa_family)
		return false;
	return allowed->count ? tpot_prefix_match(allowed->items,
						  allowed->count, &source->sa) :
				addr_is_private(source);
}

static struct joined_group *group_named_by(const struct frame *frame)
{
	struct wire in = { frame->data, false };
	union addr addr = wire_take_addr(&in);
	union addr source = wire_take_addr(&in);
	struct str key = wire_take_bytes(&in, sizeof(struct public_key));
	struct joined_group *group;

	if (in.is_bad || !may_join(&addr, &source))
		return NULL;
	list_for_each_entry(group, &groups, link)
		if (!memcmp(&group->receiver.decoder.key, key.p, key.len) &&
		    addr_equal(&group->source, &source) &&
		    addr_equal(&group->addr, &addr))
			return group;
	group = must_zalloc(sizeof(*group));
	decoder_init(&group->receiver.decoder, (const void *)key.p, &budget,
		     REPLICA_WIRE_MAX + 8);
	group->receiver.decoder.floor = frame->seq;
	group->receiver.take = take;
	group->addr = addr;
	group->source = source;
	list_init(&group->members);
	list_add_tail(&group->link, &groups);
	timer_init(&group->ticker, on_tick);
	join(group);
	return group;
}

static struct membership *membership_new(struct channel *channel,
					 const struct frame *frame)
{
	struct joined_group *group = group_named_by(frame);
	struct membership *member;

	if (!group) {
		stat_inc(STAT_multicast_not_joined);
		return NULL;
	}
	member = must_alloc(sizeof(*member));
	*member = (struct membership){ .group = group,
				       .channel = channel,
				       .node = frame->id,
				       .stream = frame->token };
	list_add_tail(&member->link, &group->members);
	report(member);
	return member;
}

void membership_take_frame(struct channel *parent, const struct frame *frame)
{
	struct membership *member = parent->membership;

	if (!member && frame->type == FRAME_GROUP)
		parent->membership = membership_new(parent, frame);
	if (member && frame->type == FRAME_PATCH)
		take_patch(member, frame);
	if (!member || frame->type != FRAME_SENT ||
	    member->count == EXPECTED_MAX || !member->group->heard_at ||
	    has_taken(member->group, frame->seq))
		return;
	member->expected[member->count++] =
		(struct expected){ frame->seq, clock_ticks(), NULL };
	if (member->count == 1)
		timer_start(&member->group->ticker, TICK_MS);
}

void membership_free(struct membership *member)
{
	struct joined_group *group = member ? member->group : NULL;

	if (!member)
		return;
	while (member->count)
		forget(member, member->count - 1);
	buf_free(&member->patch);
	list_del(&member->link);
	free(member);
	if (!list_empty(&group->members))
		return;
	timer_stop(&group->ticker);
	leave(group);
	list_del(&group->link);
	free(group);
}
