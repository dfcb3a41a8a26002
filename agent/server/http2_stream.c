// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/http2_stream.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "io/deadline.h"
#include "io/loop.h"
#include "proxy/stream.h"
#include "request/conn_info.h"
#include "request/request.h"

#define QUANTUM (64 * KIB)
#define WINDOW_FIRST NGHTTP2_INITIAL_WINDOW_SIZE
#define WINDOW_MAX MIB
#define EXTRA_WINDOWS_MAX (2 * MIB)
/* A connection may have so many lasting streams, whatever the others have. */
#define LASTING_ASSURED 8

static __thread struct free_list free_streams = {
	.size = sizeof(struct http2_stream),
	.limit = 256,
};

static bool is_blocked(const struct stream *stream)
{
	return http2_stream_of(stream)->is_blocked;
}

/* The origin never gets more than the length that it was told. */
static enum http_body_step read_body(struct stream *stream, struct str *data)
{
	struct http2_stream *h2 = http2_stream_of(stream);
	bool is_chunked = stream->request->head.framing == FRAMING_CHUNKED;

	*data = buf_str(&h2->in);
	data->len = MIN(data->len, is_chunked ?
					   BUF_LARGE / 2 :
					   MIN(h2->in_left, BUF_LARGE / 2));
	if (data->len) {
		buf_consume(&h2->in, data->len);
		h2->in_left -= is_chunked ? 0 : data->len;
		return BODY_DATA;
	}
	if (!is_chunked && !h2->in_left)
		return BODY_END;
	if (!h2->is_at_eof)
		return BODY_MORE;
	*data = buf_str(&h2->in_trailers);
	return is_chunked ? BODY_END : BODY_MALFORMED;
}

static struct tunnel tunnel(struct stream *stream)
{
	struct http2_stream *h2 = http2_stream_of(stream);

	return (struct tunnel){ &h2->in, &h2->out, h2->is_at_eof };
}

/* It lacks those that are only for a stream that has its connection to itself. */
static const struct stream_ops ops = {
	.send_interim = http2_send_interim,
	.begin_head = http2_begin_head,
	.end_head = http2_end_head,
	.send = http2_send,
	.write = http2_write,
	.end = http2_end_body,
	.is_blocked = is_blocked,
	.read = read_body,
	.tunnel = tunnel,
};

struct http2_stream *http2_stream_new(struct http2 *http2, int32_t id)
{
	struct http2_stream *h2 = free_list_get(&free_streams);
	struct session *session = http2->session;

	*h2 = (struct http2_stream){
		.stream = { .ops = &ops,
			    .info = &session->info,
			    .pin = &session->pin },
		.http2 = http2,
		.id = id,
		.request.is_for_proxy = !session->info.https,
	};
	task_init(&h2->stream.task, this_loop, http2->owner->run);
	list_init(&h2->news);
	list_init(&h2->turn);
	list_add_tail(&h2->node, &http2->streams);
	http2->count++;
	return h2;
}

static void start(struct http2_stream *h2)
{
	const struct http2_owner *owner = h2->http2->owner;
	struct stream *stream = &h2->stream;
	bool may_have_body = !h2->is_at_eof || buf_len(&h2->in) ||
			     buf_len(&h2->in_trailers);
	enum failure_kind failure = http2_request_parse(
		&h2->request, may_have_body, &stream->request, stream->info);

	if (!failure && h2->http2->lasting >= LASTING_ASSURED &&
	    *owner->lasting >= *owner->limit)
		failure = FAIL_OVERLOAD;
	h2->in_left = stream->request->head.content_length;
	h2->phase = HTTP2_HANDLED;
	h2->has_moved = true;
	h2->http2->session->has_asked = true;
	owner->handler->start(stream, failure);
}

static void end_handler(struct http2_stream *h2, bool is_whole)
{
	const struct stream_handler *handler = h2->http2->owner->handler;
	struct stream *stream = &h2->stream;

	if (h2->phase != HTTP2_HANDLED)
		return;
	h2->phase = HTTP2_ANSWERED;
	h2->totals.is_whole = is_whole;
	if (is_whole) {
		h2->totals.bytes += buf_len(&h2->out);
		h2->totals.body_bytes += buf_len(&h2->out);
	}
	if (handler->end)
		handler->end(stream, &h2->totals);
	request_put(stream->request);
	stream->request = NULL;
	stream->timeout = TIMEOUT_UPSTREAM;
}

static void set_deadline(struct http2_stream *h2, struct deadline_queue *queue)
{
	struct http2 *http2 = h2->http2;

	http2->stuck -= h2->deadline.queue == http2->owner->progress;
	http2->stuck += queue == http2->owner->progress;
	if (queue)
		deadline_set(&h2->deadline, queue);
	else
		deadline_clear(&h2->deadline);
}

void http2_stream_free(struct http2_stream *h2)
{
	struct http2 *http2 = h2->http2;

	end_handler(h2, false);
	if (!h2->is_closed)
		nghttp2_session_set_stream_user_data(http2->framer, h2->id,
						     NULL);
	if (http2->heading == h2)
		http2->heading = NULL;
	if (h2->is_lasting) {
		set_deadline(h2, NULL);
		http2->lasting--;
		(*http2->owner->lasting)--;
	}
	http2->count--;
	http2->head_bytes -= h2->request.size;
	http2->extra_windows -= h2->extra_window;
	list_del(&h2->node);
	list_del(&h2->news);
	list_del(&h2->turn);
	task_cancel(&h2->stream.task);
	http2_request_free(&h2->request);
	buf_free(&h2->in);
	buf_free(&h2->in_trailers);
	buf_free(&h2->fields);
	buf_free(&h2->trailers);
	buf_free(&h2->out);
	free_list_put(&free_streams, h2);
}

/* Frees it. If it is still open, the client is told @error. */
static void finish(struct http2_stream *h2, uint32_t error)
{
	struct http2 *http2 = h2->http2;
	bool is_open = !h2->is_closed;
	int32_t id = h2->id;

	http2->running = NULL;
	http2_stream_free(h2);
	if (!is_open)
		return;
	nghttp2_submit_rst_stream(http2->framer, NGHTTP2_FLAG_NONE, id, error);
	http2_write_frames(http2);
}

static uint32_t error_of(const struct stream *stream)
{
	if (stream->refusal == REFUSAL_NEEDS_HTTP1)
		return NGHTTP2_HTTP_1_1_REQUIRED;
	if (stream->refusal == REFUSAL_RECONNECT)
		return NGHTTP2_REFUSED_STREAM;
	return stream->timeout >= TIMEOUT_TUNNEL ? NGHTTP2_CONNECT_ERROR :
						   NGHTTP2_INTERNAL_ERROR;
}

/* A window doubles whenever twice its size has been passed on. */
static void grow_window(struct http2_stream *h2, uint32_t read)
{
	struct http2 *http2 = h2->http2;
	uint32_t window = WINDOW_FIRST + h2->extra_window;

	h2->read_in_window += read;
	if (h2->read_in_window < 2 * window ||
	    2 * (size_t)window > WINDOW_MAX ||
	    http2->extra_windows + window > EXTRA_WINDOWS_MAX)
		return;
	h2->read_in_window = 0;
	h2->extra_window += window;
	http2->extra_windows += window;
	nghttp2_session_set_local_window_size(http2->framer, NGHTTP2_FLAG_NONE,
					      h2->id, (int32_t)(2 * window));
}

/* Lets the client send as much again as the handler has taken. */
static void acknowledge(struct http2_stream *h2)
{
	uint32_t read = h2->unacknowledged - buf_len(&h2->in);

	h2->unacknowledged -= read;
	if (!read || h2->is_at_eof)
		return;
	nghttp2_session_consume_stream(h2->http2->framer, h2->id, read);
	grow_window(h2, read);
	http2_write_frames(h2->http2);
}

void http2_stream_queue(struct http2_stream *h2)
{
	if (h2->is_blocked && list_empty(&h2->turn) &&
	    nghttp2_session_get_stream_remote_window_size(h2->http2->framer,
							  h2->id) > 0)
		list_add_tail(&h2->turn, &h2->http2->queue);
}

static struct deadline_queue *deadline_queue_for(const struct http2_stream *h2)
{
	enum timeout timeout = h2->stream.timeout;

	if (timeout == TIMEOUT_HALF_CLOSED)
		return h2->http2->owner->half_closed;
	if (timeout == TIMEOUT_INPUT ||
	    (h2->is_blocked && timeout != TIMEOUT_TUNNEL))
		return h2->http2->owner->progress;
	return NULL;
}

static void rest(struct http2_stream *h2)
{
	struct deadline_queue *queue = deadline_queue_for(h2);
	struct http2 *http2 = h2->http2;

	http2->running = NULL;
	if (!h2->is_lasting) {
		h2->is_lasting = true;
		http2->lasting++;
		(*http2->owner->lasting)++;
	}
	acknowledge(h2);
	http2_stream_queue(h2);
	if (queue != h2->deadline.queue || h2->has_moved)
		set_deadline(h2, queue);
	http2->has_moved |= h2->has_moved;
	h2->has_moved = false;
	if (!buf_len(&h2->in))
		buf_free(&h2->in);
	if (!buf_len(&h2->out))
		buf_free(&h2->out);
}

void http2_on_deadline(struct deadline *deadline)
{
	struct http2_stream *h2 =
		container_of(deadline, struct http2_stream, deadline);

	h2->http2->stuck -= h2->stream.timeout != TIMEOUT_HALF_CLOSED;
	h2->is_late = true;
	task_post(&h2->stream.task);
}

/* Is it only behind other streams, or a socket that has a deadline of its own? */
static bool awaits_turn(const struct http2_stream *h2)
{
	const struct http2 *http2 = h2->http2;

	return !list_empty(&h2->turn) && (http2->session->is_blocked ||
					  clock_ticks() - http2->sent_data_at <
						  http2->owner->progress->ms);
}

/* How long an upload to an opened host may pause is for its origin to say. */
static bool may_pause(const struct http2_stream *h2)
{
	return h2->stream.timeout == TIMEOUT_INPUT && !h2->is_blocked &&
	       conn_info_is_transparent(h2->stream.info);
}

/* Returns false if the stream is to be cut off. */
static bool time_out(struct http2_stream *h2)
{
	h2->is_late = false;
	if (h2->has_moved || awaits_turn(h2) || may_pause(h2))
		return true;
	stat_inc(STAT_client_timeouts);
	if (h2->stream.has_replied) {
		stream_count_cut(STAT_cut_by_client);
		return false;
	}
	h2->http2->owner->handler->time_out(&h2->stream);
	return true;
}

static enum step run_handler(struct http2_stream *h2)
{
	struct stream *stream = &h2->stream;
	enum step step = h2->http2->owner->handler->run(stream);

	/*
	 * Only a transparent client's next connection may go elsewhere. But one that
	 * has nothing but a refusal gives its descriptor back.
	 */
	if (stream->is_last &&
	    (conn_info_is_transparent(stream->info) ||
	     (stream->status == 503 && h2->http2->count == 1)))
		http2_go_away(h2->http2, NGHTTP2_NO_ERROR);
	http2_flush(h2);
	if (step != STEP_DONE)
		return step;
	if (!h2->has_whole_body && h2->out_left != buf_len(&h2->out))
		return STEP_ABORT;
	end_handler(h2, true);
	http2_meter_response(&h2->http2->meter);
	return step;
}

void http2_stream_run(struct http2_stream *h2)
{
	list_del(&h2->news);
	if (h2->is_reset || (h2->is_late && !time_out(h2))) {
		finish(h2, NGHTTP2_CANCEL);
		return;
	}
	h2->http2->running = h2;
	h2->quantum = QUANTUM;
	if (h2->phase == HTTP2_NEW)
		start(h2);
	else
		http2_flush(h2);

	if (h2->phase == HTTP2_HANDLED && run_handler(h2) == STEP_ABORT) {
		finish(h2, error_of(&h2->stream));
	} else if (h2->phase == HTTP2_ANSWERED && h2->has_sent_end) {
		h2->http2->has_moved = true;
		/* That asks for no more of an upload (RFC 9113 section 8.1). */
		finish(h2, NGHTTP2_NO_ERROR);
	} else {
		rest(h2);
	}
}
