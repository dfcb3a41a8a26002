// SPDX-License-Identifier: GPL-2.0-or-later
#include "channel/sites.h"

#include <sodium.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "channel/internal.h"
#include "io/mailbox.h"
#include "io/rcu.h"
#include "io/tls.h"
#include "publish/publisher.h"
#include "publish/threads.h"
#include "request/settings.h"
#include "spread/node.h"
#include "spread/volumes.h"
#include "tls/fleet.h"

#define SITES_MAX 4096
/* A site with no objects and no children is kept for so long. */
#define IDLE_MS 10000
#define REVIEW_MS 500

/* From another thread: a sample, or a new child. */
struct site_message {
	struct message message;
	struct partition partition;
	struct spread_sample sample;
	union addr peer;
	struct conn conn;
	struct buf unsent;
	char text[];
};

struct list channel_sites = { &channel_sites, &channel_sites };

/* Those that a reload has ended, while their leases are out or a publish waits. */
static struct list retired = { &retired, &retired };
static struct spread_setup setup;
static unsigned int count;
static ev_timer ticker;
static int64_t reviewed_at;
static bool is_leaving;

static void take_optional_frame(void *arg, const struct frame *frame)
{
	struct channel *channel = arg;

	if (frame->type == FRAME_RENEWAL && !channel->is_child) {
		replicate_take_renewal(channel, frame->data);
		return;
	}
	/* The rest are about multicast. */
	if (channel->conn.tls)
		return;
	if (channel->is_child)
		group_take_frame(channel, frame);
	else
		membership_take_frame(channel, frame);
}

static struct spread_quota *quota_of_child(void *channel)
{
	return &((struct channel *)channel)->quota->spread;
}

/* An id is only a hash, so whoever guesses the prefix or the tag can read it. */
static bool is_overheard(void *arg)
{
	const struct channel *child = arg;

	return !child->conn.tls && channel_site_has_secrets(child->site);
}

static const struct spread_ops ops = {
	.send = channel_send_bytes,
	.close = channel_end,
	.dial = dialer_start,
	.piece = replicate_take_piece,
	.settled = publisher_settled,
	.is_overheard = is_overheard,
	.hears = group_is_heard_by,
	.cast_pays = group_pays,
	.cast = group_cast,
	.other = take_optional_frame,
	.quota = quota_of_child,
};

static void on_closing(struct channel *channel)
{
	group_remove(channel);
	membership_free(channel->membership);
	replicate_drop_pieces(channel);
}

static struct channel_site *create(const struct partition *partition)
{
	struct channel_site *site =
		must_zalloc(sizeof(*site) + partition_size(partition));

	assert_spread_thread();
	randombytes_buf(&site->name, sizeof(site->name));
	site->name |= 1;
	site->partition = partition_copy(partition, site->text);
	site->published.origin = site->partition.origin;
	site->published.scope = site->partition.scope;
	site->published.node =
		spread_new(&setup, site, site->name, clock_boot());
	list_init(&site->channels);
	if (!ev_is_active(&ticker))
		timer_start(&ticker, SPREAD_TICK_MS);
	list_add_tail(&site->link, &channel_sites);
	return site;
}

static void add_roots(void *arg)
{
	const struct config *config = arg;

	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *wanted = &config->sites[i];
		struct channel_site *site;

		if (!wanted->publish || published_here(wanted))
			continue;
		site = create(&(struct partition){ .origin = STR(""),
						   .scope = STR("") });
		site->config = site_lasting(wanted);
		spread_make_root(site->published.node,
				 proxy.config->spread.lease_ms * NS_PER_MS,
				 lease_file_take_over() * NS_PER_MS);
		published_add(&site->published, site->config);
	}
}

void sites_add(const struct config *config)
{
	spread_thread_call(add_roots, (void *)config);
}

/* NULL if there is no room for it. @creator may be NULL. */
static struct channel_site *find_or_create(const struct partition *partition,
					   struct quota *creator)
{
	unsigned int reserve = creator ? creator->sites / 4 : 0;
	struct channel_site *site = channel_site_find(partition);

	if (site) {
		site->partition.server.may_be_local |=
			partition->server.may_be_local;
		return site;
	}
	if (is_leaving || count + reserve >= SITES_MAX) {
		stat_inc(STAT_spread_overloads);
		return NULL;
	}
	count++;
	site = create(partition);
	site->creator = creator;
	if (creator)
		creator->sites++;
	published_add(&site->published, NULL);
	return site;
}

static void release(struct rcu_head *rcu)
{
	struct channel_site *site =
		container_of(rcu, struct channel_site, published.rcu);

	spread_free(site->published.node);
	free(site);
}

/* From now on no other thread finds it. */
static void retire(struct channel_site *site)
{
	assert_spread_thread();
	dialer_stop(site);
	published_remove(&site->published, site->config);
	list_move_tail(&site->link, &retired);
	count -= !site->config;
	if (site->creator)
		site->creator->sites--;
}

static void destroy(struct channel_site *site)
{
	struct channel *channel, *next;

	list_for_each_entry_safe(channel, next, &site->channels, link)
		channel_drop(channel);
	list_del(&site->link);
	call_rcu(&site->published.rcu, release);
}

static void tick(struct channel_site *site)
{
	struct spread_node *node = site->published.node;

	spread_tick(node, clock_boot());
	dialer_tick(site);
	if (site->config || !spread_is_idle(node)) {
		site->idle_since = 0;
	} else if (!site->idle_since) {
		site->idle_since = clock_ticks();
	} else if (clock_ticks() - site->idle_since >= IDLE_MS) {
		spread_leave(node, clock_boot());
		retire(site);
		destroy(site);
	}
}

static void tick_retired(struct channel_site *site)
{
	struct spread_node *node = site->published.node;

	spread_tick(node, clock_boot());
	if (!spread_is_waiting(node) && clock_boot() >= spread_promised(node))
		destroy(site);
}

static bool has_lost_trust(const struct channel *channel)
{
	struct tls *tls = channel->conn.tls;

	return tls && (!tls_is_believed(tls) || fleet_has_replaced_us(tls));
}

/* Also disowns each parent that is no longer where a request would go. */
static void review_channels(struct channel_site *site)
{
	struct channel *channel, *next;

	list_for_each_entry_safe(channel, next, &site->channels, link)
		if (has_lost_trust(channel))
			channel_distrust(channel);
		else if (!channel->is_child && channel->spread &&
			 partition_has_moved(&site->partition, &channel->peer))
			spread_disown(channel->spread, clock_boot());
}

static void review(UNUSED void *arg)
{
	struct channel_site *site;

	reviewed_at = clock_ticks();
	list_for_each_entry(site, &channel_sites, link)
		review_channels(site);
}

/* A publisher's children are told to let go of everything, and others recalled. */
static void end(struct channel_site *site)
{
	struct spread_node *node = site->published.node;

	retire(site);
	if (site->config)
		spread_publish_volume(node, volume_of_prefix(STR("")), NULL,
				      clock_boot());
	spread_leave(node, clock_boot());
}

/* Have we ceased to be its publisher, or become that? */
static bool has_changed_role(const struct channel_site *site)
{
	const struct config_site *own = channel_site_config(site);

	return own && site_now(own)->publish != !!site->config;
}

static void review_reload(void *last)
{
	struct channel_site *site, *next;

	hosts_follow(last);
	list_for_each_entry_safe(site, next, &channel_sites, link)
		if (has_changed_role(site))
			end(site);
	review(NULL);
}

void sites_review(const struct config *last)
{
	spread_thread_call(review_reload, (void *)last);
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	struct channel_site *site, *next;

	list_for_each_entry_safe(site, next, &channel_sites, link)
		tick(site);
	list_for_each_entry_safe(site, next, &retired, link)
		tick_retired(site);
	if (list_empty(&channel_sites) && list_empty(&retired))
		timer_stop(&ticker);
	if (clock_ticks() - reviewed_at >= REVIEW_MS)
		review(NULL);
}

void sites_start(void)
{
	const struct config_spread *config = &proxy.config->spread;

	setup = (struct spread_setup){
		.ops = &ops,
		.mechanism = config->mechanism,
		.is_for_latency = config->goal == CONFIG_GOAL_LATENCY,
		.reopen = config->reopen_ms * NS_PER_MS,
		.limit = config->subscriptions,
	};
	randombytes_buf(&setup.salt, sizeof(setup.salt));
	timer_init(&ticker, on_tick);
	channel_thread_start(on_closing);
}

bool sites_are_retiring(void)
{
	return !list_empty(&retired);
}

void sites_stop(void)
{
	struct channel_site *site, *next;

	list_for_each_entry_safe(site, next, &channel_sites, link)
		retire(site);
	list_for_each_entry_safe(site, next, &retired, link)
		destroy(site);
	timer_stop(&ticker);
	channel_thread_stop();
	lease_file_stop();
}

static void leave(UNUSED void *arg)
{
	struct channel_site *site;

	is_leaving = true;
	list_for_each_entry(site, &channel_sites, link)
		spread_leave(site->published.node, clock_boot());
}

void sites_leave(void)
{
	spread_thread_call(leave, NULL);
}

static void check_left(void *arg)
{
	const struct channel_site *site;
	const struct channel *channel;
	bool *have_left = arg;

	list_for_each_entry(site, &channel_sites, link) {
		*have_left &= spread_has_left(site->published.node);
		/* One that is closed may have a goodbye still to send. */
		list_for_each_entry(channel, &site->channels, link)
			*have_left &= channel->spread ||
				      !buf_len(&channel->out);
	}
}

bool sites_have_left(void)
{
	bool have_left = true;

	spread_thread_call(check_left, &have_left);
	return have_left;
}

static struct site_message *message_new(const struct partition *partition)
{
	struct site_message *msg =
		must_alloc(sizeof(*msg) + partition_size(partition));

	msg->partition = partition_copy(partition, msg->text);
	return msg;
}

static void on_sample(struct message *message)
{
	struct site_message *msg = container_of(message, typeof(*msg), message);
	struct channel_site *site = find_or_create(&msg->partition, NULL);

	/* A reload may have made us its publisher meanwhile. */
	if (site && !site->config)
		spread_observe(site->published.node, &msg->sample,
			       clock_boot());
	free(msg);
}

/* Losing one costs only a worse choice. */
void sites_saw(const struct partition *partition,
	       const struct spread_sample *sample)
{
	struct site_message *msg = message_new(partition);

	msg->sample = *sample;
	if (mailbox_is_full(&spread_mail))
		stat_inc(STAT_spread_overloads);
	else if (mailbox_post(&spread_mail, &msg->message, on_sample))
		return;
	free(msg);
}

static void on_child(struct message *message)
{
	struct site_message *msg = container_of(message, typeof(*msg), message);
	struct quota *quota = quota_of(&msg->peer);
	struct channel_site *site = find_or_create(&msg->partition, quota);
	struct channel *child = NULL;

	if (site) {
		child = channel_start_child(site, &msg->conn,
					    buf_str(&msg->unsent), &msg->peer,
					    &msg->partition);
	} else {
		quota_refuse(quota);
		conn_close(&msg->conn, false);
	}
	/* Anyone may listen to a group. */
	if (child && !child->conn.tls)
		group_add(child);
	buf_free(&msg->unsent);
	free(msg);
}

void sites_adopt(const struct partition *partition, struct conn conn,
		 struct buf unsent, const union addr *peer)
{
	struct site_message *msg = message_new(partition);

	msg->conn = conn;
	msg->unsent = unsent;
	msg->peer = *peer;
	if (mailbox_post(&spread_mail, &msg->message, on_child))
		return;
	conn_close(&msg->conn, false);
	buf_free(&msg->unsent);
	free(msg);
}
