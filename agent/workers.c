// SPDX-License-Identifier: GPL-2.0-or-later
#include <unistd.h>

#include "base/alloc.h"
#include "io/addr.h"
#include "io/mailbox.h"
#include "io/offer.h"
#include "listeners.h"
#include "log/access_log.h"
#include "log/top.h"
#include "proxy/stream.h"
#include "request/job.h"
#include "request/settings.h"
#include "server/acceptor.h"
#include "server/server.h"
#include "thread.h"
#include "upstream/link.h"
#include "workers.h"

struct worker {
	struct thread thread;
	struct task pulse;
	atomic_bool has_turned;
};

struct visitor {
	struct message message;
	int fd;
};

static struct worker *workers;
static unsigned int count;
static struct mailbox operators = MAILBOX_INIT; /* the first worker's */
static struct listener operators_listener = { .mode = MODE_PROXY,
					      .is_own = true };

static void answer_pulse(struct task *task)
{
	container_of(task, struct worker, pulse)->has_turned = true;
}

static void review_sessions(void)
{
	const struct config_agent *agent = &proxy.live->agent;

	server_review(agent->header_timeout_ms, agent->idle_timeout_ms);
}

static void visit_acceptors(const struct worker *worker,
			    void (*visit)(struct acceptor *acceptor))
{
	for_each_binding(binding)
		for (size_t i = worker - workers; i < binding->count;
		     i += proxy.config->agent.workers)
			visit(&binding->acceptors[i]);
}

static void review(void *worker)
{
	visit_acceptors(worker, acceptor_review);
	review_sessions();
	pool_review();
	for_each_binding(binding)
		if (binding->listener.is_closed &&
		    server_uses(&binding->listener))
			binding->has_clients = true;
}

static void begin(struct thread *thread)
{
	struct worker *worker = container_of(thread, struct worker, thread);

	task_init(&worker->pulse, this_loop, answer_pulse);
	worker->has_turned = true;
	access_log_thread_start();
	server_thread_start(&proxy_server);
	review_sessions();
	jobs_thread_start();
	pool_thread_start();
	if (worker == workers)
		mailbox_open(&operators);
}

static void end(struct thread *thread)
{
	struct worker *worker = container_of(thread, struct worker, thread);

	if (worker == workers)
		mailbox_close(&operators);
	visit_acceptors(worker, acceptor_stop);
	server_thread_stop();
	access_log_thread_stop();
	top_thread_stop();
	jobs_thread_stop();
	pool_thread_stop();
	offer_thread_stop();
}

bool workers_start(void)
{
	unsigned int wanted = proxy.config->agent.workers;

	server_hooks.serve_inner = server_add_inner;
	server_hooks.find_tls_site = listeners_find_tls_site;
	workers = must_zalloc(wanted * sizeof(*workers));
	for (; count < wanted; count++) {
		struct worker *worker = &workers[count];

		worker->thread.name = "tpotd-worker";
		worker->thread.begin = begin;
		worker->thread.end = end;
		if (!thread_start(&worker->thread))
			return false;
	}
	return true;
}

void workers_review(void)
{
	for (unsigned int i = 0; i < count; i++)
		thread_call(&workers[i].thread, review, &workers[i]);
}

void workers_drain(bool is_handed_over)
{
	operators_listener.is_handed_over = is_handed_over;
	operators_listener.is_closed = true;
	listeners_close(is_handed_over);
	workers_review();
}

static void admit_operator(struct message *message)
{
	struct visitor *visitor =
		container_of(message, struct visitor, message);
	struct conn_info info = { .listener = &operators_listener };

	addr_parse(&info.peer, STR("127.0.0.1"));
	server_add(visitor->fd, &info);
	free(visitor);
}

void workers_serve_operator(int fd)
{
	struct visitor *visitor = must_alloc(sizeof(*visitor));

	visitor->fd = fd;
	if (mailbox_post(&operators, &visitor->message, admit_operator))
		return;
	close(fd);
	free(visitor);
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

int64_t workers_idle_time(void)
{
	int64_t mean = 0;

	for (unsigned int i = 0; i < count; i++)
		mean += loop_idle_time(&workers[i].thread.loop) / count;
	return mean;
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
