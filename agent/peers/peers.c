// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/peers.h"

#include "io/udp.h"
#include "request/job.h"
#include "request/settings.h"
#include "thread.h"

/* In the order in which a miss tries them. */
static const struct peer_kind *const all_kinds[] = {
	&cluster_kind,	&icp_kind,   &master_kind,
	&receiver_kind, &share_kind, &mirrors_kind,
};

static const struct peer_kind *kinds[ARRAY_SIZE(all_kinds)];
static size_t started;
static bool has_thread, has_begun;

static void begin(UNUSED struct thread *thread)
{
	jobs_thread_start();
}

static void begin_kinds(UNUSED void *arg)
{
	has_begun = true;
	for (size_t i = 0; i < started; i++)
		if (kinds[i]->begin)
			kinds[i]->begin();
}

static void end(UNUSED struct thread *thread)
{
	for (size_t i = 0; has_begun && i < started; i++)
		if (kinds[i]->end)
			kinds[i]->end();
	jobs_thread_stop();
}

static struct thread thread = {
	.name = "tpotd-peers",
	.begin = begin,
	.end = end,
};

bool peers_start(void)
{
	bool needs_thread = false;

	for (size_t i = 0; i < ARRAY_SIZE(all_kinds); i++) {
		const struct peer_kind *kind = all_kinds[i];

		if (kind->is_on && !kind->is_on(proxy.config))
			continue;
		if (!kind->start())
			return false;
		kinds[started++] = kind;
		needs_thread |= !!kind->begin;
	}
	if (!needs_thread)
		return true;
	has_thread = thread_start(&thread);
	return has_thread;
}

void peers_begin(void)
{
	if (has_thread)
		thread_call(&thread, begin_kinds, NULL);
}

static void tell_kinds(void *is_serving)
{
	for (size_t i = 0; i < started; i++)
		if (kinds[i]->set_serving)
			kinds[i]->set_serving(*(bool *)is_serving);
}

void peers_set_serving(bool is_serving)
{
	if (has_thread)
		thread_call(&thread, tell_kinds, &is_serving);
}

static void hand_over(UNUSED void *arg)
{
	udp_hand_over();
	tell_kinds(&(bool){ false });
}

void peers_hand_over(void)
{
	if (has_thread)
		thread_call(&thread, hand_over, NULL);
}

void peers_stop(void)
{
	if (has_thread)
		thread_join(&thread);
	for (; started; started--)
		if (kinds[started - 1]->stop)
			kinds[started - 1]->stop();
	if (has_thread)
		thread_destroy(&thread);
	has_thread = false;
}

void peers_report(peer_gauge_fn *tell, const void *arg)
{
	for (size_t i = 0; i < started; i++)
		if (kinds[i]->report)
			kinds[i]->report(tell, arg);
}
