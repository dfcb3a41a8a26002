// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "io/rcu.h"
#include "removal/receipt.h"

struct receipt *receipt_new(struct task *task)
{
	struct receipt *receipt = must_zalloc(sizeof(*receipt));

	pthread_mutex_init(&receipt->lock, NULL);
	pthread_cond_init(&receipt->settled, NULL);
	receipt->task = task;
	return receipt;
}

/* And frees it, if nobody needs it any more. */
static void unlock(struct receipt *receipt)
{
	bool is_over = receipt->is_ended && !receipt->pending;

	pthread_mutex_unlock(&receipt->lock);
	if (!is_over)
		return;
	pthread_cond_destroy(&receipt->settled);
	pthread_mutex_destroy(&receipt->lock);
	free(receipt);
}

bool receipt_is_done(struct receipt *receipt)
{
	guard_mutex(&receipt->lock);
	return !receipt->pending;
}

void receipt_block(struct receipt *receipt)
{
	rcu_thread_offline();
	pthread_mutex_lock(&receipt->lock);
	while (receipt->pending)
		pthread_cond_wait(&receipt->settled, &receipt->lock);
	pthread_mutex_unlock(&receipt->lock);
	rcu_thread_online();
}

void receipt_end(struct receipt *receipt)
{
	if (!receipt)
		return;
	pthread_mutex_lock(&receipt->lock);
	receipt->is_ended = true;
	receipt->task = NULL;
	unlock(receipt);
}

void receipt_hold(struct receipt *receipt)
{
	if (!receipt)
		return;
	guard_mutex(&receipt->lock);
	receipt->pending++;
}

void receipt_settle(struct receipt *receipt, const union addr *missing)
{
	if (!receipt)
		return;
	pthread_mutex_lock(&receipt->lock);
	assert(receipt->pending);
	if (missing)
		receipt->missing = *missing;
	if (!--receipt->pending) {
		pthread_cond_signal(&receipt->settled);
		if (receipt->task)
			task_post(receipt->task);
	}
	unlock(receipt);
}
