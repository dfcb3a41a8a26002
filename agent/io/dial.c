// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/dial.h"
#include "io/offer.h"
#include "io/socket.h"

/* How long an attempt has to itself before the next one joins the race. */
#define HEAD_START_MS 250
/* Nothing tells when a unix socket's queue has room again. */
#define UNIX_RETRY_MS 10

struct dial {
	struct addr_list addrs;
	ev_io attempts[ADDR_LIST_MAX]; /* active while connecting */
	ev_timer head_start;
	ev_timer timeout;
	struct sockaddr_un local; /* if that is what is dialled */
	struct task *task;
	unsigned int started;
	unsigned int running;
	unsigned int winner;
	int last_error;
	int result;
	enum dial_kind kind;
};

static void stop_attempts(struct dial *dial)
{
	timer_stop(&dial->head_start);
	timer_stop(&dial->timeout);
	for (unsigned int i = 0; i < dial->started; i++) {
		if (!ev_is_active(&dial->attempts[i]))
			continue;
		watch_set(&dial->attempts[i], false);
		close(dial->attempts[i].fd);
	}
}

static void finish(struct dial *dial, int result)
{
	stop_attempts(dial);
	dial->result = result;
	task_post(dial->task);
}

static int start_connect(const union addr *addr, enum dial_kind kind)
{
	int fd = socket_open(addr->sa.sa_family);

	if (fd < 0)
		return fd;
	socket_tune(fd);
	if (kind != DIAL_PLAIN)
		offer_make(fd, kind == DIAL_VERIFIED_OFFER);
	if (!connect(fd, &addr->sa, addr_len(addr)) || errno == EINPROGRESS)
		return fd;
	return socket_fail(fd);
}

static void on_connected(struct ev_loop *ev, ev_io *attempt, int events);

static void try_next(struct dial *dial)
{
	while (dial->started < dial->addrs.count) {
		unsigned int i = dial->started++;
		int fd = start_connect(&dial->addrs.items[i], dial->kind);

		if (fd < 0) {
			dial->last_error = fd;
			continue;
		}
		watch_init(&dial->attempts[i], fd, EV_WRITE, on_connected);
		dial->attempts[i].data = dial;
		watch_set(&dial->attempts[i], true);
		dial->running++;
		timer_start(&dial->head_start, HEAD_START_MS);
		return;
	}
	timer_stop(&dial->head_start);
	if (!dial->running)
		finish(dial, dial->last_error);
}

static void on_connected(UNUSED struct ev_loop *ev, ev_io *attempt,
			 UNUSED int events)
{
	struct dial *dial = attempt->data;
	int err = socket_take_error(attempt->fd);

	watch_set(attempt, false);
	dial->running--;
	if (!err) {
		dial->winner = attempt - dial->attempts;
		finish(dial, attempt->fd);
		return;
	}
	close(attempt->fd);
	dial->last_error = err;
	try_next(dial);
}

static void on_head_start(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	try_next(container_of(timer, struct dial, head_start));
}

static void on_timeout(UNUSED struct ev_loop *ev, ev_timer *timer,
		       UNUSED int events)
{
	finish(container_of(timer, struct dial, timeout), -ETIMEDOUT);
}

static struct dial *create(unsigned int timeout_ms, struct task *task)
{
	struct dial *dial = must_zalloc(sizeof(*dial));

	dial->task = task;
	dial->result = -EINPROGRESS;
	dial->last_error = -EHOSTUNREACH;
	timer_init(&dial->timeout, on_timeout);
	timer_start(&dial->timeout, timeout_ms);
	return dial;
}

struct dial *dial_start(const struct addr_list *addrs, enum dial_kind kind,
			unsigned int timeout_ms, struct task *task)
{
	struct dial *dial = create(timeout_ms, task);

	dial->addrs = *addrs;
	dial->kind = kind;
	timer_init(&dial->head_start, on_head_start);
	try_next(dial);
	return dial;
}

static void try_unix(struct dial *dial)
{
	int fd = socket_open(AF_UNIX);

	if (fd >= 0 &&
	    connect(fd, (struct sockaddr *)&dial->local, sizeof(dial->local)))
		fd = socket_fail(fd);
	if (fd == -EAGAIN)
		timer_start(&dial->head_start, UNIX_RETRY_MS);
	else
		finish(dial, fd);
}

static void on_unix_retry(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	try_unix(container_of(timer, struct dial, head_start));
}

struct dial *dial_start_unix(struct str path, unsigned int timeout_ms,
			     struct task *task)
{
	struct dial *dial = create(timeout_ms, task);

	assert(path.len < sizeof(dial->local.sun_path));
	dial->local.sun_family = AF_UNIX;
	memcpy(dial->local.sun_path, path.p, path.len);
	dial->addrs.items[0] = addr_of_socket(path);
	timer_init(&dial->head_start, on_unix_retry);
	try_unix(dial);
	return dial;
}

int dial_take(struct dial *dial, union addr *peer)
{
	int result = dial->result;

	if (result >= 0) {
		*peer = dial->addrs.items[dial->winner];
		dial->result = -EBADF;
	}
	return result;
}

void dial_free(struct dial *dial)
{
	if (!dial)
		return;
	stop_attempts(dial);
	if (dial->result >= 0)
		close(dial->result);
	free(dial);
}
