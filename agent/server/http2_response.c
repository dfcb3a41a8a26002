// SPDX-License-Identifier: GPL-2.0-or-later
#include <unistd.h>

#include "base/clock.h"
#include "http/body.h"
#include "http/fields.h"
#include "io/socket.h"
#include "proxy/stream.h"
#include "server/http2_stream.h"

/* The output is sent when it has so much, which makes whole TLS records. */
#define BATCH BUF_LARGE
/* With less room than this in the batch, a head might not fit. */
#define HEAD_ROOM KIB
/* What every client takes. */
#define FRAME_MAX (16 * KIB)

void http2_write_frames(struct http2 *http2)
{
	if (!http2->has_failed && nghttp2_session_send(http2->framer))
		http2->has_failed = true;
}

void http2_go_away(struct http2 *http2, uint32_t error)
{
	if (http2->is_leaving)
		return;
	http2->is_leaving = true;
	nghttp2_submit_goaway(
		http2->framer, NGHTTP2_FLAG_NONE,
		nghttp2_session_get_last_proc_stream_id(http2->framer), error,
		NULL, 0);
}

/* @model is a frame's header that has the stream's number. */
static void put_frame_header(char *to, const uint8_t *model, size_t len,
			     uint8_t type, uint8_t flags)
{
	memcpy(to, model, HTTP2_FRAME_HEADER);
	to[0] = (char)(len >> 16);
	to[1] = (char)(len >> 8);
	to[2] = (char)len;
	to[3] = (char)type;
	to[4] = (char)flags;
}

static void put_headers(struct http2 *http2, const uint8_t *model)
{
	uint8_t type = NGHTTP2_HEADERS,
		flags = model[4] & NGHTTP2_FLAG_END_STREAM;
	struct buf *out = &http2->session->out;
	DEFINE_BUF(block);

	hpack_put(&http2->hpack, &block, http2->head_status, http2->head_lines);
	do {
		size_t len = MIN(buf_len(&block), FRAME_MAX);

		if (len == buf_len(&block))
			flags |= NGHTTP2_FLAG_END_HEADERS;
		put_frame_header(buf_extend(out, HTTP2_FRAME_HEADER), model,
				 len, type, flags);
		buf_add(out, str_make(buf_str(&block).p, len));
		buf_consume(&block, len);
		type = NGHTTP2_CONTINUATION;
		flags = 0;
	} while (buf_len(&block));
}

/*
 * We always take all that we are given, so that is one whole frame. nghttp2 makes
 * HEADERS frames with no fields, and those are filled in here: see http2_hpack.h.
 */
ssize_t http2_put_frame(UNUSED nghttp2_session *framer, const uint8_t *frame,
			size_t len, UNUSED int flags, void *user)
{
	struct http2 *http2 = user;

	assert(len == (size_t)HTTP2_FRAME_HEADER + http2_frame_length(frame));
	if (frame[3] == NGHTTP2_HEADERS)
		put_headers(http2, frame);
	else
		buf_add(&http2->session->out, str_make(frame, len));
	return (ssize_t)len;
}

/* Says what goes in the HEADERS frame that is about to be submitted. */
static void lend_head(struct http2 *http2, unsigned int status,
		      const struct buf *lines)
{
	http2->head_status = status;
	http2->head_lines = buf_str(lines);
}

/* Writes the frames that have been submitted for @h2, and counts their bytes. */
static void write_own_frames(struct http2_stream *h2)
{
	uint64_t before = session_position(h2->http2->session);

	http2_write_frames(h2->http2);
	h2->totals.bytes += session_position(h2->http2->session) - before;
}

void http2_send_interim(struct stream *stream, const struct http_head *head)
{
	struct http2_stream *h2 = http2_stream_of(stream);
	DEFINE_BUF(lines);

	if (h2->is_closed ||
	    buf_len(&h2->http2->session->out) >= HTTP2_BACKLOG_MAX)
		return;
	http_put_fields(&lines, head, FIELD(CONTENT_LENGTH));
	lend_head(h2->http2, head->status, &lines);
	nghttp2_submit_headers(h2->http2->framer, NGHTTP2_FLAG_NONE, h2->id,
			       NULL, NULL, 0, NULL);
	write_own_frames(h2);
}

struct buf *http2_begin_head(struct stream *stream, UNUSED unsigned int status,
			     UNUSED struct str reason)
{
	return &http2_stream_of(stream)->fields;
}

/* The head waits for the first of the body, so that nghttp2 is called once. */
void http2_end_head(struct stream *stream, uint64_t length)
{
	struct http2_stream *h2 = http2_stream_of(stream);
	enum http_method method = stream->request->head.method;

	if (length < LENGTH_NONE)
		http_put_number(&h2->fields, STR("content-length"), length);
	if (method == METHOD_CONNECT && stream->status == 200)
		h2->out_left = LENGTH_UNKNOWN;
	else if (length != LENGTH_NONE && method != METHOD_HEAD &&
		 stream->status != 304)
		h2->out_left = length;
	h2->has_head_to_send = true;
}

/* Returns how much more the batch can take, after sending it if need be. */
static size_t make_room(struct session *session, size_t least)
{
	if (buf_len(&session->out) + least > BATCH)
		session_send(session, NULL);
	return session->is_blocked ? 0 : BATCH - buf_len(&session->out);
}

/* Puts the bytes where they will be once http2_commit_data() has been called. */
static bool stage(struct buf *out, struct span *span, size_t len)
{
	char *to =
		buf_reserve(out, HTTP2_FRAME_HEADER + len) + HTTP2_FRAME_HEADER;

	if (span_bytes(span))
		memcpy(to, span_bytes(span), len);
	else if (pread(span->fd, to, len, span->offset) != (ssize_t)len)
		return false;
	span_skip(span, len);
	return true;
}

int http2_commit_data(UNUSED nghttp2_session *framer,
		      UNUSED nghttp2_frame *frame, const uint8_t *header,
		      size_t len, UNUSED nghttp2_data_source *source,
		      void *user)
{
	struct buf *out = &((struct http2 *)user)->session->out;

	assert(buf_room(out) >= HTTP2_FRAME_HEADER + len);
	memcpy(out->data + out->end, header, HTTP2_FRAME_HEADER);
	out->end += HTTP2_FRAME_HEADER + len;
	return 0;
}

/* Returns the flags of the DATA frame that has no bytes, and ends the body. */
static uint32_t end_data(struct http2_stream *h2)
{
	h2->has_sent_end = true;
	if (!buf_len(&h2->trailers))
		return NGHTTP2_DATA_FLAG_EOF;
	lend_head(h2->http2, 0, &h2->trailers);
	nghttp2_submit_trailer(h2->http2->framer, h2->id, NULL, 0);
	return NGHTTP2_DATA_FLAG_EOF | NGHTTP2_DATA_FLAG_NO_END_STREAM;
}

static void count_data(struct http2_stream *h2, size_t len, bool fills_window)
{
	if (h2->out_left != LENGTH_UNKNOWN)
		h2->out_left -= len;
	h2->has_sent_end = !h2->out_left;
	h2->quantum -= MIN(h2->quantum, len);
	h2->totals.body_bytes += len;
	h2->has_moved = true;
	h2->http2->sent_data_at = clock_ticks();
	http2_meter_data(&h2->http2->meter, len, fills_window);
}

/* nghttp2 asks for a frame of up to @most bytes, which the windows allow. */
static ssize_t next_data(UNUSED nghttp2_session *framer, UNUSED int32_t id,
			 UNUSED uint8_t *copy, size_t most, uint32_t *flags,
			 nghttp2_data_source *source, void *user)
{
	struct http2 *http2 = user;
	struct http2_stream *h2 = http2->running;
	size_t len;

	if (source->ptr != h2 || !h2->span)
		return NGHTTP2_ERR_DEFERRED;
	if (!h2->span->len) {
		if (!h2->has_whole_body)
			return NGHTTP2_ERR_DEFERRED;
		*flags = end_data(h2);
		return 0;
	}
	len = h2->quantum ? make_room(http2->session, HTTP2_FRAME_HEADER + 1) :
			    0;
	if (!len)
		return NGHTTP2_ERR_DEFERRED;

	len = MIN(len - HTTP2_FRAME_HEADER, MIN(most, h2->span->len));
	assert(len <= h2->out_left);
	if (!stage(&http2->session->out, h2->span, len)) {
		stream_count_cut(STAT_cut_by_loss);
		return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
	}
	count_data(h2, len, len == most);
	*flags = NGHTTP2_DATA_FLAG_NO_COPY |
		 (h2->has_sent_end ? NGHTTP2_DATA_FLAG_EOF : 0);
	return (ssize_t)len;
}

static void send_head(struct http2_stream *h2)
{
	nghttp2_data_provider body = { .source.ptr = h2,
				       .read_callback = next_data };

	lend_head(h2->http2, h2->stream.status, &h2->fields);
	h2->has_head_to_send = false;
	h2->has_sent_end = !h2->out_left;
	make_room(h2->http2->session, HEAD_ROOM);
	nghttp2_submit_response(h2->http2->framer, h2->id, NULL, 0,
				h2->has_sent_end ? NULL : &body);
	write_own_frames(h2);
	buf_free(&h2->fields);
}

/* Sends the head if it has not gone, and takes what can go now off @span. */
static void offer(struct http2_stream *h2, struct span *span)
{
	assert(h2->http2->running == h2);
	h2->span = span;
	if (h2->has_head_to_send) {
		send_head(h2);
	} else if (!h2->is_blocked) {
		nghttp2_session_resume_data(h2->http2->framer, h2->id);
		write_own_frames(h2);
	}
	h2->span = NULL;
	h2->is_blocked = !h2->has_sent_end &&
			 (h2->is_blocked || span->len || h2->has_whole_body ||
			  !h2->quantum);
}

void http2_flush(struct http2_stream *h2)
{
	struct span span = span_of(buf_str(&h2->out));

	if (!h2->has_head_to_send &&
	    (h2->has_sent_end || (!span.len && !h2->has_whole_body)))
		return;
	offer(h2, &span);
	buf_consume(&h2->out, buf_len(&h2->out) - span.len);
}

void http2_send(struct stream *stream, struct span *span)
{
	struct http2_stream *h2 = http2_stream_of(stream);

	if (!span || buf_len(&h2->out))
		http2_flush(h2);
	if (span && !buf_len(&h2->out))
		offer(h2, span);
}

void http2_write(struct stream *stream, struct str data)
{
	struct http2_stream *h2 = http2_stream_of(stream);
	struct span span = span_of(data);

	if (!data.len || !h2->out_left)
		return;
	/* Small pieces wait for each other, until the handler returns. */
	if (buf_len(&h2->out) + data.len > BUF_SMALL)
		http2_send(stream, &span);
	buf_add(&h2->out, str_make(span.data, span.len));
}

void http2_end_body(struct stream *stream, struct str trailers)
{
	struct http2_stream *h2 = http2_stream_of(stream);

	if (h2->out_left != LENGTH_UNKNOWN)
		return;
	http_put_trailers(&h2->trailers, trailers);
	h2->has_whole_body = true;
}
