// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/http2.h"

#include "base/alloc.h"
#include "base/stats.h"
#include "http/fields.h"
#include "io/deadline.h"
#include "server/http2_memory.h"
#include "server/http2_stream.h"

#define STREAMS_MAX 128
/* With those that are closed, and whose handlers have yet to end. */
#define STREAMS_HELD_MAX (2 * STREAMS_MAX)
#define HEAD_BYTES_MAX (2 * MIB)
/* The streams' own windows limit memory. This one is never what stops them. */
#define CONNECTION_WINDOW (16 * MIB)

static struct http2_stream *find(const struct http2 *http2, int32_t id)
{
	if (http2->heading && http2->heading->id == id)
		return http2->heading;
	if (http2->running && http2->running->id == id)
		return http2->running;
	return nghttp2_session_get_stream_user_data(http2->framer, id);
}

/* For a callback to return: the rest of the stream's fields are skipped. */
static int refuse(struct http2 *http2, int32_t id, uint32_t error)
{
	nghttp2_submit_rst_stream(http2->framer, NGHTTP2_FLAG_NONE, id, error);
	return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
}

static int on_begin_headers(nghttp2_session *framer, const nghttp2_frame *frame,
			    void *user)
{
	int32_t id = frame->hd.stream_id;
	struct http2 *http2 = user;

	if (frame->headers.cat != NGHTTP2_HCAT_REQUEST)
		return 0;
	if (http2->is_leaving || http2->count >= STREAMS_HELD_MAX ||
	    http2->head_bytes >= HEAD_BYTES_MAX) {
		stat_inc(STAT_http2_refused);
		return refuse(http2, id, NGHTTP2_REFUSED_STREAM);
	}
	http2->heading = http2_stream_new(http2, id);
	nghttp2_session_set_stream_user_data(framer, id, http2->heading);
	return 0;
}

static int on_header(UNUSED nghttp2_session *framer, const nghttp2_frame *frame,
		     const uint8_t *name, size_t name_len, const uint8_t *value,
		     size_t value_len, UNUSED uint8_t flags, void *user)
{
	struct http2 *http2 = user;
	struct http2_stream *h2 = find(http2, frame->hd.stream_id);

	if (!h2)
		return 0;
	if (frame->headers.cat != NGHTTP2_HCAT_REQUEST) {
		http_put_field(&h2->in_trailers, str_make(name, name_len),
			       str_make(value, value_len));
		return buf_len(&h2->in_trailers) > HTTP_TRAILERS_MAX ?
			       refuse(http2, h2->id,
				      NGHTTP2_ENHANCE_YOUR_CALM) :
			       0;
	}
	http2->head_bytes -= h2->request.size;
	http2_request_add(&h2->request, str_make(name, name_len),
			  str_make(value, value_len));
	http2->head_bytes += h2->request.size;
	/* A few bytes can name a large field again and again. */
	if (h2->request.size > 2 * HTTP_HEAD_MAX)
		return refuse(http2, h2->id, NGHTTP2_ENHANCE_YOUR_CALM);
	return 0;
}

static int on_invalid_header(nghttp2_session *framer,
			     const nghttp2_frame *frame, const uint8_t *name,
			     size_t name_len, const uint8_t *value,
			     size_t value_len, uint8_t flags, void *user)
{
	if (frame->headers.cat != NGHTTP2_HCAT_REQUEST ||
	    !http2_request_tolerates(str_make(name, name_len),
				     str_make(value, value_len)))
		return refuse(user, frame->hd.stream_id,
			      NGHTTP2_PROTOCOL_ERROR);
	return on_header(framer, frame, name, name_len, value, value_len, flags,
			 user);
}

static int on_data(nghttp2_session *framer, UNUSED uint8_t flags, int32_t id,
		   const uint8_t *data, size_t len, void *user)
{
	struct http2_stream *h2 = find(user, id);

	nghttp2_session_consume_connection(framer, len);
	if (!h2 || h2->phase == HTTP2_ANSWERED)
		return 0;
	buf_add(&h2->in, str_make(data, len));
	h2->unacknowledged += len;
	h2->has_moved |= !h2->is_blocked;
	http2_stream_wake(h2);
	return 0;
}

static void take_frame(struct http2_stream *h2, const nghttp2_frame *frame)
{
	struct http2 *http2 = h2->http2;

	if (frame->hd.type == NGHTTP2_WINDOW_UPDATE)
		http2_stream_queue(h2);
	if (frame->hd.type != NGHTTP2_HEADERS && frame->hd.type != NGHTTP2_DATA)
		return;
	if (h2 == http2->heading) {
		http2->heading = NULL;
		http2_request_end(&h2->request);
		deadline_clear(&http2->session->deadline);
	}
	h2->is_at_eof |= frame->hd.flags & NGHTTP2_FLAG_END_STREAM;
	http2_stream_wake(h2);
}

static void take_settings(struct http2 *http2, const nghttp2_settings *settings)
{
	struct http2_stream *h2;

	for (size_t i = 0; i < settings->niv; i++)
		if (settings->iv[i].settings_id ==
		    NGHTTP2_SETTINGS_HEADER_TABLE_SIZE)
			hpack_limit(&http2->hpack, settings->iv[i].value);
	/* Their windows may have grown. */
	list_for_each_entry(h2, &http2->streams, node)
		http2_stream_queue(h2);
}

static int on_frame(UNUSED nghttp2_session *framer, const nghttp2_frame *frame,
		    void *user)
{
	struct http2 *http2 = user;
	struct http2_stream *h2;

	if (frame->hd.type == NGHTTP2_SETTINGS) {
		take_settings(http2, &frame->settings);
		return 0;
	}
	/* All that the client sent before it saw the warning has come. */
	if (frame->hd.type == NGHTTP2_PING && http2->has_warned &&
	    frame->hd.flags & NGHTTP2_FLAG_ACK)
		http2_go_away(http2, NGHTTP2_NO_ERROR);
	h2 = find(http2, frame->hd.stream_id);
	if (h2)
		take_frame(h2, frame);
	return 0;
}

/* A client can also have us reset its streams, by breaking a rule on each. */
static int on_close(UNUSED nghttp2_session *framer, int32_t id,
		    UNUSED uint32_t error, void *user)
{
	struct http2 *http2 = user;
	struct http2_stream *h2 = find(http2, id);

	if (!h2)
		return 0;
	h2->is_closed = true;
	h2->is_reset = !h2->has_sent_end || !h2->is_at_eof;
	http2_stream_wake(h2);
	if (h2->has_sent_end)
		return 0;
	stat_inc(STAT_http2_resets);
	if (!http2_meter_reset(&http2->meter) && !http2->is_leaving) {
		stat_inc(STAT_http2_reset_floods);
		http2_go_away(http2, NGHTTP2_ENHANCE_YOUR_CALM);
	}
	return 0;
}

static nghttp2_session_callbacks *new_callbacks(void)
{
	nghttp2_session_callbacks *all = NULL;

	nghttp2_session_callbacks_new(&all);
	must_have(all);
	nghttp2_session_callbacks_set_on_begin_headers_callback(
		all, on_begin_headers);
	nghttp2_session_callbacks_set_on_header_callback(all, on_header);
	nghttp2_session_callbacks_set_on_invalid_header_callback(
		all, on_invalid_header);
	nghttp2_session_callbacks_set_on_data_chunk_recv_callback(all, on_data);
	nghttp2_session_callbacks_set_on_frame_recv_callback(all, on_frame);
	nghttp2_session_callbacks_set_on_stream_close_callback(all, on_close);
	nghttp2_session_callbacks_set_send_callback(all, http2_put_frame);
	nghttp2_session_callbacks_set_send_data_callback(all,
							 http2_commit_data);
	return all;
}

static nghttp2_session *new_framer(struct http2 *http2)
{
	nghttp2_session_callbacks *callbacks = new_callbacks();
	nghttp2_session *framer = NULL;
	nghttp2_option *options = NULL;

	nghttp2_option_new(&options);
	must_have(options);
	nghttp2_option_set_no_auto_window_update(options, 1);
	nghttp2_option_set_no_closed_streams(options, 1);
	nghttp2_session_server_new3(&framer, callbacks, http2, options,
				    &http2_memory);
	nghttp2_option_del(options);
	nghttp2_session_callbacks_del(callbacks);
	return must_have(framer);
}

void http2_start(struct session *session, const struct http2_owner *owner)
{
	static const nghttp2_settings_entry settings[] = {
		{ NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, STREAMS_MAX },
		{ NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1 },
	};
	struct http2 *http2 = must_alloc(sizeof(*http2));

	*http2 = (struct http2){ .session = session, .owner = owner };
	list_init(&http2->streams);
	list_init(&http2->ready);
	list_init(&http2->queue);
	http2_meter_init(&http2->meter);
	hpack_init(&http2->hpack);
	http2->framer = new_framer(http2);
	nghttp2_submit_settings(http2->framer, NGHTTP2_FLAG_NONE, settings,
				ARRAY_SIZE(settings));
	nghttp2_session_set_local_window_size(http2->framer, NGHTTP2_FLAG_NONE,
					      0, CONNECTION_WINDOW);
	session->http2 = http2;
	session->info.is_multiplexed = true;
	stat_inc(STAT_http2_connections);
}

static void take_input(struct http2 *http2)
{
	struct buf *in = &http2->session->in;
	size_t len = http2_meter_input(&http2->meter, buf_str(in));
	ssize_t result = nghttp2_session_mem_recv(
		http2->framer, (const uint8_t *)buf_str(in).p, len);

	buf_consume(in, len);
	if (http2->meter.is_flooded || result == NGHTTP2_ERR_FLOODED)
		stat_inc(STAT_http2_floods);
	if (result < 0)
		http2->has_failed = true;
	else if (http2->meter.is_flooded)
		nghttp2_session_terminate_session(http2->framer,
						  NGHTTP2_ENHANCE_YOUR_CALM);
}

/* Has the client or nghttp2 finished with the connection, in good order or not? */
static bool is_over(const struct http2 *http2)
{
	return http2->has_failed || http2->session->is_at_eof ||
	       (!nghttp2_session_want_read(http2->framer) &&
		!nghttp2_session_want_write(http2->framer));
}

/* An upload that has come whole is still passed on. */
static void drop_open_streams(struct http2 *http2)
{
	struct http2_stream *h2, *next;

	list_for_each_entry_safe(h2, next, &http2->streams, node)
		if (!h2->is_closed || http2->has_failed)
			http2_stream_free(h2);
}

static struct http2_stream *next_with_news(struct http2 *http2)
{
	struct http2_stream *h2;

	if (buf_len(&http2->session->out) >= HTTP2_BACKLOG_MAX)
		session_send(http2->session, NULL);
	list_for_each_entry(h2, &http2->ready, news)
		if (h2->phase != HTTP2_NEW || h2->is_reset ||
		    buf_len(&http2->session->out) < HTTP2_BACKLOG_MAX)
			break;
	return h2;
}

static struct http2_stream *next_in_turn(struct http2 *http2)
{
	struct http2_stream *h2 = list_first_entry_or_null(
		&http2->queue, struct http2_stream, turn);

	if (!h2 || http2->session->is_blocked ||
	    nghttp2_session_get_remote_window_size(http2->framer) <= 0)
		return NULL;
	list_del(&h2->turn);
	h2->is_blocked = false;
	return h2;
}

/* News comes first, so a new request does not wait behind the downloads. */
static void run_streams(struct http2 *http2)
{
	while (!http2->has_failed) {
		struct http2_stream *h2 = next_with_news(http2);

		if (!h2)
			h2 = next_in_turn(http2);
		if (!h2)
			break;
		http2_stream_run(h2);
	}
}

/* RFC 9113 section 6.8. nghttp2 would send the PING ahead of the GOAWAY. */
static void warn_of_leaving(struct http2 *http2)
{
	if (http2->has_warned || http2->is_leaving)
		return;
	http2->has_warned = true;
	nghttp2_submit_shutdown_notice(http2->framer);
	http2_write_frames(http2);
	nghttp2_submit_ping(http2->framer, NGHTTP2_FLAG_NONE, NULL);
	http2_write_frames(http2);
}

void http2_work(struct session *session)
{
	struct http2 *http2 = session->http2;

	if (buf_len(&session->in))
		take_input(http2);
	http2_write_frames(http2);
	if (is_over(http2))
		drop_open_streams(http2);
	run_streams(http2);
	if (session_is_hurried(session) && session->has_asked)
		http2_go_away(http2, NGHTTP2_NO_ERROR);
	else if (session_is_leaving(session) && session->has_asked)
		warn_of_leaving(http2);
	if (http2->is_leaving)
		http2_write_frames(http2);

	session_send(session, NULL);
	/* To answer a PING is no progress. */
	if (!session->is_blocked)
		session->has_moved = http2->has_moved;
	if (http2->has_moved && !http2->count)
		deadline_clear(&session->deadline);
	http2->has_moved = false;
	if (http2->has_failed || http2->meter.is_flooded ||
	    (!http2->count && is_over(http2))) {
		http2_stop(session);
		session->is_closing = true;
		session->must_linger = true;
	}
}

struct session *http2_wake(struct task *task)
{
	struct http2_stream *h2 =
		container_of(task, struct http2_stream, stream.task);

	http2_stream_wake(h2);
	return h2->http2->session;
}

enum http2_wait http2_waits_for(const struct session *session)
{
	const struct http2 *http2 = session->http2;

	if (http2->heading)
		return HTTP2_WAIT_HEAD;
	if (!http2->count)
		return HTTP2_WAIT_REQUEST;
	return http2->stuck == http2->count ? HTTP2_WAIT_CLIENT :
					      HTTP2_WAIT_UPSTREAM;
}

unsigned int http2_count_unfinished(const struct session *session)
{
	struct http2_stream *h2;
	unsigned int count = 0;

	list_for_each_entry(h2, &session->http2->streams, node)
		count += h2->stream.has_replied && !h2->has_sent_end;
	return count;
}

void http2_stop(struct session *session)
{
	struct http2 *http2 = session->http2;
	struct http2_stream *h2, *next;

	list_for_each_entry_safe(h2, next, &http2->streams, node)
		http2_stream_free(h2);
	if (!is_over(http2)) {
		nghttp2_session_terminate_session(http2->framer,
						  NGHTTP2_NO_ERROR);
		http2_write_frames(http2);
	}
	nghttp2_session_del(http2->framer);
	free(http2);
	session->http2 = NULL;
}
