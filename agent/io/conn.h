/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A connection: a socket on one loop, plain or through TLS. Its user can't tell
 * which. Failures are negative errnos.
 */
#ifndef TPOT_IO_CONN_H
#define TPOT_IO_CONN_H

#include "io/loop.h" /* export */
#include "io/socket.h"
#include "io/tls.h"

struct conn;

/* @events has EV_READ, EV_WRITE or both. */
typedef void conn_ready_fn(struct conn *conn, int events);

struct conn {
	ev_io readable;
	ev_io writable;
	conn_ready_fn *ready;
	struct tls *tls; /* NULL if it is plain */
	bool wants_room;
	bool read_needs_room; /* TLS may have to send before it can read on */
	bool is_drained; /* by the last read, so another would find nothing */
};

/* Takes @fd. Nothing is watched for yet. */
void conn_init(struct conn *conn, int fd, conn_ready_fn *ready);

/* With @reset, the peer can't take it for an orderly end. */
void conn_close(struct conn *conn, bool reset);

/*
 * Takes it off its loop, and leaves @conn closed. Any thread may close the
 * result, or have conn_attach() put it on its own loop.
 */
struct conn conn_detach(struct conn *conn);
void conn_attach(struct conn *conn, const struct conn *detached,
		 conn_ready_fn *ready);

/* For its socket's options. It is negative once the conn is closed. */
static inline int conn_fd(const struct conn *conn)
{
	return conn->readable.fd;
}

/* Whether to be told of input, and of room to send. */
static inline void conn_watch_input(struct conn *conn, bool on)
{
	watch_set(&conn->readable, on);
}

static inline void conn_watch_room(struct conn *conn, bool on)
{
	conn->wants_room = on;
	watch_set(&conn->writable, on || conn->read_needs_room);
}

static inline bool conn_watches_input(const struct conn *conn)
{
	return ev_is_active(&conn->readable);
}

/* Takes @tls, which borrows the conn's socket. Then comes the handshake. */
static inline void conn_start_tls(struct conn *conn, struct tls *tls)
{
	conn->tls = tls;
}

/* Call it again as input comes. Returns what tls_shake() does. */
int conn_handshake(struct conn *conn);

/* Adds about @most bytes: see tls_read(). Returns the count, 0 at the end. */
ssize_t conn_read(struct conn *conn, struct buf *buf, size_t most);

/* As socket_send(). Some of @span may move to @buf, to go with the next call. */
ssize_t conn_send(struct conn *conn, struct buf *buf, struct span *span);

/* Says that no more will be sent. */
void conn_shutdown(struct conn *conn);

/* After a failed read: has the peer only closed TCP without TLS's close_notify? */
bool conn_lacks_notify(const struct conn *conn);
/* Has our side end in that way too. */
void conn_omit_notify(struct conn *conn);

#endif
