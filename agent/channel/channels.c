// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/download.h"
#include "cache/refresh.h"
#include "channel/internal.h"
#include "io/mailbox.h"
#include "io/offer.h"
#include "publish/changes.h"
#include "publish/threads.h"
#include "request/job.h"
#include "request/published.h"
#include "thread.h"
#include "upstream/link.h"

#define DOWNLOAD_MS 30000

static bool has_group;

static void begin_spread(UNUSED struct thread *thread)
{
	pool_thread_start();
	mailbox_open(&spread_mail);
	has_group = group_open();
	sweep_start();
	sites_start();
	evictions_start();
}

static void end_spread(UNUSED struct thread *thread)
{
	mailbox_close(&spread_mail);
	evictions_stop();
	sites_stop();
	sweep_stop();
	group_close();
	pool_thread_stop();
	offer_thread_stop();
}

static void begin_background(UNUSED struct thread *thread)
{
	jobs_thread_start();
	pool_thread_start();
	downloads_start(DOWNLOAD_MS);
	pulls_start();
	mailbox_open(&background_mail);
	backend_start();
	refresh_start();
}

static void end_background(UNUSED struct thread *thread)
{
	mailbox_close(&background_mail);
	backend_stop();
	watches_stop();
	downloads_stop();
	backend_free();
	jobs_thread_stop();
	pulls_stop();
	refresh_stop();
	pool_thread_stop();
	offer_thread_stop();
}

static struct thread threads[] = {
	{ .name = "tpotd-spread", .begin = begin_spread, .end = end_spread },
	{ .name = "tpotd-bg", .begin = begin_background, .end = end_background },
};
static size_t started;

bool channels_start(void)
{
	published_hooks = (struct published_hooks){
		.saw = sites_saw,
		.changed = publisher_changed,
		.fetched = backend_fetched,
		.has_room = channel_has_room,
		.adopt = sites_adopt,
	};
	publisher_listener = sweep_changed;
	for (; started < ARRAY_SIZE(threads); started++)
		if (!thread_start(&threads[started]))
			return false;
	return has_group;
}

void channels_stop(void)
{
	for (size_t i = started; i--;)
		thread_join(&threads[i]);
	while (started)
		thread_destroy(&threads[--started]);
}
