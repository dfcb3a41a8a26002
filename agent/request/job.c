// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/job.h"

/* A client waits for one job at most, so any beyond those are nobody's. */
#define UNCLAIMED_MAX 128
#define TRIES 8

static __thread struct list jobs;
static __thread unsigned int count;
static const atomic_uint *clients;

static void cancel_oldest(bool is_forced)
{
	struct job *oldest = container_of(jobs.next, struct job, node);

	list_move_tail(&oldest->node, &jobs);
	oldest->cancel(oldest, is_forced);
}

void job_add(struct job *job, void (*cancel)(struct job *job, bool is_forced))
{
	for (int i = 0; i < TRIES && count >= UNCLAIMED_MAX + *clients; i++)
		cancel_oldest(false);
	job->cancel = cancel;
	list_add_tail(&job->node, &jobs);
	count++;
}

void job_remove(struct job *job)
{
	assert(count);
	list_del(&job->node);
	count--;
}

void jobs_set_clients(const atomic_uint *client_count)
{
	clients = client_count;
}

void jobs_thread_start(void)
{
	assert(clients);
	list_init(&jobs);
}

void jobs_thread_stop(void)
{
	while (count)
		cancel_oldest(true);
}
