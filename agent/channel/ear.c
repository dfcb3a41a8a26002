// SPDX-License-Identifier: GPL-2.0
#include "channel/ear.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "cast/receiver.h"
#include "channel/channel_conn.h"
#include "channel/replica.h"
#include "io/wire.h"

#define STATIONS_MAX 16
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

/* One parent's group. Each of its channels has an ear on it. */
struct station {
	struct cast_receiver receiver;
	struct list link;
	union addr group;
	union addr source;
	struct list ears;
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

struct ear {
	struct list link;
	struct station *station;
	void *conn;
	uint64_t node;
	uint64_t stream;
	struct buf patch;
	size_t count;
	struct expected expected[EXPECTED_MAX];
};

static struct list stations = { &stations, &stations };
static unsigned int joined_count;
static struct budget budget = { .limit = 64 * MIB };

static struct ear *ear_at(struct list *link)
{
	return container_of(link, struct ear, link);
}

static void report(const struct ear *ear)
{
	conn_send_frame(ear->conn,
			&(struct frame){ .type = FRAME_HEARING,
					 .detail = ear->station->is_heard });
}

static void set_heard(struct station *station, bool is_heard)
{
	struct list *link;

	if (station->is_heard == is_heard)
		return;
	station->is_heard = is_heard;
	list_for_each(link, &station->ears)
		report(ear_at(link));
}

static void give(const struct ear *ear, const struct transfer *transfer)
{
	struct wire in = { transfer_str(transfer), false };
	uint64_t label = wire_take(&in, 8);

	if (transfer->shape.kind == CAST_FRAMES && label == ear->node)
		conn_take_cast(ear->conn, in.rest);
	if (transfer->shape.kind == CAST_REPLICA && label == ear->stream)
		conn_take_replica(ear->conn, in.rest);
}

static void take(struct cast_receiver *receiver, struct transfer *transfer)
{
	struct station *station =
		container_of(receiver, struct station, receiver);
	struct list *link;

	if (transfer->shape.kind == CAST_REPLICA)
		station->taken[station->taken_count++ % REMEMBERED] =
			transfer->shape.serial;
	if (transfer->shape.kind == CAST_FRAMES) {
		station->heard_at = clock_ticks();
		set_heard(station, true);
	}
	list_for_each(link, &station->ears)
		give(ear_at(link), transfer);
	transfer_free(transfer);
}

static bool has_taken(const struct station *station, uint64_t serial)
{
	for (size_t i = 0; i < REMEMBERED; i++)
		if (station->taken[i] == serial)
			return true;
	return false;
}

/* Returns whether a patch is to come. With no gaps named, the whole replica does. */
static bool ask_for_rest(const struct ear *ear, struct expected *expected)
{
	struct decoder *decoder = &ear->station->receiver.decoder;
	struct buf gaps = {};

	if (has_taken(ear->station, expected->serial))
		return false;
	expected->transfer = decoder_find(decoder, expected->serial);
	if (expected->transfer) {
		decoder_claim(decoder, expected->transfer);
		transfer_put_gaps(&gaps, expected->transfer);
	}
	conn_send_frame(ear->conn, &(struct frame){ .type = FRAME_GAPS,
						    .seq = expected->serial,
						    .data = buf_str(&gaps) });
	buf_free(&gaps);
	return expected->transfer;
}

static void forget(struct ear *ear, size_t i)
{
	transfer_free(ear->expected[i].transfer);
	memmove(ear->expected + i, ear->expected + i + 1,
		(--ear->count - i) * sizeof(*ear->expected));
}

static void review(struct ear *ear)
{
	for (size_t i = 0; i < ear->count;) {
		struct expected *expected = &ear->expected[i];
		int64_t waited = clock_ticks() - expected->since;

		if (expected->transfer ? waited < PATCH_MS :
					 waited < STRAGGLER_MS ||
						 ask_for_rest(ear, expected))
			i++;
		else
			forget(ear, i);
	}
}

static void join(struct station *station)
{
	station->is_joined = joined_count < STATIONS_MAX &&
			     !cast_receiver_open(&station->receiver,
						 &station->group,
						 &station->source, 0);
	station->joined_at = clock_ticks();
	joined_count += station->is_joined;
	stat_add(STAT_multicast_not_joined, !station->is_joined);
	if (station->is_joined)
		cast_receiver_start(&station->receiver);
	timer_start(&station->ticker,
		    station->is_joined ? IDLE_TICK_MS : REST_MS);
}

static void leave(struct station *station)
{
	if (station->is_joined)
		cast_receiver_close(&station->receiver);
	joined_count -= station->is_joined;
	station->is_joined = false;
}

/* Nothing is missing while it may still be in the socket. */
static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	struct station *station = container_of(timer, struct station, ticker);
	bool is_drained, is_busy = false;
	struct list *link;

	if (!station->is_joined) {
		join(station);
		return;
	}
	is_drained = cast_receiver_read(&station->receiver);
	if (!station->heard_at &&
	    clock_ticks() - station->joined_at > TRIAL_MS) {
		leave(station);
		timer_start(timer, REST_MS);
		return;
	}
	if (clock_ticks() - station->heard_at > DEAF_MS)
		set_heard(station, false);
	list_for_each(link, &station->ears) {
		if (is_drained || !station->is_heard)
			review(ear_at(link));
		is_busy |= !!ear_at(link)->count;
	}
	timer_start(timer, is_busy ? TICK_MS : IDLE_TICK_MS);
}

/* A patch is not signed, so it is only for the channel that it came on. */
static void take_patch(struct ear *ear, const struct frame *frame)
{
	struct transfer *transfer;
	size_t i = 0;

	while (i < ear->count && ear->expected[i].serial != frame->seq)
		i++;
	transfer = i < ear->count ? ear->expected[i].transfer : NULL;
	if (transfer && buf_len(&ear->patch) <= transfer->shape.length)
		buf_add(&ear->patch, frame->data);
	if (!frame->detail)
		return;
	if (transfer && transfer->shape.kind == CAST_REPLICA &&
	    transfer_patch(transfer, buf_str(&ear->patch))) {
		stat_add(STAT_cast_rebuilt, transfer->rebuilt);
		give(ear, transfer);
	}
	if (transfer)
		forget(ear, i);
	buf_free(&ear->patch);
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

static struct station *tune_in(const struct frame *frame)
{
	struct wire in = { frame->data, false };
	union addr group = wire_take_addr(&in);
	union addr source = wire_take_addr(&in);
	struct str key = wire_take_bytes(&in, sizeof(struct public_key));
	struct station *station;
	struct list *link;

	if (in.is_bad || !may_join(&group, &source))
		return NULL;
	list_for_each(link, &stations) {
		station = container_of(link, struct station, link);
		if (!memcmp(&station->receiver.decoder.key, key.p, key.len) &&
		    addr_equal(&station->source, &source) &&
		    addr_equal(&station->group, &group))
			return station;
	}
	station = must_zalloc(sizeof(*station));
	decoder_init(&station->receiver.decoder, (const void *)key.p, &budget,
		     REPLICA_WIRE_MAX + 8);
	station->receiver.decoder.floor = frame->seq;
	station->receiver.take = take;
	station->group = group;
	station->source = source;
	list_init(&station->ears);
	list_add_tail(&station->link, &stations);
	timer_init(&station->ticker, on_tick);
	join(station);
	return station;
}

static struct ear *ear_new(void *conn, const struct frame *frame)
{
	struct station *station = tune_in(frame);
	struct ear *ear;

	if (!station) {
		stat_inc(STAT_multicast_not_joined);
		return NULL;
	}
	ear = must_alloc(sizeof(*ear));
	*ear = (struct ear){ .station = station,
			     .conn = conn,
			     .node = frame->id,
			     .stream = frame->token };
	list_add_tail(&ear->link, &station->ears);
	report(ear);
	return ear;
}

void ear_hear(struct ear **slot, void *conn, const struct frame *frame)
{
	struct ear *ear = *slot;

	if (!ear && frame->type == FRAME_GROUP)
		*slot = ear_new(conn, frame);
	if (ear && frame->type == FRAME_PATCH)
		take_patch(ear, frame);
	if (!ear || frame->type != FRAME_SENT || ear->count == EXPECTED_MAX ||
	    !ear->station->heard_at || has_taken(ear->station, frame->seq))
		return;
	ear->expected[ear->count++] =
		(struct expected){ frame->seq, clock_ticks(), NULL };
	if (ear->count == 1)
		timer_start(&ear->station->ticker, TICK_MS);
}

void ear_free(struct ear *ear)
{
	struct station *station = ear ? ear->station : NULL;

	if (!ear)
		return;
	while (ear->count)
		forget(ear, ear->count - 1);
	buf_free(&ear->patch);
	list_del(&ear->link);
	free(ear);
	if (!list_empty(&station->ears))
		return;
	timer_stop(&station->ticker);
	leave(station);
	list_del(&station->link);
	free(station);
}
