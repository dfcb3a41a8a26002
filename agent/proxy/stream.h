/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * One request and its response, whichever protocol carries them. The server
 * implements a stream, and a handler answers it. A handler deals in a status,
 * field lines and bytes of body: how those are framed is the server's affair.
 *
 * A stream belongs to its connection's thread. If the connection fails, the
 * stream only looks blocked, and is ended once its handler has returned.
 */
#ifndef TPOT_PROXY_STREAM_H
#define TPOT_PROXY_STREAM_H

#include "base/stats.h"
#include "http/body.h"
#include "http/fields.h"
#include "io/conn.h"
#include "request/request.h"

/* For a head that is to say nothing of a body's length. */
#define LENGTH_NONE (LENGTH_UNKNOWN - 1)

struct stream;

enum step {
	STEP_NEXT, /* call the step, which may be another now, at once */
	STEP_WAIT,
	STEP_DONE, /* all of the response has been given to the stream */
	STEP_ABORT,
};

/* What a handler is waiting for, which decides when the server gives up. */
enum timeout {
	TIMEOUT_UPSTREAM, /* which has timeouts of its own */
	TIMEOUT_INPUT,
	TIMEOUT_TUNNEL,
	TIMEOUT_HALF_CLOSED, /* a tunnel that only its client still sends on */
};

/* What the client of a multiplexed stream is to do, in place of an answer. */
enum refusal {
	REFUSAL_NONE,
	REFUSAL_NEEDS_HTTP1, /* ask again over HTTP/1.1 */
	REFUSAL_RECONNECT, /* ask again: nothing has been done */
};

/* The bytes of a stream that is not read as HTTP. */
struct tunnel {
	struct buf *in;
	struct buf *out; /* it goes with stream_flush() */
	bool is_at_eof;
};

/* Each is described at the function that calls it, below. */
struct stream_ops {
	void (*send_interim)(struct stream *stream,
			     const struct http_head *head);
	struct buf *(*begin_head)(struct stream *stream, unsigned int status,
				  struct str reason);
	void (*end_head)(struct stream *stream, uint64_t length);
	void (*send)(struct stream *stream, struct span *span);
	void (*write)(struct stream *stream, struct str data);
	void (*end)(struct stream *stream, struct str trailers);
	bool (*is_blocked)(const struct stream *stream);
	enum http_body_step (*read)(struct stream *stream, struct str *data);
	struct tunnel (*tunnel)(struct stream *stream);
	void (*pass_head)(struct stream *stream, struct str head);
	struct conn (*detach)(struct stream *stream, struct buf *unsent);
	bool (*reopen)(struct stream *stream, struct https_info *https);
};

struct stream {
	/* The server sets these. */
	const struct stream_ops *ops;
	const struct conn_info *info;
	struct request *request; /* NULL, or with a failure half parsed */
	struct pin **pin; /* the connection's */
	struct task task; /* post it to have the handler run */
	unsigned int status; /* of the final head, once that is begun */
	bool has_replied;
	bool is_verbatim; /* stream_read() leaves the body's framing on */
	bool is_detached;

	/* The handler may set these. */
	void *data;
	enum timeout timeout;
	enum refusal refusal; /* set it, and abort */
	bool is_last; /* on its connection; set it before the head ends */
	bool needs_reset; /* if cut off, for the client to be able to tell */
	bool omits_notify; /* a tunnel is to end without TLS's close_notify */
};

/* How much of a response was sent, or will be from the server's buffer. */
struct stream_totals {
	uint64_t bytes; /* with the head */
	uint64_t body_bytes;
	bool is_whole;
};

struct stream_handler {
	/*
	 * @failure says why there is no sound request. With neither, the client
	 * is transparent and silent. Returns false if it has not accepted
	 * the request, whose bytes are then still in the tunnel's input.
	 */
	bool (*start)(struct stream *stream, enum failure_kind failure);
	/* In place of that, for a transparent client whose bytes are not for us. */
	void (*splice)(struct stream *stream);
	/* It is called whenever anything happens. Never returns STEP_NEXT. */
	enum step (*run)(struct stream *stream);
	/* The request's body has stalled under TIMEOUT_INPUT. Next it is run. */
	void (*time_out)(struct stream *stream);
	/* The stream is about to be freed. It may be NULL. */
	void (*end)(struct stream *stream, const struct stream_totals *totals);
};

struct server_hooks {
	/*
	 * Serves @fd, one end of a socket pair, as a connection that has come by
	 * @info. It takes both that and @info->https. False if there is no room.
	 */
	bool (*serve_inner)(int fd, const struct conn_info *info);
	/* The sites' TLS listener @at that address, to serve by at once; or NULL. */
	const struct listener *(*find_tls_site)(const union addr *at);
};

extern struct server_hooks server_hooks;

/* Passes on a 1xx response, unless the client can't take it. */
static inline void stream_send_interim(struct stream *stream,
				       const struct http_head *head)
{
	assert(!stream->status);
	stream->ops->send_interim(stream, head);
}

/* Returns where to add the final head's field lines. */
static inline struct buf *stream_begin_head_as(struct stream *stream,
					       unsigned int status,
					       struct str reason)
{
	assert(!stream->status && !stream->has_replied);
	stream->status = status;
	return stream->ops->begin_head(stream, status, reason);
}

static inline struct buf *stream_begin_head(struct stream *stream,
					    unsigned int status)
{
	return stream_begin_head_as(stream, status, http_reason(status));
}

/* @length is the body's, LENGTH_UNKNOWN or LENGTH_NONE. */
static inline void stream_end_head(struct stream *stream, uint64_t length)
{
	assert(stream->status && !stream->has_replied);
	stream->has_replied = true;
	stream->ops->end_head(stream, length);
}

/*
 * Sends as much of @span as can go now, and takes that off it. The next call
 * must begin with the bytes that are left.
 */
static inline void stream_send(struct stream *stream, struct span *span)
{
	assert(stream->has_replied && span->len);
	stream->ops->send(stream, span);
}

/* Takes all of @data, and copies what can't go now. A HEAD gets none of it. */
static inline void stream_write(struct stream *stream, struct str data)
{
	assert(stream->has_replied);
	stream->ops->write(stream, data);
}

/* Sends what it has been given. That also happens when the handler returns. */
static inline void stream_flush(struct stream *stream)
{
	stream->ops->send(stream, NULL);
}

/*
 * Ends a body of unknown length with @trailers, which are field lines; or the
 * sending side of a tunnel whose output is empty.
 */
static inline void stream_end(struct stream *stream, struct str trailers)
{
	assert(stream->has_replied);
	stream->ops->end(stream, trailers);
}

/* Is the client behind? The handler is run when it has caught up. */
static inline bool stream_is_blocked(const struct stream *stream)
{
	return stream->ops->is_blocked(stream);
}

/*
 * Reads the request's body, as http_body_next() does. One that is cut short is
 * malformed. If the stream is verbatim, @data is whatever was consumed.
 */
static inline enum http_body_step stream_read(struct stream *stream,
					      struct str *data)
{
	return stream->ops->read(stream, data);
}

static inline struct tunnel stream_tunnel(struct stream *stream)
{
	return stream->ops->tunnel(stream);
}

/* From here on bytes pass unread. */
static inline void stream_open_tunnel(struct stream *stream)
{
	stream->timeout = TIMEOUT_TUNNEL;
	stream->has_replied = true;
	stream->is_last = true;
	stream->needs_reset = true;
}

/* Before that: sends an origin's @head as it came. Its @status may be 0. */
static inline void stream_pass_head(struct stream *stream, unsigned int status,
				    struct str head)
{
	assert(!stream->status);
	stream->status = status;
	stream->ops->pass_head(stream, head);
}

/*
 * After a 101: gives up the connection (see conn_detach()), and moves what it is
 * still to be sent to @unsent. The handler must then abort.
 */
static inline struct conn stream_detach(struct stream *stream,
					struct buf *unsent)
{
	assert(stream->status == 101 && stream->has_replied);
	stream->is_detached = true;
	return stream->ops->detach(stream, unsent);
}

/*
 * After a 200 to CONNECT: has the connection start again, as one that may bring a
 * ClientHello for @https, which it takes. The handler is then done. Returns false,
 * and takes nothing, if the stream's bytes are not those of its socket.
 */
static inline bool stream_reopen(struct stream *stream,
				 struct https_info *https)
{
	assert(stream->status == 200 && stream->has_replied);
	return stream->ops->reopen && stream->ops->reopen(stream, https);
}

/* Counts a response that is being broken off. */
static inline void stream_count_cut(enum stat_id cause)
{
	stat_inc(STAT_responses_cut);
	stat_inc(cause);
}

#endif
