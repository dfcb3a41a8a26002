/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A thread with a loop and a way into the store. */
#ifndef TPOT_THREAD_H
#define TPOT_THREAD_H

#include <semaphore.h>

#include "io/loop.h"

/* The user sets the first three. @begin and @end run on the thread. */
struct thread {
	const char *name;
	void (*begin)(struct thread *thread);
	void (*end)(struct thread *thread);
	struct loop loop;
	struct task stop;
	pthread_t id;
	sem_t has_begun;
	int error;
	bool is_started;
};

/* Returns once @begin has. Logs why it failed, if it did. */
bool thread_start(struct thread *thread);

/* Runs @job on @thread, and waits for it. Not from that thread. */
void thread_call(struct thread *thread, void (*job)(void *arg), void *arg);

/*
 * Threads post to each other, so join all before destroying any. Both do nothing
 * to one that was never started.
 */
void thread_join(struct thread *thread);
void thread_destroy(struct thread *thread);

#endif
