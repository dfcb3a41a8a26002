// SPDX-License-Identifier: GPL-2.0
#include "channel/channels.h"

#include "channel/backend.h"
#include "channel/branch.h"
#include "channel/channel_conn.h"
#include "channel/download.h"
#include "channel/evictions.h"
#include "channel/publisher.h"
#include "channel/watch.h"
#include "io/offer.h"
#include "request/job.h"
#include "thread.h"
#include "upstream/link.h"

#define DOWNLOAD_MS 30000

struct call {
	struct message message;
	void (*run)(void *arg);
	void *arg;
	sem_t is_done;
};

struct mailbox spread_mail = MAILBOX_INIT;
struct mailbox background_mail = MAILBOX_INIT;

static bool is_watching, has_group;

static void begin_nodes(UNUSED struct thread *thread)
{
	pool_thread_start();
	mailbox_open(&spread_mail);
	has_group = group_open();
	conns_start();
	branches_start();
	evictions_start();
	publisher_start();
}

static void end_nodes(UNUSED struct thread *thread)
{
	mailbox_close(&spread_mail);
	publisher_stop();
	evictions_stop();
	branches_stop();
	conns_stop();
	group_close();
	pool_thread_stop();
	offer_thread_stop();
}

static void begin_background(UNUSED struct thread *thread)
{
	jobs_thread_start();
	pool_thread_start();
	downloads_start(DOWNLOAD_MS);
	mailbox_open(&background_mail);
	backend_start();
	is_watching = watches_start();
}

static void end_background(UNUSED struct thread *thread)
{
	mailbox_close(&background_mail);
	backend_stop();
	watches_stop();
	downloads_stop();
	backend_free();
	jobs_thread_stop();
	pool_thread_stop();
	offer_thread_stop();
}

static struct thread threads[] = {
	{ .name = "tpotd-spread", .begin = begin_nodes, .end = end_nodes },
	{ .name = "tpotd-bg", .begin = begin_background, .end = end_background },
};
static size_t started;

bool channels_start(void)
{
	published_hooks = (struct published_hooks){
		.saw = branch_saw,
		.changed = publisher_changed,
		.fetched = backend_fetched,
		.has_room = conn_has_room,
		.adopt = branch_adopt,
	};
	published_start();
	for (; started < ARRAY_SIZE(threads); started++)
		if (!thread_start(&threads[started]))
			return false;
	return is_watching && has_group;
}

static void leave(UNUSED void *arg)
{
	branches_leave();
}

void channels_leave(void)
{
	channels_call(leave, NULL);
}

static void check_left(void *have_left)
{
	*(bool *)have_left = branches_have_left();
}

bool channels_have_left(void)
{
	bool have_left = true;

	channels_call(check_left, &have_left);
	return have_left;
}

void channels_stop(void)
{
	for (size_t i = started; i--;)
		thread_join(&threads[i]);
	while (started)
		thread_destroy(&threads[--started]);
	published_stop();
}

static void answer_call(struct message *message)
{
	struct call *call = container_of(message, struct call, message);

	call->run(call->arg);
	sem_post(&call->is_done);
}

void channels_call(void (*run)(void *arg), void *arg)
{
	struct call call = { .run = run, .arg = arg };

	sem_init(&call.is_done, 0, 0);
	if (mailbox_post(&spread_mail, &call.message, answer_call))
		while (sem_wait(&call.is_done))
			;
	sem_destroy(&call.is_done);
}
