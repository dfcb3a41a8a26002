/* SPDX-License-Identifier: GPL-2.0-or-later */
/* HTTP/2 toward clients, on nghttp2: a session's streams, side by side. */
#ifndef TPOT_SERVER_HTTP2_H
#define TPOT_SERVER_HTTP2_H

#include <stdatomic.h>

#include "server/session.h" /* export */

/* With so much unsent, no more is read and no stream is started. */
#define HTTP2_BACKLOG_MAX (2 * BUF_LARGE)

/* What the streams of one thread are answered by, and limited by. */
struct http2_owner {
	const struct stream_handler *handler;
	void (*run)(struct task *task); /* see http2_wake() */
	/* Their deadlines expire in http2_on_deadline(). */
	struct deadline_queue *progress;
	struct deadline_queue *half_closed;
	/* All threads' streams that were not answered at once, and the limit. */
	atomic_uint *lasting;
	const atomic_uint *limit;
};

/* What a session is waiting for, apart from room in its socket. */
enum http2_wait {
	HTTP2_WAIT_REQUEST, /* it has no stream */
	HTTP2_WAIT_HEAD, /* the rest of a request's fields */
	HTTP2_WAIT_CLIENT, /* on every stream */
	HTTP2_WAIT_UPSTREAM,
};

/* Sets @session->http2. */
void http2_start(struct session *session, const struct http2_owner *owner);

/*
 * Takes the session's input, runs its streams, and sends. After the last stream
 * of a connection that is to end, it does http2_stop() and sets @is_closing.
 */
void http2_work(struct session *session);

/* Notes that the stream with @task has news. Returns its session. */
struct session *http2_wake(struct task *task);

void http2_on_deadline(struct deadline *deadline);

enum http2_wait http2_waits_for(const struct session *session);

/* How many responses would be broken off if it were closed now. */
unsigned int http2_count_unfinished(const struct session *session);

/* Ends every stream, adds a GOAWAY to the output, and clears @session->http2. */
void http2_stop(struct session *session);

#endif
