// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/conn.h"

#include <errno.h>
#include <unistd.h>

static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher, int events)
{
	struct conn *conn = container_of(watcher, struct conn, readable);

	conn->ready(conn, events);
}

static void on_writable(UNUSED struct ev_loop *ev, ev_io *watcher, int events)
{
	struct conn *conn = container_of(watcher, struct conn, writable);

	if (conn->read_needs_room) {
		conn->read_needs_room = false;
		events = EV_READ | (conn->wants_room ? EV_WRITE : 0);
		watch_set(watcher, conn->wants_room);
	}
	conn->ready(conn, events);
}

void conn_init(struct conn *conn, int fd, conn_ready_fn *ready)
{
	*conn = (struct conn){ .ready = ready };
	watch_init(&conn->readable, fd, EV_READ, on_readable);
	watch_init(&conn->writable, fd, EV_WRITE, on_writable);
}

static struct conn take(struct conn *conn)
{
	struct conn taken;

	watch_set(&conn->readable, false);
	watch_set(&conn->writable, false);
	taken = *conn;
	conn_init(conn, -1, NULL);
	return taken;
}

void conn_close(struct conn *conn, bool reset)
{
	struct conn old = take(conn);

	if (conn_fd(&old) < 0)
		return;
	if (reset)
		socket_set_reset(conn_fd(&old), true);
	else if (old.tls)
		tls_shut(old.tls);
	tls_free(old.tls);
	close(conn_fd(&old));
}

struct conn conn_detach(struct conn *conn)
{
	struct conn detached = take(conn);

	watch_disown(conn_fd(&detached));
	return detached;
}

void conn_attach(struct conn *conn, const struct conn *detached,
		 conn_ready_fn *ready)
{
	assert(!ev_is_active(&detached->readable) &&
	       !ev_is_active(&detached->writable));
	conn_init(conn, conn_fd(detached), ready);
	conn->tls = detached->tls;
}

static ssize_t note_tls_wait(struct conn *conn, ssize_t result)
{
	conn->read_needs_room = result == -EAGAIN && tls_wants_room(conn->tls);
	conn_watch_room(conn, conn->wants_room);
	return result;
}

int conn_handshake(struct conn *conn)
{
	return (int)note_tls_wait(conn, conn->tls->handshake(conn->tls));
}

ssize_t conn_read(struct conn *conn, struct buf *buf, size_t most)
{
	ssize_t got;

	if (conn->tls) {
		got = note_tls_wait(conn, tls_read(conn->tls, buf, most));
		conn->is_drained = got > 0 && conn->tls->is_drained;
		return got;
	}
	got = socket_read(conn_fd(conn), buf, most);
	conn->is_drained = got > 0 && (size_t)got < most;
	return got;
}

ssize_t conn_send(struct conn *conn, struct buf *buf, struct span *span)
{
	return conn->tls ? tls_send(conn->tls, buf, span) :
			   socket_send(conn_fd(conn), buf, span);
}

bool conn_lacks_notify(const struct conn *conn)
{
	return conn->tls && conn->tls->is_at_eof && conn->tls->error == -EPROTO;
}

void conn_omit_notify(struct conn *conn)
{
	if (conn->tls)
		tls_omit_notify(conn->tls);
}

void conn_shutdown(struct conn *conn)
{
	if (conn->tls)
		tls_shut(conn->tls);
	shutdown(conn_fd(conn), SHUT_WR);
}
