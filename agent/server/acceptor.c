// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/acceptor.h"

#include <errno.h>
#include <unistd.h>

#include "io/addr.h"
#include "io/loop.h"
#include "io/socket.h"
#include "server/http1.h"
#include "server/server.h"

#define ACCEPTS_AT_STOP 4096
#define PAUSE_MS 50

/* Whoever dials the transparent listener itself would have us dial it too. */
static enum failure_kind find_origin(int fd, struct conn_info *info)
{
	socklen_t len = sizeof(info->local);

	if (!getsockname(fd, &info->local.sa, &len) &&
	    !addr_is_local(&info->local))
		return FAIL_NONE;
	return addr_is_loopback(&info->local) ? FAIL_LOOP : FAIL_LOCAL_TARGET;
}

/* Returns false when there is no point in trying again at once. */
static bool accept_one(struct acceptor *acceptor)
{
	struct conn_info info = { .listener = acceptor->listener };
	socklen_t len = sizeof(info.peer);
	int fd = accept4(acceptor->fd, &info.peer.sa, &len,
			 SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd >= 0) {
		enum failure_kind failure = FAIL_NONE;

		if (acceptor->listener->mode == MODE_INTERCEPT)
			failure = find_origin(fd, &info);
		if (failure)
			http1_refuse(fd, &info, failure);
		else
			server_add(fd, &info);
		return true;
	}
	if (errno == EAGAIN || errno == ECONNABORTED)
		return false;
	if ((errno == EMFILE || errno == ENFILE) && server_free_descriptor())
		return false;

	watch_set(&acceptor->readable, false);
	timer_start(&acceptor->pause, PAUSE_MS);
	return false;
}

static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct acceptor *acceptor =
		container_of(watcher, struct acceptor, readable);
	unsigned int most = server_accept_batch();

	for (unsigned int i = 0; i < most && accept_one(acceptor); i++)
		;
}

static void on_pause_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	watch_set(&container_of(timer, struct acceptor, pause)->readable, true);
}

static void start(struct acceptor *acceptor)
{
	acceptor->is_started = true;
	timer_init(&acceptor->pause, on_pause_over);
	watch_init(&acceptor->readable, acceptor->fd, EV_READ, on_readable);
	watch_set(&acceptor->readable, true);
}

void acceptor_stop(struct acceptor *acceptor)
{
	if (!acceptor->is_started)
		return;
	acceptor->is_started = false;
	for (int i = 0; i < ACCEPTS_AT_STOP && accept_one(acceptor); i++)
		;
	timer_stop(&acceptor->pause);
	watch_set(&acceptor->readable, false);
	watch_disown(acceptor->fd);
	close(acceptor->fd);
	acceptor->fd = -1;
}

void acceptor_review(struct acceptor *acceptor)
{
	if (acceptor->listener->is_closed) {
		acceptor_stop(acceptor);
		return;
	}
	if (acceptor->fd < 0)
		return;
	socket_tune(acceptor->fd);
	if (!acceptor->is_started)
		start(acceptor);
}
