// SPDX-License-Identifier: GPL-2.0-or-later
#include <sys/epoll.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "io/rcu.h"
#include "io/loop.h"

/* Tasks that post tasks get this many turns before sockets get theirs. */
#define TASK_ROUNDS 4
#define RECLAIM_MS 20

__thread struct loop *this_loop;

/* With the loop's lock held. */
static void unpost(struct task *task)
{
	list_del(&task->node);
	task->is_posted = false;
	task->loop->posted--;
}

static struct task *next_task(struct loop *loop)
{
	struct task *task = NULL;

	guard_mutex(&loop->lock);
	if (!list_empty(&loop->inbox)) {
		task = container_of(loop->inbox.next, struct task, node);
		unpost(task);
	}
	return task;
}

static void before_poll(struct ev_loop *ev, ev_prepare *watcher,
			UNUSED int events)
{
	struct loop *loop = container_of(watcher, struct loop, before_poll);

	for (unsigned int turns = loop->posted * TASK_ROUNDS; turns; turns--) {
		struct task *task = next_task(loop);

		if (!task)
			break;
		task->run(task);
	}
	if (loop->posted)
		ev_async_send(ev, &loop->doorbell);
	if (rcu_has_callbacks() && !ev_is_active(&loop->reclaim))
		timer_start(&loop->reclaim, RECLAIM_MS);
}

/* These two only make the loop turn. */
static void on_doorbell(UNUSED struct ev_loop *ev, UNUSED ev_async *watcher,
			UNUSED int events)
{
}

static void on_reclaim(UNUSED struct ev_loop *ev, ev_timer *timer,
		       UNUSED int events)
{
	timer_stop(timer);
}

static void add_idle(int64_t time)
{
	time += atomic_load_explicit(&this_loop->idle, memory_order_relaxed);
	atomic_store_explicit(&this_loop->idle, time, memory_order_relaxed);
}

static void on_sleep(UNUSED struct ev_loop *ev)
{
	add_idle(-clock_monotonic());
	rcu_thread_offline();
}

static void on_wake(UNUSED struct ev_loop *ev)
{
	rcu_thread_online();
	add_idle(clock_monotonic());
}

int64_t loop_idle_time(const struct loop *loop)
{
	int64_t idle = loop->idle;

	return idle < 0 ? idle + clock_monotonic() : idle;
}

/* libev tells a loop's descriptor only to a watcher that embeds that loop. */
static int epoll_fd_of(struct ev_loop *ev)
{
	struct ev_loop *outer = ev_loop_new(EVBACKEND_POLL | EVFLAG_NOENV);
	ev_embed embed = { .other = ev };

	if (!outer)
		return -1;
	ev_embed_start(outer, &embed);
	ev_embed_stop(outer, &embed);
	ev_loop_destroy(outer);
	return embed.io.fd;
}

int loop_init(struct loop *loop)
{
	loop->ev = ev_loop_new(EVBACKEND_EPOLL | EVFLAG_NOENV);
	if (!loop->ev)
		return -1;

	pthread_mutex_init(&loop->lock, NULL);
	list_init(&loop->inbox);
	loop->posted = 0;
	loop->idle = 0;
	ev_set_loop_release_cb(loop->ev, on_sleep, on_wake);
	loop->doorbell = (ev_async){ .cb = on_doorbell };
	ev_async_start(loop->ev, &loop->doorbell);
	loop->before_poll = (ev_prepare){ .cb = before_poll };
	ev_prepare_start(loop->ev, &loop->before_poll);
	timer_init(&loop->reclaim, on_reclaim);
	return 0;
}

void loop_destroy(struct loop *loop)
{
	ev_loop_destroy(loop->ev);
	pthread_mutex_destroy(&loop->lock);
}

void loop_enter(struct loop *loop)
{
	assert(!this_loop);
	this_loop = loop;
	stats_thread_start();
	rcu_register_thread();
}

void loop_leave(void)
{
	rcu_unregister_thread();
	stats_thread_stop();
	free_lists_flush();
	this_loop = NULL;
}

void loop_run(void)
{
	ev_run(this_loop->ev, 0);
}

void loop_stop(void)
{
	ev_break(this_loop->ev, EVBREAK_ALL);
}

void task_init(struct task *task, struct loop *loop,
	       void (*run)(struct task *task))
{
	task->loop = loop;
	task->run = run;
	atomic_init(&task->is_posted, false);
}

void task_post(struct task *task)
{
	struct loop *loop = task->loop;

	pthread_mutex_lock(&loop->lock);
	if (!task->is_posted) {
		task->is_posted = true;
		list_add_tail(&task->node, &loop->inbox);
		loop->posted++;
	}
	pthread_mutex_unlock(&loop->lock);
	if (loop != this_loop)
		ev_async_send(loop->ev, &loop->doorbell);
}

void task_cancel(struct task *task)
{
	if (!task->is_posted)
		return;
	assert(!this_loop || task->loop == this_loop);
	guard_mutex(&task->loop->lock);
	unpost(task);
}

void watch_init(ev_io *watcher, int fd, int events,
		void (*ready)(struct ev_loop *, ev_io *, int))
{
	*watcher = (ev_io){ .cb = ready };
	ev_io_set(watcher, fd, events);
}

/* libev makes a new set after an event on a descriptor that has been closed. */
void watch_disown(int fd)
{
	epoll_ctl(epoll_fd_of(this_loop->ev), EPOLL_CTL_DEL, fd, NULL);
}

void timer_init(ev_timer *timer,
		void (*expired)(struct ev_loop *, ev_timer *, int))
{
	*timer = (ev_timer){ .cb = expired };
}

void timer_start(ev_timer *timer, int64_t ms)
{
	timer->repeat = (double)MAX(ms, 1) / 1000;
	ev_timer_again(this_loop->ev, timer);
}

void timer_stop(ev_timer *timer)
{
	ev_timer_stop(this_loop->ev, timer);
}
