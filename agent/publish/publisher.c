// SPDX-License-Identifier: GPL-2.0-or-later
#include "publish/publisher.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "publish/threads.h"
#include "removal/board.h"
#include "request/published.h"
#include "request/target.h"
#include "spread/node.h"
#include "spread/volumes.h"

/* A long batch is applied in turns, so that leases are renewed meanwhile. */
#define CHANGES_PER_TURN 4096

/* Its text follows it in a batch. */
struct change {
	const struct config_site *site;
	enum change_kind kind;
	size_t len;
};

void (*publisher_listener)(const struct config_site *site, uint64_t id,
			   struct str path);

publisher_relay_fn *_Atomic publisher_relay;

void change_batch_add(struct change_batch *batch,
		      const struct config_site *site, enum change_kind kind,
		      struct str text)
{
	struct change change = { site, kind, text.len };

	buf_add(&batch->changes, str_make(&change, sizeof(change)));
	buf_add(&batch->changes, text);
}

void publisher_settled(void *arg)
{
	struct change_batch *batch = arg;

	assert(batch->pending);
	if (--batch->pending)
		return;
	if (batch->done)
		task_post(batch->done);
	else
		free(batch);
}

static void apply(struct change_batch *batch, const struct change *change,
		  struct str text)
{
	const struct published_site *root = published_here(change->site);
	struct spread_node *node = root ? root->node : NULL;
	void *waiter = batch->waits ? batch : NULL;
	DEFINE_BUF(prefix);

	assert_spread_thread();
	/* The reload that removed it has published all of it. */
	if (!node)
		return;
	stat_inc(STAT_changes_published);
	batch->pending += batch->waits;
	if (change->kind == CHANGE_TAG) {
		spread_publish_volume(node, volume_of_tag(text), waiter,
				      clock_boot());
		publisher_listener(change->site, 0, STR(""));
	} else if (change->kind == CHANGE_PREFIX &&
		   http_put_wide_prefix(&prefix, text)) {
		/* The empty prefix is the whole site. */
		text = buf_len(&prefix) > 1 ? buf_str(&prefix) : STR("");
		spread_publish_volume(node, volume_of_prefix(text), waiter,
				      clock_boot());
		publisher_listener(change->site, 0, STR(""));
	} else {
		uint64_t id = subject_of(text, STR("")).id;

		spread_publish(node, id, waiter, clock_boot());
		publisher_listener(change->site, id, text);
	}
}

static void on_batch(struct message *message)
{
	struct change_batch *batch =
		container_of(message, struct change_batch, message);
	struct change change;

	for (size_t count = 1; buf_len(&batch->changes); count++) {
		struct str rest = buf_str(&batch->changes);

		if (count % CHANGES_PER_TURN == 0 &&
		    mailbox_post(&spread_mail, message, on_batch))
			return;
		memcpy(&change, rest.p, sizeof(change));
		apply(batch, &change,
		      str_make(rest.p + sizeof(change), change.len));
		buf_consume(&batch->changes, sizeof(change) + change.len);
	}
	buf_free(&batch->changes);
	publisher_settled(batch);
}

/* Once the last change has been passed on, @batch may be gone. */
static void pass_on(struct change_batch *batch, publisher_relay_fn *relay)
{
	struct buf changes = batch->changes;
	struct change change;
	struct str rest;

	batch->changes = (struct buf){};
	batch->pending = 0;
	for (rest = buf_str(&changes); rest.len; batch->pending++) {
		memcpy(&change, rest.p, sizeof(change));
		rest = str_skip(rest, sizeof(change) + change.len);
	}
	for (rest = buf_str(&changes); rest.len;) {
		memcpy(&change, rest.p, sizeof(change));
		relay(batch, change.site, change.kind,
		      str_make(rest.p + sizeof(change), change.len));
		rest = str_skip(rest, sizeof(change) + change.len);
	}
	buf_free(&changes);
}

void change_batch_post(struct change_batch *batch)
{
	publisher_relay_fn *relay = publisher_relay;

	if (relay && buf_len(&batch->changes)) {
		pass_on(batch, relay);
		return;
	}
	/* A process that drains may have a copy from before the site was published. */
	board_post_all();
	batch->pending = 1;
	if (mailbox_post(&spread_mail, &batch->message, on_batch))
		return;
	buf_free(&batch->changes);
	if (!batch->done)
		free(batch);
}

void publish(const struct config_site *site, enum change_kind kind,
	     struct str text)
{
	struct change_batch *batch = must_zalloc(sizeof(*batch));

	change_batch_add(batch, site, kind, text);
	change_batch_post(batch);
}

void publisher_changed(const struct config_site *site, struct str key,
		       struct str tags)
{
	struct change_batch *batch = must_zalloc(sizeof(*batch));

	if (key.len)
		change_batch_add(batch, site, CHANGE_PATH, key_path(key));
	while (tags.len)
		change_batch_add(batch, site, CHANGE_TAG, str_cut(&tags, '\0'));
	change_batch_post(batch);
}
