// SPDX-License-Identifier: GPL-2.0
#include "request/job.h"
#include "server/session.h"

/* A client waits for one errand at most, so any beyond those are nobody's. */
#define UNCLAIMED_MAX 128
#define TRIES 8

static __thread struct list errands;
static __thread unsigned int count;

static void cancel_oldest(bool is_forced)
{
	struct errand *oldest = container_of(errands.next, struct errand, node);

	list_move_tail(&oldest->node, &errands);
	oldest->cancel(oldest, is_forced);
}

void errand_add(struct errand *errand,
		void (*cancel)(struct errand *errand, bool is_forced))
{
	for (int i = 0; i < TRIES && count >= UNCLAIMED_MAX + clients_count();
	     i++)
		cancel_oldest(false);
	errand->cancel = cancel;
	list_add_tail(&errand->node, &errands);
	count++;
}

void errand_remove(struct errand *errand)
{
	list_del(&errand->node);
	count--;
}

void errands_thread_start(void)
{
	list_init(&errands);
}

void errands_thread_stop(void)
{
	while (count)
		cancel_oldest(true);
}
