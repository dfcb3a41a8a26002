// SPDX-License-Identifier: GPL-2.0
#include "channel/publisher.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "channel/branch.h"
#include "channel/channels.h"
#include "channel/lease_file.h"
#include "channel/replicate.h"

/* A long bulletin is applied in turns, so that leases are renewed meanwhile. */
#define CHANGES_PER_TURN 4096

/* Its text follows it in a bulletin. */
struct change {
	const struct config_site *site;
	enum change_kind kind;
	size_t len;
};

static ev_timer grace_timer;

void bulletin_add(struct bulletin *bulletin, const struct config_site *site,
		  enum change_kind kind, struct str text)
{
	struct change change = { site, kind, text.len };

	buf_add(&bulletin->changes, str_make(&change, sizeof(change)));
	buf_add(&bulletin->changes, text);
}

void publisher_settled(void *arg)
{
	struct bulletin *bulletin = arg;

	if (--bulletin->pending)
		return;
	if (bulletin->done)
		task_post(bulletin->done);
	else
		free(bulletin);
}

static void apply(struct bulletin *bulletin, const struct change *change,
		  struct str text)
{
	struct spread_node *node = published_here(change->site)->node;
	void *waiter = bulletin->waits ? bulletin : NULL;
	struct buf prefix = {};
	struct volume volume;

	stat_inc(STAT_changes_published);
	bulletin->pending += bulletin->waits;
	if (change->kind == CHANGE_TAG) {
		volume = volume_of_tag(text);
		spread_publish_volume(node, volume, waiter, clock_boot());
		return;
	}
	if (change->kind == CHANGE_PREFIX &&
	    http_put_wide_prefix(&prefix, text)) {
		/* The empty prefix is the whole site. */
		volume = volume_of_prefix(
			buf_len(&prefix) > 1 ? buf_str(&prefix) : STR(""));
		spread_publish_volume(node, volume, waiter, clock_boot());
	} else {
		uint64_t id = subject_of(text, STR("")).id;

		spread_publish(node, id, waiter, clock_boot());
		replicate_changed(change->site, id, text);
	}
	buf_free(&prefix);
}

static void open_bulletin(struct message *message)
{
	struct bulletin *bulletin =
		container_of(message, struct bulletin, message);
	struct change change;

	for (size_t count = 1; buf_len(&bulletin->changes); count++) {
		struct str rest = buf_str(&bulletin->changes);

		if (count % CHANGES_PER_TURN == 0 &&
		    mailbox_post(&spread_mail, message, open_bulletin))
			return;
		memcpy(&change, rest.p, sizeof(change));
		apply(bulletin, &change,
		      str_make(rest.p + sizeof(change), change.len));
		buf_consume(&bulletin->changes, sizeof(change) + change.len);
	}
	buf_free(&bulletin->changes);
	publisher_settled(bulletin);
}

void bulletin_post(struct bulletin *bulletin)
{
	bulletin->pending = 1;
	if (mailbox_post(&spread_mail, &bulletin->message, open_bulletin))
		return;
	buf_free(&bulletin->changes);
	if (!bulletin->done)
		free(bulletin);
}

void publish(const struct config_site *site, enum change_kind kind,
	     struct str text)
{
	struct bulletin *bulletin = must_zalloc(sizeof(*bulletin));

	bulletin_add(bulletin, site, kind, text);
	bulletin_post(bulletin);
}

void publisher_changed(const struct config_site *site, struct str key,
		       struct str tags)
{
	struct bulletin *bulletin = must_zalloc(sizeof(*bulletin));

	if (key.len)
		bulletin_add(bulletin, site, CHANGE_PATH, key_path(key));
	while (tags.len)
		bulletin_add(bulletin, site, CHANGE_TAG, str_cut(&tags, '\0'));
	bulletin_post(bulletin);
}

static void on_grace_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	lease_file_write(proxy.config->spread.lease_ms);
}

/* Returns the longest lease that an earlier run may have granted. */
static uint32_t take_over_leases(void)
{
	uint32_t lease = proxy.config->spread.lease_ms;
	uint32_t earlier = lease_file_read();

	if (earlier < lease)
		lease_file_write(lease);
	if (earlier > lease)
		timer_start(&grace_timer, earlier);
	return earlier > lease ? earlier : lease;
}

void publisher_start(void)
{
	const struct config *config = proxy.config;
	int64_t grace = 0;

	timer_init(&grace_timer, on_grace_over);
	for (size_t i = 0; i < config->site_count; i++) {
		if (!config->sites[i].publish)
			continue;
		if (!grace)
			grace = take_over_leases() * (NS_PER_S / 1000);
		branch_add_root(&config->sites[i], grace);
	}
}

void publisher_stop(void)
{
	timer_stop(&grace_timer);
}
