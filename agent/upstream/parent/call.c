// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/parent/call.h"

#include <errno.h>
#include <unistd.h>

#include "base/alloc.h"
#include "http/client.h"
#include "io/addr.h"
#include "io/dial.h"
#include "io/loop.h"
#include "io/socket.h"

struct parent_call {
	struct task *task;
	struct dial *dial; /* until it has connected */
	int fd;
	union addr peer;
	ev_io watcher;
	struct buf out;
	struct response_reader reader;
};

struct parent_call *parent_call_start(const struct addr_list *addrs,
				      struct str request, struct task *task)
{
	struct parent_call *call = must_zalloc(sizeof(*call));

	call->task = task;
	call->fd = -1;
	call->reader.method = METHOD_HEAD;
	buf_add(&call->out, request);
	call->dial = dial_start(addrs, DIAL_PLAIN,
				proxy.live->agent.connect_timeout_ms, task);
	return call;
}

static void on_ready(UNUSED struct ev_loop *ev, ev_io *watcher,
		     UNUSED int events)
{
	watch_set(watcher, false);
	task_post(container_of(watcher, struct parent_call, watcher)->task);
}

static int wait_for(struct parent_call *call, int events)
{
	watch_set(&call->watcher, false);
	watch_init(&call->watcher, call->fd, events, on_ready);
	watch_set(&call->watcher, true);
	return -EINPROGRESS;
}

/* What follows the head is the origin's, so the bytes are looked at first. */
static int read_answer(struct parent_call *call, struct http_head *answer)
{
	struct buf *in = &call->reader.in;
	char *room = buf_reserve(in, BUF_SMALL);
	ssize_t got = recv(call->fd, room, BUF_SMALL, MSG_PEEK);
	enum response_event event;
	char spent[BUF_SMALL];
	struct str text;

	if (got < 0 && errno == EAGAIN)
		return wait_for(call, EV_READ);
	if (got <= 0)
		return -EPROTO;
	in->end += got;
	do
		event = response_next(&call->reader, answer, &text);
	while (event == RESPONSE_INTERIM);
	if (event == RESPONSE_HEAD)
		got -= (ssize_t)buf_len(in);
	if (event == RESPONSE_MALFORMED || recv(call->fd, spent, got, 0) != got)
		return -EPROTO;
	return event == RESPONSE_HEAD ? 0 : wait_for(call, EV_READ);
}

int parent_call_step(struct parent_call *call, struct http_head *answer)
{
	if (call->dial) {
		int fd = dial_take(call->dial, &call->peer);

		if (fd < 0)
			return fd;
		dial_free(call->dial);
		call->dial = NULL;
		call->fd = fd;
		if (!buf_len(&call->out))
			return 0;
	}
	if (!buf_len(&call->out))
		return read_answer(call, answer);
	if (socket_send(call->fd, &call->out, NULL) < 0)
		return -EPROTO;
	return wait_for(call, buf_len(&call->out) ? EV_WRITE : EV_READ);
}

int parent_call_take(struct parent_call *call, union addr *peer)
{
	int fd = call->fd;

	watch_set(&call->watcher, false);
	call->fd = -1;
	*peer = call->peer;
	return fd;
}

void parent_call_free(struct parent_call *call)
{
	if (!call)
		return;
	dial_free(call->dial);
	watch_set(&call->watcher, false);
	if (call->fd >= 0)
		close(call->fd);
	buf_free(&call->out);
	response_reader_free(&call->reader);
	free(call);
}

enum parent_state parent_call_blame(int error)
{
	switch (-error) {
	case EPROTO:
		return PARENT_BROKEN;
	case ETIMEDOUT:
		return PARENT_SILENT;
	case EMFILE:
	case ENFILE:
	case ENOBUFS:
	case ENOMEM:
		return PARENT_UNTRIED;
	default:
		return PARENT_UNREACHABLE;
	}
}
