// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include "io/alloc.h"
#include "io/offer.h"
#include "proxy/client.h"
#include "proxy/errand.h"
#include "proxy/link.h"
#include "thread.h"
#include "workers.h"

struct worker {
	struct thread thread;
	struct acceptor *acceptors;
	size_t acceptor_count;
	struct task pulse;
	struct task drain;
	atomic_bool has_turned;
	atomic_bool is_draining;
};

static struct worker *workers;
static unsigned int count;

static void answer_pulse(struct task *task)
{
	container_of(task, struct worker, pulse)->has_turned = true;
}

static void drain(struct task *task)
{
	struct worker *worker = container_of(task, struct worker, drain);

	for (size_t i = 0; i < worker->acceptor_count; i++)
		acceptor_stop(&worker->acceptors[i]);
	clients_drain();
	worker->is_draining = true;
}

static void begin(struct thread *thread)
{
	struct worker *worker = container_of(thread, struct worker, thread);

	task_init(&worker->pulse, this_loop, answer_pulse);
	task_init(&worker->drain, this_loop, drain);
	worker->has_turned = true;
	clients_thread_start();
	errands_thread_start();
	pool_thread_start();
	for (size_t i = 0; i < worker->acceptor_count; i++)
		acceptor_start(&worker->acceptors[i]);
}

static void end(struct thread *thread)
{
	drain(&container_of(thread, struct worker, thread)->drain);
	clients_thread_stop();
	errands_thread_stop();
	pool_thread_stop();
	offer_thread_stop();
}

bool workers_start(const struct listeners *listeners)
{
	workers = must_zalloc(listeners->workers * sizeof(*workers));
	for (; count < listeners->workers; count++) {
		struct worker *worker = &workers[count];

		worker->thread.name = "tpotd-worker";
		worker->thread.begin = begin;
		worker->thread.end = end;
		worker->acceptors = listeners_of(listeners, count);
		worker->acceptor_count = listeners->count;
		if (!thread_start(&worker->thread))
			return false;
	}
	return true;
}

bool workers_are_turning(void)
{
	bool all = true;

	for (unsigned int i = 0; i < count; i++) {
		all &= atomic_exchange(&workers[i].has_turned, false);
		task_post(&workers[i].pulse);
	}
	return all;
}

void workers_drain(void)
{
	for (unsigned int i = 0; i < count; i++)
		task_post(&workers[i].drain);
}

bool workers_have_drained(void)
{
	for (unsigned int i = 0; i < count; i++)
		if (!workers[i].is_draining)
			return false;
	return !clients_count();
}

void workers_stop(void)
{
	for (unsigned int i = 0; i < count; i++)
		thread_join(&workers[i].thread);
	for (unsigned int i = 0; i < count; i++)
		thread_destroy(&workers[i].thread);
	free(workers);
	workers = NULL;
	count = 0;
}
