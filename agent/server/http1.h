/* SPDX-License-Identifier: GPL-2.0-or-later */
/* HTTP/1 toward clients: a session's streams, one after another. */
#ifndef TPOT_SERVER_HTTP1_H
#define TPOT_SERVER_HTTP1_H

#include "server/session.h" /* export */

/* What the streams of one thread are answered by. */
struct http1_owner {
	const struct stream_handler *handler;
	void (*run)(struct task *task); /* see http1_session_of() */
};

/* The session whose stream has @task. */
struct session *http1_session_of(struct task *task);

/* Starts the session's next stream, if its input has enough for one. */
void http1_begin(struct session *session, const struct http1_owner *owner);

/* Starts one that has no request: see start() in struct stream_handler. */
void http1_begin_empty(struct session *session, const struct http1_owner *owner,
		       enum failure_kind failure);

/* Starts one that carries all of the connection, unread. */
void http1_begin_splice(struct session *session,
			const struct http1_owner *owner);

/* The request's body has stalled. */
void http1_time_out(struct session *session);

/* Ends the session's stream, and notes whether another may follow. */
void http1_end(struct session *session, bool is_whole);

/* Answers on a new connection without reading a request, and closes it. */
void http1_refuse(int fd, const struct conn_info *info, enum failure_kind kind);

#endif
