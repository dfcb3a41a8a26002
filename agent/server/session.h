/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A client's connection, and its output. */
#ifndef TPOT_SERVER_SESSION_H
#define TPOT_SERVER_SESSION_H

#include "io/deadline.h"
#include "io/lowat.h"
#include "proxy/stream.h"
#include "request/conn_info.h"
#include "server/turns.h"

/* See opening.h. */
enum stage {
	STAGE_HTTP,
	STAGE_HELLO, /* what comes first may be a ClientHello */
	STAGE_HANDSHAKE,
};

/* An idle one holds no buffers and no stream. */
struct session {
	struct conn conn;
	struct deadline deadline;
	struct list node;
	struct list turn;
	struct turn handshake_turn;
	struct conn_info info; /* it owns @info.https */
	struct buf in;
	struct buf out;
	struct stream *stream; /* of HTTP/1 */
	struct http2 *http2; /* while it speaks that */
	struct pin *pin;
	uint64_t sent;
	int64_t on_trial_since; /* it may yet refuse its leaf; else 0 */
	enum stage stage;
	struct lowat lowat;
	uint32_t scanned;
	uint32_t budget; /* bytes to send before others get a turn */
	int unsent; /* in the socket, when it last timed out */
	bool is_blocked;
	bool is_broken; /* a send has failed */
	bool is_at_eof;
	bool has_moved; /* any byte, since the deadline was set */
	bool has_asked; /* a whole request */
	bool was_probed; /* its origin had the chance to speak first */
	bool is_closing;
	bool must_linger; /* it may have sent what we have not read */
	bool is_lingering;
	bool is_inner; /* it is carried in another session's stream */
	bool is_bridged; /* its socket can't outlive the process: it is reset */
};

static inline bool session_is_transparent(const struct session *session)
{
	return conn_info_is_transparent(&session->info);
}

/* Is its client to be told that the connection ends? */
static inline bool session_is_leaving(const struct session *session)
{
	return session->info.listener->is_closed;
}

/*
 * Is it to be closed even with no warning? A request that is on its way would
 * fail, so after a restart a client is always told first.
 */
static inline bool session_is_hurried(const struct session *session)
{
	return session_is_leaving(session) &&
	       !session->info.listener->is_handed_over;
}

/* How many bytes it has been sent, or will be from its buffer. */
static inline uint64_t session_position(const struct session *session)
{
	return session->sent + buf_len(&session->out);
}

/*
 * Sends @session->out and then @span, which may be NULL, and takes what went off
 * both. If anything is left, or the connection is broken, it is blocked.
 */
void session_send(struct session *session, struct span *span);

/* As session_send(), but what is left of @data is kept in @session->out. */
void session_write(struct session *session, struct str data);

#endif
