// SPDX-License-Identifier: GPL-2.0
#include "channel/group.h"

#include <stdlib.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "cast/sender.h"
#include "cast/transfer.h"
#include "channel/channel_conn.h"
#include "io/wire.h"

#define DELIVERIES 64
/* A replica is kept for so long after it has gone, to repair from. */
#define KEPT_MS 10000
/* Or for this long, if its room is wanted. */
#define KEPT_MIN_MS 2000
/* Each is held twice, and unicast needs parcels too. */
#define HELD_MAX (32 * MIB)
#define FRAME_BACKLOG_MAX MIB
/* So that a bundle of frames is one packet on any link that has IPv6. */
#define BUNDLE_SIZE 1000
#define PROBE_MS 1000
#define FIRST_PROBE_MS 20

struct delivery {
	struct transmission transmission;
	struct parcel *replica; /* NULL if the slot is free */
	struct parcel *labelled; /* its stream, and then the same */
	int64_t sent_at; /* 0 until it has gone */
};

struct bundle {
	struct transmission transmission;
	char bytes[];
};

static struct sender *sender;
static struct public_key key;
static struct list seats = { &seats, &seats };
static struct delivery deliveries[DELIVERIES];
static unsigned int next_delivery;
static size_t held;
static ev_timer prober;
static struct task bundler;
static struct buf frames; /* a node's name, and then its frames */
static uint64_t frames_node;

static void free_bundle(struct transmission *transmission, UNUSED bool is_sent)
{
	free(container_of(transmission, struct bundle, transmission));
}

/* What is dropped here is repaired, as if it had been lost. */
static void send_bundle(struct str bytes)
{
	struct bundle *bundle;

	if (sender_backlog(sender, true) > FRAME_BACKLOG_MAX)
		return;
	bundle = must_alloc(sizeof(*bundle) + bytes.len);
	memcpy(bundle->bytes, bytes.p, bytes.len);
	bundle->transmission = (struct transmission){
		.kind = CAST_FRAMES,
		.bytes = str_make(bundle->bytes, bytes.len),
		.is_urgent = true,
		.done = free_bundle
	};
	sender_queue(sender, &bundle->transmission);
}

static void flush_frames(UNUSED struct task *task)
{
	if (buf_len(&frames))
		send_bundle(buf_str(&frames));
	buf_free(&frames);
}

void group_cast(void *arg, struct str frame)
{
	const struct branch *branch = arg;

	if (frames_node != branch->name ||
	    buf_len(&frames) + frame.len > BUNDLE_SIZE)
		flush_frames(&bundler);
	if (!buf_len(&frames))
		wire_put(&frames, branch->name, 8);
	frames_node = branch->name;
	buf_add(&frames, frame);
	task_post(&bundler);
	stat_inc(STAT_multicast_invalidations);
}

bool group_pays(void *branch, unsigned int subscribers)
{
	return cost_favours_multicast(subscribers,
				      ((struct branch *)branch)->listeners);
}

static uint64_t bit_of(const struct delivery *delivery)
{
	return BIT(delivery - deliveries);
}

static struct seat *seat_at(struct list *link)
{
	return container_of(link, struct seat, link);
}

static void release(struct delivery *delivery)
{
	struct list *link;

	if (!delivery->replica)
		return;
	list_for_each(link, &seats)
		seat_at(link)->may_repair &= ~bit_of(delivery);
	held -= delivery->replica->len;
	parcel_put(delivery->replica);
	parcel_put(delivery->labelled);
	*delivery = (struct delivery){};
}

static void release_older(int64_t age)
{
	for (size_t i = 0; i < DELIVERIES; i++)
		if (deliveries[i].sent_at &&
		    clock_ticks() - deliveries[i].sent_at > age)
			release(&deliveries[i]);
}

/* Whoever lacks any of it will now say so. */
static void announce(struct transmission *transmission, UNUSED bool is_sent)
{
	struct delivery *delivery =
		container_of(transmission, struct delivery, transmission);
	struct list *link;

	delivery->sent_at = clock_ticks();
	list_for_each(link, &seats) {
		struct seat *seat = seat_at(link);

		if (!(seat->awaits & bit_of(delivery)))
			continue;
		seat->awaits &= ~bit_of(delivery);
		seat->may_repair |= bit_of(delivery);
		conn_send_frame(
			seat->conn,
			&(struct frame){ .type = FRAME_SENT,
					 .seq = transmission->shape.serial });
	}
}

uint64_t group_deliver(struct parcel *parcel, uint64_t stream)
{
	struct delivery *delivery = &deliveries[next_delivery % DELIVERIES];
	struct buf bytes = {};

	if (delivery->replica || held + parcel->len > HELD_MAX)
		release_older(KEPT_MIN_MS);
	if (delivery->replica || held + parcel->len > HELD_MAX)
		return 0;
	wire_put(&bytes, stream, 8);
	buf_add(&bytes, parcel_str(parcel));
	delivery->labelled = parcel_new(buf_str(&bytes));
	buf_free(&bytes);
	if (!delivery->labelled)
		return 0;
	next_delivery++;
	held += parcel->len;
	delivery->replica = parcel_get(parcel);
	delivery->transmission =
		(struct transmission){ .kind = CAST_REPLICA,
				       .bytes = parcel_str(delivery->labelled),
				       .done = announce };
	sender_queue(sender, &delivery->transmission);
	stat_inc(STAT_multicast_replicas);
	return bit_of(delivery);
}

static void repair(struct seat *seat, struct delivery *delivery,
		   struct str gaps)
{
	const struct transmission *transmission = &delivery->transmission;
	struct parcel *parcel = NULL;
	struct buf patch = {};

	seat->may_repair &= ~bit_of(delivery);
	stat_inc(STAT_multicast_repairs);
	if (transfer_put_patch(&patch, &transmission->shape,
			       transmission->bytes.p, gaps))
		parcel = parcel_new(buf_str(&patch));
	buf_free(&patch);
	if (parcel)
		conn_send_patch(seat->conn, parcel, transmission->shape.serial);
	else
		conn_send_replica(seat->conn, delivery->replica, false);
	parcel_put(parcel);
}

static void set_hearing(struct seat *seat, bool hears)
{
	seat->branch->listeners += hears - seat->hears;
	seat->hears = hears;
}

void group_hear(struct seat *seat, const struct frame *frame)
{
	if (!seat->conn)
		return;
	if (frame->type == FRAME_HEARING) {
		stat_add(STAT_multicast_deaf, seat->hears && !frame->detail);
		set_hearing(seat, frame->detail);
		/* It has just joined, and need not wait for the next probe. */
		if (!seat->hears && prober.repeat * 1000 > FIRST_PROBE_MS)
			timer_start(&prober, FIRST_PROBE_MS);
	}
	for (size_t i = 0; frame->type == FRAME_GAPS && i < DELIVERIES; i++)
		if (seat->may_repair & BIT(i) &&
		    deliveries[i].transmission.shape.serial == frame->seq)
			repair(seat, &deliveries[i], frame->data);
}

/* A probe is a bundle that names no node. */
static void on_probe(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	bool is_busy = !list_empty(&seats);

	if (is_busy)
		send_bundle(str_make(&(uint64_t){ 0 }, 8));
	release_older(KEPT_MS);
	if (is_busy || held)
		timer_start(timer, PROBE_MS);
	else
		timer_stop(timer);
}

void group_admit(struct seat *seat, void *conn, struct branch *branch,
		 bool may_get_local)
{
	struct str origin = conn_origin(conn);
	struct buf details = {};
	union addr group;

	if (!sender)
		return;
	*seat = (struct seat){ .conn = conn, .branch = branch };
	seat->stream = XXH3_64bits_withSeed(origin.p, origin.len,
					    branch->name + may_get_local);
	list_add_tail(&seat->link, &seats);
	addr_set(&group, &proxy.config->multicast.cast.group.sa);
	wire_put_addr(&details, &group);
	wire_put_addr(&details, sender_source(sender));
	buf_add(&details, str_make(&key, sizeof(key)));
	conn_send_frame(conn, &(struct frame){ .type = FRAME_GROUP,
					       .id = branch->name,
					       .seq = sender_serial(sender),
					       .token = seat->stream,
					       .data = buf_str(&details) });
	buf_free(&details);
	if (!ev_is_active(&prober))
		timer_start(&prober, PROBE_MS);
}

void group_dismiss(struct seat *seat)
{
	if (!seat->conn)
		return;
	set_hearing(seat, false);
	list_del(&seat->link);
}

/* A new key at each start makes whatever was sent before worthless. */
bool group_open(void)
{
	const struct config_multicast *config = &proxy.config->multicast;
	struct secret_key secret;
	union addr source = {};

	timer_init(&prober, on_probe);
	task_init(&bundler, this_loop, flush_frames);
	if (!config->section.present)
		return true;
	if (config->cast.source.sa.sa_family)
		addr_set(&source, &config->cast.source.sa);
	crypto_sign_keypair(key.bytes, secret.bytes);
	sender = sender_open(&config->cast, &source, &secret, "multicast");
	sodium_memzero(&secret, sizeof(secret));
	return sender;
}

void group_close(void)
{
	timer_stop(&prober);
	task_cancel(&bundler);
	buf_free(&frames);
	sender_close(sender);
	sender = NULL;
	for (size_t i = 0; i < DELIVERIES; i++)
		release(&deliveries[i]);
}
