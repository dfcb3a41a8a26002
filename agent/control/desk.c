// SPDX-License-Identifier: GPL-2.0
#include "control/desk.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/socket.h"

#define CALLER_MS 10000
#define PAUSE_MS 100

static int detach(struct caller *caller)
{
	int fd = caller->watcher.fd;

	buf_free(&caller->in);
	buf_free(&caller->out);
	free(caller);
	return fd;
}

void caller_free(struct caller *caller)
{
	close(detach(caller));
}

void caller_park(struct caller *caller)
{
	watch_set(&caller->watcher, false);
	deadline_clear(&caller->deadline);
	buf_free(&caller->in);
	caller->desk->count--;
}

static void hang_up(struct deadline *deadline)
{
	struct caller *caller = container_of(deadline, struct caller, deadline);

	caller_park(caller);
	caller_free(caller);
}

static void on_writable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct caller *caller = container_of(watcher, struct caller, watcher);
	bool is_broken = socket_send(watcher->fd, &caller->out, NULL) < 0;
	void (*take_over)(int fd) = caller->take_over;

	if (!is_broken && buf_len(&caller->out))
		return;
	caller_park(caller);
	if (!take_over || is_broken) {
		caller_free(caller);
		return;
	}
	watch_disown(watcher->fd);
	take_over(detach(caller));
}

static void attend(struct caller *caller, int fd, int events,
		   void (*ready)(struct ev_loop *, ev_io *, int))
{
	caller->desk->count += !caller->deadline.queue;
	deadline_set(&caller->deadline, &caller->desk->callers);
	watch_set(&caller->watcher, false);
	watch_init(&caller->watcher, fd, events, ready);
	watch_set(&caller->watcher, true);
}

void caller_reply(struct caller *caller)
{
	attend(caller, caller->watcher.fd, EV_WRITE, on_writable);
}

static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct caller *caller = container_of(watcher, struct caller, watcher);
	ssize_t got = socket_read(watcher->fd, &caller->in, BUF_LARGE / 2);

	if (got != -EAGAIN)
		caller->desk->hear(caller, got <= 0);
}

static void on_incoming(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct desk *desk = container_of(watcher, struct desk, incoming);
	int fd = accept4(watcher->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct caller *caller;

	if (fd < 0) {
		watch_set(watcher, false);
		timer_start(&desk->pause, PAUSE_MS);
		return;
	}
	if (desk->count >= DESK_CALLERS_MAX)
		hang_up(deadline_oldest(&desk->callers));
	caller = must_zalloc(sizeof(*caller));
	caller->desk = desk;
	attend(caller, fd, EV_READ, on_readable);
}

static void on_pause_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	watch_set(&container_of(timer, struct desk, pause)->incoming, true);
}

void desk_open(struct desk *desk, int fd)
{
	deadline_queue_init(&desk->callers, CALLER_MS, hang_up);
	timer_init(&desk->pause, on_pause_over);
	watch_init(&desk->incoming, fd, EV_READ, on_incoming);
	watch_set(&desk->incoming, true);
}

void desk_close(struct desk *desk)
{
	while (desk->count)
		hang_up(deadline_oldest(&desk->callers));
	deadline_queue_stop(&desk->callers);
	timer_stop(&desk->pause);
	watch_set(&desk->incoming, false);
}
