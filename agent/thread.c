// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>

#include "base/log.h"
#include "io/rcu.h"
#include "store/store.h"
#include "thread.h"

struct call {
	struct task task;
	void (*run)(void *arg);
	void *arg;
	sem_t is_done;
};

static void stop(UNUSED struct task *task)
{
	loop_stop();
}

static void *run(void *arg)
{
	struct thread *thread = arg;
	int error;

	pthread_setname_np(pthread_self(), thread->name);
	loop_enter(&thread->loop);
	error = store_thread_start() ? 0 : errno;
	if (!error)
		thread->begin(thread);
	thread->error = error;
	sem_post(&thread->has_begun);
	if (!error) {
		loop_run();
		thread->end(thread);
		store_thread_stop();
	}
	loop_leave();
	return NULL;
}

static int launch(struct thread *thread)
{
	int error;

	if (loop_init(&thread->loop))
		return errno;
	task_init(&thread->stop, &thread->loop, stop);
	sem_init(&thread->has_begun, 0, 0);
	thread->is_started = true;
	error = pthread_create(&thread->id, NULL, run, thread);
	if (!error) {
		while (sem_wait(&thread->has_begun))
			;
		error = thread->error;
		if (error)
			pthread_join(thread->id, NULL);
	}
	if (error)
		thread_destroy(thread);
	return error;
}

bool thread_start(struct thread *thread)
{
	int error = launch(thread);

	if (error)
		log_line("cannot start a thread: %s", strerror(error));
	return !error;
}

static void answer_call(struct task *task)
{
	struct call *call = container_of(task, struct call, task);

	call->run(call->arg);
	sem_post(&call->is_done);
}

void thread_call(struct thread *thread, void (*job)(void *arg), void *arg)
{
	struct call call = { .run = job, .arg = arg };

	assert(this_loop != &thread->loop);
	sem_init(&call.is_done, 0, 0);
	task_init(&call.task, &thread->loop, answer_call);
	task_post(&call.task);
	while (sem_wait(&call.is_done))
		;
	sem_destroy(&call.is_done);
}

void thread_join(struct thread *thread)
{
	if (!thread->is_started)
		return;
	task_post(&thread->stop);
	rcu_thread_offline();
	pthread_join(thread->id, NULL);
	rcu_thread_online();
}

void thread_destroy(struct thread *thread)
{
	if (!thread->is_started)
		return;
	thread->is_started = false;
	sem_destroy(&thread->has_begun);
	loop_destroy(&thread->loop);
}
