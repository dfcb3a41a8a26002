// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/server.h"
#include "io/alloc.h"
#include "io/deadline.h"
#include "io/socket.h"

#define REQUEST_MAX (16 * MIB)
#define CALLERS_MAX 64
#define CALLER_MS 10000
#define PAUSE_MS 100

struct caller {
	ev_io watcher;
	struct deadline deadline;
	struct buf in;
	struct buf out;
};

static struct sockaddr_un address = { .sun_family = AF_UNIX };
static int listener = -1;
static const struct agent_info *agent;
static ev_io incoming;
static ev_timer pause_timer;
static struct deadline_queue callers;
static unsigned int caller_count;

static void free_caller(void *arg)
{
	struct caller *caller = arg;

	close(caller->watcher.fd);
	buf_free(&caller->in);
	buf_free(&caller->out);
	free(caller);
}

static void hang_up(struct deadline *deadline)
{
	struct caller *caller = container_of(deadline, struct caller, deadline);

	deadline_clear(deadline);
	watch_set(&caller->watcher, false);
	free_caller(caller);
	caller_count--;
}

static void on_writable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct caller *caller = container_of(watcher, struct caller, watcher);

	if (socket_send(watcher->fd, &caller->out, NULL) < 0 ||
	    !buf_len(&caller->out))
		hang_up(&caller->deadline);
}

static void start_writing(struct caller *caller)
{
	deadline_set(&caller->deadline, &callers);
	watch_init(&caller->watcher, caller->watcher.fd, EV_WRITE, on_writable);
	watch_set(&caller->watcher, true);
}

static void reply(void *arg, json_t *result, const char *error)
{
	struct caller *caller = arg;

	commands_put_reply(&caller->out, result, error);
	caller_count++;
	start_writing(caller);
}

/* Meanwhile the caller has no deadline, and does not count as one. */
static void await(struct caller *caller, struct later *later)
{
	later->reply = reply;
	later->caller = caller;
	deadline_clear(&caller->deadline);
	buf_free(&caller->in);
	caller_count--;
}

static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct caller *caller = container_of(watcher, struct caller, watcher);
	ssize_t got = socket_read(watcher->fd, &caller->in, BUF_SMALL);
	struct str text = buf_str(&caller->in);
	struct later *later = NULL;

	if (got == -EAGAIN || (got > 0 && text.len <= REQUEST_MAX &&
			       !memchr(text.p + text.len - got, '\n', got)))
		return;
	if (text.len > REQUEST_MAX)
		buf_add(&caller->out,
			STR("{\"error\":\"a request may have at most 16 MiB\"}\n"));
	else
		later = commands_answer(agent, str_cut(&text, '\n'),
					&caller->out);

	watch_set(watcher, false);
	if (later)
		await(caller, later);
	else
		start_writing(caller);
}

static void on_incoming(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct caller *caller;

	if (fd < 0) {
		watch_set(watcher, false);
		timer_start(&pause_timer, PAUSE_MS);
		return;
	}
	if (caller_count >= CALLERS_MAX)
		hang_up(deadline_oldest(&callers));
	caller_count++;
	caller = must_zalloc(sizeof(*caller));
	watch_init(&caller->watcher, fd, EV_READ, on_readable);
	watch_set(&caller->watcher, true);
	deadline_set(&caller->deadline, &callers);
}

static void on_pause_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	watch_set(&incoming, true);
}

/* Removes what a dead agent left at the path, and nothing else. */
static void remove_leftover(void)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct stat info;

	if (fd < 0)
		return;
	if (!lstat(address.sun_path, &info) && S_ISSOCK(info.st_mode) &&
	    connect(fd, (struct sockaddr *)&address, sizeof(address)) &&
	    errno == ECONNREFUSED)
		unlink(address.sun_path);
	close(fd);
}

int control_open(const char *path)
{
	char copy[sizeof(address.sun_path)];
	int fd, err = 0;

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	memcpy(copy, address.sun_path, sizeof(copy));
	if (mkdir(dirname(copy), 0755) && errno != EEXIST)
		return -errno;
	remove_leftover();

	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return -errno;
	/* Nobody can connect before listen(), by when the mode is set. */
	if (bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    chmod(path, 0600) || listen(fd, CALLERS_MAX)) {
		err = -errno;
		close(fd);
		return err;
	}
	listener = fd;
	return 0;
}

void control_start(const struct agent_info *info)
{
	agent = info;
	deadline_queue_init(&callers, CALLER_MS, hang_up);
	timer_init(&pause_timer, on_pause_over);
	watch_init(&incoming, listener, EV_READ, on_incoming);
	watch_set(&incoming, true);
}

void control_stop(void)
{
	while (caller_count)
		hang_up(deadline_oldest(&callers));
	deadline_queue_stop(&callers);
	timer_stop(&pause_timer);
	watch_set(&incoming, false);
}

void control_close(void)
{
	laters_abandon(free_caller);
	if (listener < 0)
		return;
	unlink(address.sun_path);
	close(listener);
	listener = -1;
}
