/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the files of HTTP/2 share. http2.c reads frames and gives the streams
 * their turns, http2_stream.c runs a stream's handler, and http2_response.c
 * turns what that says into frames. Each calls only those after it.
 *
 * No handler runs inside a callback of nghttp2's. Whatever is submitted to
 * nghttp2 is written to the session's output at once, so it only borrows.
 */
#ifndef TPOT_SERVER_HTTP2_STREAM_H
#define TPOT_SERVER_HTTP2_STREAM_H

#include <nghttp2/nghttp2.h> /* export */

#include "server/http2.h" /* export */
#include "server/http2_flood.h" /* export */
#include "server/http2_hpack.h" /* export */
#include "server/http2_request.h" /* export */

struct http2 {
	struct session *session;
	const struct http2_owner *owner;
	nghttp2_session *framer;
	struct list streams;
	struct list ready; /* those with news */
	struct list queue; /* those that wait for room to send, in turn */
	struct http2_stream *running;
	struct http2_stream *heading; /* its request's fields are coming in */
	struct http2_meter meter;
	struct str head_lines; /* with the next, for a HEADERS frame on its way */
	unsigned int head_status;
	int64_t sent_data_at;
	uint32_t head_bytes; /* of its streams' requests */
	uint32_t extra_windows; /* what their windows have grown by */
	unsigned int count; /* of streams */
	unsigned int lasting; /* those that were not answered at once */
	unsigned int stuck; /* those that wait for the client */
	bool has_moved; /* any stream, since the session last rested */
	bool has_warned; /* by a GOAWAY that refuses no stream, and a PING */
	bool is_leaving; /* it has sent GOAWAY */
	bool has_failed; /* so nghttp2 may only be freed */
	struct hpack hpack;
};

enum http2_phase {
	HTTP2_NEW,
	HTTP2_HANDLED,
	HTTP2_ANSWERED, /* its handler is gone, and @out may remain */
};

struct http2_stream {
	struct stream stream;
	struct http2 *http2;
	struct list node;
	struct list news; /* on @ready */
	struct list turn; /* on @queue */
	struct deadline deadline;
	int32_t id;
	enum http2_phase phase;
	bool is_lasting;
	bool is_late; /* its deadline has passed */
	bool has_moved; /* any byte, since the deadline was set */
	bool is_closed; /* nghttp2 has forgotten it */
	bool is_reset; /* it was closed before both sides had ended */

	struct http2_request request;
	struct buf in;
	struct buf in_trailers;
	uint64_t in_left; /* of a body whose length was given */
	uint32_t unacknowledged; /* of @in, what the window still lacks */
	uint32_t extra_window;
	uint32_t read_in_window; /* since the window last grew */
	bool is_at_eof;

	struct buf fields; /* of the head, until it is sent */
	struct buf trailers;
	struct buf out; /* body that could not go yet */
	struct span *span; /* body that is being offered */
	uint64_t out_left; /* or LENGTH_UNKNOWN */
	uint32_t quantum; /* bytes to send before other streams get a turn */
	struct stream_totals totals;
	bool has_head_to_send;
	bool has_whole_body; /* once @out is sent */
	bool has_sent_end;
	bool is_blocked;
};

static inline struct http2_stream *http2_stream_of(const struct stream *stream)
{
	return container_of(stream, struct http2_stream, stream);
}

/* Has it run before the session rests. */
static inline void http2_stream_wake(struct http2_stream *h2)
{
	if (list_empty(&h2->news))
		list_add_tail(&h2->news, &h2->http2->ready);
}

/* http2_stream.c */

struct http2_stream *http2_stream_new(struct http2 *http2, int32_t id);

/* Gets as far as it can. @h2 may be gone when it returns. */
void http2_stream_run(struct http2_stream *h2);

/* Queues it, if it is blocked and its own window is open. */
void http2_stream_queue(struct http2_stream *h2);

/* Frees it, and tells the client nothing. */
void http2_stream_free(struct http2_stream *h2);

/* http2_response.c */

/* Has nghttp2 write what has been submitted to the session's output. */
void http2_write_frames(struct http2 *http2);

/* Sends GOAWAY, once. The streams that have begun go on. */
void http2_go_away(struct http2 *http2, uint32_t error);

/* Sends what the stream has been given, as far as it can. */
void http2_flush(struct http2_stream *h2);

/* nghttp2's callbacks for sending: any frame but a body's, and a body's. */
ssize_t http2_put_frame(nghttp2_session *framer, const uint8_t *frame,
			size_t len, int flags, void *user);
int http2_commit_data(nghttp2_session *framer, nghttp2_frame *frame,
		      const uint8_t *header, size_t len,
		      nghttp2_data_source *source, void *user);

/* These are for struct stream_ops. */
void http2_send_interim(struct stream *stream, const struct http_head *head);
struct buf *http2_begin_head(struct stream *stream, unsigned int status,
			     struct str reason);
void http2_end_head(struct stream *stream, uint64_t length);
void http2_send(struct stream *stream, struct span *span);
void http2_write(struct stream *stream, struct str data);
void http2_end_body(struct stream *stream, struct str trailers);

#endif
