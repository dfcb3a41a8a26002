/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A thread's event loop, and tasks: the one way in which anything tells its
 * user, on this thread or another, that there is something new to look at.
 */
#ifndef TPOT_IO_LOOP_H
#define TPOT_IO_LOOP_H

#include <ev.h>
#include <pthread.h>
#include <stdatomic.h>

#include "base/list.h"

struct loop {
	struct ev_loop *ev;
	ev_async doorbell;
	ev_prepare before_poll;
	ev_timer reclaim;
	pthread_mutex_t lock; /* guards @inbox and the nodes on it */
	struct list inbox;
	atomic_uint posted;
	/* Time spent in its poll. While it is there, the clock is still to add. */
	_Atomic int64_t idle;
};

struct task {
	struct list node;
	struct loop *loop;
	void (*run)(struct task *task);
	atomic_bool is_posted;
};

extern __thread struct loop *this_loop;

/* Returns -1 with errno set if there are no descriptors to be had. */
int loop_init(struct loop *loop);

/* Only once no thread can post to it any more. */
void loop_destroy(struct loop *loop);

/* Makes @loop the calling thread's, until loop_leave(). */
void loop_enter(struct loop *loop);
void loop_leave(void);

/* Runs this thread's loop until something on it calls loop_stop(). */
void loop_run(void);
void loop_stop(void);

/* The nanoseconds for which @loop has waited for work. From any thread. */
int64_t loop_idle_time(const struct loop *loop);

void task_init(struct task *task, struct loop *loop,
	       void (*run)(struct task *task));

/* Has @task run soon on its loop, once however often it is posted by then. */
void task_post(struct task *task);

/* On the task's own thread, after making sure that nobody will post it. */
void task_cancel(struct task *task);

/* Watchers of this thread's loop. Setting one to what it is costs nothing. */
void watch_init(ev_io *watcher, int fd, int events,
		void (*ready)(struct ev_loop *, ev_io *, int));

static inline void watch_set(ev_io *watcher, bool on)
{
	if (on && !ev_is_active(watcher))
		ev_io_start(this_loop->ev, watcher);
	else if (!on && (ev_is_active(watcher) || ev_is_pending(watcher)))
		ev_io_stop(this_loop->ev, watcher);
}

/*
 * Before a descriptor goes to another thread, or is closed while another process
 * has it too, and with its watchers off. libev would keep it in this loop's epoll
 * set until its next event, and then remove whatever has that number.
 */
void watch_disown(int fd);

/* A timer goes off every @ms, from timer_start() until timer_stop(). */
void timer_init(ev_timer *timer,
		void (*expired)(struct ev_loop *, ev_timer *, int));
void timer_start(ev_timer *timer, int64_t ms);
void timer_stop(ev_timer *timer);

#endif
