// SPDX-License-Identifier: GPL-2.0
#include "channel/branch.h"

#include <sodium.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "channel/channel_conn.h"
#include "channel/channels.h"
#include "channel/dialer.h"
#include "channel/publisher.h"
#include "channel/quota.h"

/* A site with no objects and no children is kept for so long. */
#define IDLE_MS 10000
#define REVIEW_MS 500

/* What another thread has to say about one place. */
struct notice {
	struct message message;
	struct partition partition;
	struct spread_sample sample;
	union addr peer;
	struct conn conn;
	char text[];
};

struct list branches;

static const struct spread_ops ops = {
	.send = conn_send_bytes,
	.close = conn_end,
	.dial = dialer_start,
	.piece = conn_take_piece,
	.settled = publisher_settled,
	.hears = conn_hears,
	.cast_pays = group_pays,
	.cast = group_cast,
	.other = conn_take_other,
	.quota = conn_quota,
};
static struct spread_setup setup;
static unsigned int count;
static ev_timer ticker;
static int64_t reviewed_at;
static bool is_leaving;

static struct branch *create(const struct partition *partition)
{
	struct branch *branch =
		must_zalloc(sizeof(*branch) + partition_size(partition));

	randombytes_buf(&branch->name, sizeof(branch->name));
	branch->name |= 1;
	branch->partition = partition_copy(partition, branch->text);
	branch->published.origin = branch->partition.origin;
	branch->published.scope = branch->partition.scope;
	branch->published.node =
		spread_new(&setup, branch, branch->name, clock_boot());
	dialer_init(branch);
	if (list_empty(&branches))
		timer_start(&ticker, SPREAD_TICK_MS);
	list_add_tail(&branch->link, &branches);
	return branch;
}

struct branch *branch_add_root(const struct config_site *site, int64_t grace)
{
	struct branch *branch =
		create(&(struct partition){ STR(""), STR(""), {} });

	branch->site = site;
	spread_make_root(branch->published.node,
			 proxy.config->spread.lease_ms * NS_PER_MS, grace);
	published_add(&branch->published, site);
	return branch;
}

struct branch *branch_find(const struct partition *partition)
{
	struct published_site *published = published_of(
		partition->server.site, partition->origin, partition->scope);

	return published ? container_of(published, struct branch, published) :
			   NULL;
}

/* NULL if there is no room for it. @founder may be NULL. */
static struct branch *branch_get(const struct partition *partition,
				 struct quota *founder)
{
	unsigned int reserve = founder ? founder->branches / 4 : 0;
	struct branch *branch = branch_find(partition);

	if (branch) {
		branch->partition.server.may_be_local |=
			partition->server.may_be_local;
		return branch;
	}
	if (is_leaving || count + reserve >= BRANCHES_MAX) {
		stat_inc(STAT_spread_overloads);
		return NULL;
	}
	count++;
	branch = create(partition);
	branch->founder = founder;
	if (founder)
		founder->branches++;
	published_add(&branch->published, NULL);
	return branch;
}

struct str branch_name(const struct branch *branch)
{
	return branch->site ? str_from(branch->site->section.name) :
			      branch->partition.origin;
}

static void release(struct retired *retired)
{
	struct branch *branch =
		container_of(retired, struct branch, published.retired);

	spread_free(branch->published.node);
	free(branch);
}

static void destroy(struct branch *branch)
{
	dialer_stop(branch);
	conns_drop(branch);
	list_del(&branch->link);
	if (!branch->site) {
		published_remove(&branch->published);
		count--;
	}
	if (branch->founder)
		branch->founder->branches--;
	grace_retire(&branch->published.retired, release);
	if (list_empty(&branches))
		timer_stop(&ticker);
}

static void tick(struct branch *branch)
{
	struct spread_node *node = branch->published.node;

	spread_tick(node, clock_boot());
	dialer_tick(branch);
	if (branch->site || !spread_is_idle(node)) {
		branch->idle_since = 0;
	} else if (!branch->idle_since) {
		branch->idle_since = clock_ticks();
	} else if (clock_ticks() - branch->idle_since >= IDLE_MS) {
		spread_leave(node, clock_boot());
		destroy(branch);
	}
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	struct list *link, *next;

	for (link = branches.next; link != &branches; link = next) {
		next = link->next;
		tick(branch_of(link));
	}
	if (clock_ticks() - reviewed_at < REVIEW_MS)
		return;
	reviewed_at = clock_ticks();
	conns_review_parents(dialer_has_moved);
}

void branches_start(void)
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
	list_init(&branches);
	timer_init(&ticker, on_tick);
}

void branches_stop(void)
{
	while (!list_empty(&branches))
		destroy(branch_of(branches.next));
}

void branches_leave(void)
{
	struct list *link;

	is_leaving = true;
	list_for_each(link, &branches)
		spread_leave(branch_of(link)->published.node, clock_boot());
}

bool branches_have_left(void)
{
	struct list *link;

	list_for_each(link, &branches)
		if (!spread_has_left(branch_of(link)->published.node))
			return false;
	return conns_have_flushed();
}

static struct notice *notice_new(const struct partition *partition)
{
	struct notice *notice =
		must_alloc(sizeof(*notice) + partition_size(partition));

	notice->partition = partition_copy(partition, notice->text);
	return notice;
}

static void open_sample(struct message *message)
{
	struct notice *notice = container_of(message, struct notice, message);
	struct branch *branch = branch_get(&notice->partition, NULL);

	if (branch)
		spread_observe(branch->published.node, &notice->sample,
			       clock_boot());
	free(notice);
}

/* Losing one costs only a worse choice. */
void branch_saw(const struct partition *partition,
		const struct spread_sample *sample)
{
	struct notice *notice = notice_new(partition);

	notice->sample = *sample;
	if (mailbox_is_full(&spread_mail))
		stat_inc(STAT_spread_overloads);
	else if (mailbox_post(&spread_mail, &notice->message, open_sample))
		return;
	free(notice);
}

static void open_adoption(struct message *message)
{
	struct notice *notice = container_of(message, struct notice, message);
	struct branch *branch =
		branch_get(&notice->partition, quota_of(&notice->peer));

	if (branch) {
		conn_start_child(branch, &notice->conn, &notice->peer,
				 &notice->partition);
	} else {
		quota_refuse(quota_of(&notice->peer));
		conn_close(&notice->conn, false);
	}
	free(notice);
}

void branch_adopt(const struct partition *partition, int fd,
		  const union addr *peer)
{
	struct notice *notice = notice_new(partition);

	conn_init(&notice->conn, fd, NULL);
	notice->peer = *peer;
	if (mailbox_post(&spread_mail, &notice->message, open_adoption))
		return;
	conn_close(&notice->conn, false);
	free(notice);
}
