// SPDX-License-Identifier: GPL-2.0-or-later
#include <xxhash.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cast/sender.h"
#include "cast/transfer.h"
#include "channel/internal.h"
#include "channel/replica.h"
#include "io/addr.h"
#include "io/loop.h"
#include "io/wire.h"
#include "publish/threads.h"
#include "request/settings.h"
#include "spread/cost.h"

#define DELIVERIES 64
/* A replica is kept for so long after it has gone, to repair from. */
#define KEPT_MS 10000
/* Or for this long, if its room is wanted. */
#define KEPT_MIN_MS 2000
/* Each is held twice, and unicast needs shared buffers too. */
#define HELD_MAX (32 * MIB)
#define FRAME_BACKLOG_MAX MIB
/* So that a bundle of frames is one packet on any link that has IPv6. */
#define BUNDLE_SIZE 1000
#define PROBE_MS 1000
#define FIRST_PROBE_MS 20

struct delivery {
	struct transmission transmission;
	struct shared_buf *replica; /* NULL if the slot is free */
	struct shared_buf *labelled; /* its stream, and then the same */
	int64_t sent_at; /* 0 until it has gone */
};

struct bundle {
	struct transmission transmission;
	char bytes[];
};

static struct sender *sender;
static struct public_key key;
static struct list members = { &members, &members };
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
	const struct channel_site *site = arg;

	assert_spread_thread();
	if (frames_node != site->name ||
	    buf_len(&frames) + frame.len > BUNDLE_SIZE)
		flush_frames(&bundler);
	if (!buf_len(&frames))
		wire_put(&frames, site->name, 8);
	frames_node = site->name;
	buf_add(&frames, frame);
	task_post(&bundler);
	stat_inc(STAT_multicast_invalidations);
}

bool group_pays(void *site, unsigned int subscribers)
{
	return cost_favours_multicast(subscribers,
				      ((struct channel_site *)site)->listeners);
}

static uint64_t bit_of(const struct delivery *delivery)
{
	return BIT(delivery - deliveries);
}

static void release(struct delivery *delivery)
{
	struct channel *child;

	if (!delivery->replica)
		return;
	list_for_each_entry(child, &members, member.link)
		child->member.may_repair &= ~bit_of(delivery);
	held -= delivery->replica->len;
	shared_buf_put(delivery->replica);
	shared_buf_put(delivery->labelled);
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
	struct channel *child;

	delivery->sent_at = clock_ticks();
	list_for_each_entry(child, &members, member.link) {
		if (!(child->member.awaits & bit_of(delivery)))
			continue;
		child->member.awaits &= ~bit_of(delivery);
		child->member.may_repair |= bit_of(delivery);
		channel_send_frame(
			child,
			&(struct frame){ .type = FRAME_SENT,
					 .seq = transmission->shape.serial });
	}
}

uint64_t group_deliver(struct shared_buf *buf, uint64_t stream)
{
	struct delivery *delivery = &deliveries[next_delivery % DELIVERIES];
	DEFINE_BUF(bytes);

	assert_spread_thread();
	if (delivery->replica || held + buf->len > HELD_MAX)
		release_older(KEPT_MIN_MS);
	if (delivery->replica || held + buf->len > HELD_MAX)
		return 0;
	wire_put(&bytes, stream, 8);
	buf_add(&bytes, shared_buf_str(buf));
	delivery->labelled = shared_buf_new(buf_str(&bytes));
	if (!delivery->labelled)
		return 0;
	next_delivery++;
	held += buf->len;
	delivery->replica = shared_buf_get(buf);
	delivery->transmission = (struct transmission){
		.kind = CAST_REPLICA,
		.bytes = shared_buf_str(delivery->labelled),
		.done = announce
	};
	sender_queue(sender, &delivery->transmission);
	stat_inc(STAT_multicast_replicas);
	return bit_of(delivery);
}

static void repair(struct channel *child, struct delivery *delivery,
		   struct str gaps)
{
	const struct transmission *transmission = &delivery->transmission;
	struct shared_buf *buf = NULL;
	DEFINE_BUF(patch);

	child->member.may_repair &= ~bit_of(delivery);
	stat_inc(STAT_multicast_repairs);
	if (transfer_put_patch(&patch, &transmission->shape,
			       transmission->bytes.p, gaps))
		buf = shared_buf_new(buf_str(&patch));
	channel_send_replica(child, buf ? buf : delivery->replica,
			     buf ? transmission->shape.serial : 0);
	shared_buf_put(buf);
}

static void set_hearing(struct channel *child, bool hears)
{
	child->site->listeners += hears - child->member.hears;
	child->member.hears = hears;
}

bool group_is_heard_by(void *child)
{
	return ((struct channel *)child)->member.hears;
}

void group_take_frame(struct channel *child, const struct frame *frame)
{
	if (list_empty(&child->member.link))
		return;
	if (frame->type == FRAME_HEARING) {
		stat_add(STAT_multicast_deaf,
			 child->member.hears && !frame->detail);
		set_hearing(child, frame->detail);
		/* It has just joined, and need not wait for the next probe. */
		if (!child->member.hears &&
		    prober.repeat * 1000 > FIRST_PROBE_MS)
			timer_start(&prober, FIRST_PROBE_MS);
	}
	for (size_t i = 0; frame->type == FRAME_GAPS && i < DELIVERIES; i++)
		if (child->member.may_repair & BIT(i) &&
		    deliveries[i].transmission.shape.serial == frame->seq)
			repair(child, &deliveries[i], frame->data);
}

/* A probe is a bundle that names no node. */
static void on_probe(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	bool is_busy = !list_empty(&members);

	if (is_busy)
		send_bundle(str_make(&(uint64_t){ 0 }, 8));
	release_older(KEPT_MS);
	if (is_busy || held)
		timer_start(timer, PROBE_MS);
	else
		timer_stop(timer);
}

void group_add(struct channel *child)
{
	const struct channel_site *site = child->site;
	DEFINE_BUF(details);
	union addr group;

	if (!sender)
		return;
	child->member.stream =
		XXH3_64bits_withSeed(child->origin.p, child->origin.len,
				     site->name + child->may_get_local);
	list_add_tail(&child->member.link, &members);
	addr_set(&group, &proxy.config->multicast.cast.group.sa);
	wire_put_addr(&details, &group);
	wire_put_addr(&details, sender_source(sender));
	buf_add(&details, str_make(&key, sizeof(key)));
	channel_send_frame(child,
			   &(struct frame){ .type = FRAME_GROUP,
					    .id = site->name,
					    .seq = sender_serial(sender),
					    .token = child->member.stream,
					    .data = buf_str(&details) });
	if (!ev_is_active(&prober))
		timer_start(&prober, PROBE_MS);
}

void group_remove(struct channel *child)
{
	set_hearing(child, false);
	list_del(&child->member.link);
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
	assert(list_empty(&members));
	timer_stop(&prober);
	task_cancel(&bundler);
	buf_free(&frames);
	sender_close(sender);
	sender = NULL;
	for (size_t i = 0; i < DELIVERIES; i++)
		release(&deliveries[i]);
}
