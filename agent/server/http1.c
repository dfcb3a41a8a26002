// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/http1.h"

#include "base/alloc.h"
#include "http/body.h"
#include "io/conn.h"
#include "io/socket.h"
#include "proxy/reply.h"
#include "request/request.h"

struct http1_stream {
	struct stream stream;
	struct session *session;
	const struct stream_handler *handler;
	struct http_body body; /* the request's */
	uint64_t began_at; /* see session_position() */
	uint64_t body_at;
	size_t chunk_left;
	bool has_whole_request;
	bool is_opaque; /* where the request ends is unknown */
	bool is_chunked;
	bool is_reopened;
};

static __thread struct free_list free_streams = {
	.size = sizeof(struct http1_stream),
	.limit = 256,
};

static struct http1_stream *http1_of(const struct stream *stream)
{
	return container_of(stream, struct http1_stream, stream);
}

static bool is_http_1_0(const struct stream *stream)
{
	return stream->request && !stream->request->head.minor;
}

static bool has_method(const struct stream *stream, enum http_method method)
{
	return stream->request && stream->request->head.method == method;
}

static struct buf *begin_head(struct stream *stream, unsigned int status,
			      struct str reason)
{
	struct buf *out = &http1_of(stream)->session->out;

	http_put_status(out, status, reason);
	return out;
}

static void send_interim(struct stream *stream, const struct http_head *head)
{
	struct buf *out = &http1_of(stream)->session->out;

	if (is_http_1_0(stream) || buf_len(out) >= BUF_LARGE)
		return;
	http_put_status(out, head->status, head->reason);
	http_put_fields(out, head, FIELD(CONTENT_LENGTH));
	buf_add(out, STR("\r\n"));
}

static void put_framing(struct http1_stream *http1, uint64_t length)
{
	struct buf *out = &http1->session->out;

	if (length != LENGTH_UNKNOWN) {
		http_put_number(out, STR("Content-Length"), length);
	} else if (is_http_1_0(&http1->stream)) {
		http1->stream.is_last = true;
		http1->stream.needs_reset = true;
	} else {
		buf_add(out, STR("Transfer-Encoding: chunked\r\n"));
		http1->is_chunked = true;
	}
}

static void put_connection(struct http1_stream *http1)
{
	struct stream *stream = &http1->stream;
	struct buf *out = &http1->session->out;

	stream->is_last |= !http1->has_whole_request ||
			   session_is_leaving(http1->session);
	if (stream->is_last)
		buf_add(out, STR("Connection: close\r\n"));
	else if (is_http_1_0(stream))
		buf_add(out, STR("Connection: keep-alive\r\n"));
}

static void end_head(struct stream *stream, uint64_t length)
{
	struct http1_stream *http1 = http1_of(stream);
	bool opens_tunnel =
		stream->status == 101 ||
		(stream->status == 200 && has_method(stream, METHOD_CONNECT));

	if (length != LENGTH_NONE)
		put_framing(http1, length);
	if (!opens_tunnel)
		put_connection(http1);
	buf_add(&http1->session->out, STR("\r\n"));
	http1->body_at = session_position(http1->session);
}

static void send_chunk(struct http1_stream *http1, struct span *span)
{
	struct session *session = http1->session;
	struct span part = *span;
	size_t len;

	if (!http1->chunk_left) {
		http_put_chunk_size(&session->out, span->len);
		http1->chunk_left = span->len;
	}
	len = MIN(span->len, http1->chunk_left);
	part.len = len;
	session_send(session, &part);

	len -= part.len;
	span_skip(span, len);
	http1->chunk_left -= len;
	if (!http1->chunk_left)
		buf_add(&session->out, STR("\r\n"));
}

static void send_span(struct stream *stream, struct span *span)
{
	struct http1_stream *http1 = http1_of(stream);

	if (span && http1->is_chunked)
		send_chunk(http1, span);
	else
		session_send(http1->session, span);
}

static void write_data(struct stream *stream, struct str data)
{
	struct http1_stream *http1 = http1_of(stream);
	struct session *session = http1->session;

	assert(!http1->chunk_left);
	if (!data.len || has_method(stream, METHOD_HEAD))
		return;
	if (http1->is_chunked)
		http_put_chunk_size(&session->out, data.len);
	session_write(session, data);
	if (http1->is_chunked)
		buf_add(&session->out, STR("\r\n"));
}

static void end_body(struct stream *stream, struct str trailers)
{
	struct http1_stream *http1 = http1_of(stream);

	assert(!http1->chunk_left);
	if (stream->omits_notify)
		conn_omit_notify(&http1->session->conn);
	if (stream->timeout >= TIMEOUT_TUNNEL)
		conn_shutdown(&http1->session->conn);
	else if (http1->is_chunked)
		http_put_last_chunk(&http1->session->out, trailers);
}

static bool is_blocked(const struct stream *stream)
{
	return http1_of(stream)->session->is_blocked;
}

/* It is read only to see where it ends. If that can't be told, it never does. */
static enum http_body_step read_verbatim(struct http1_stream *http1,
					 struct str *data)
{
	enum http_body_step step = BODY_MALFORMED;
	struct buf *in = &http1->session->in;
	struct str unframed;

	*data = buf_str(in);
	if (!http1->is_opaque)
		step = http_body_next(&http1->body, in, &unframed);
	if (step == BODY_MALFORMED) {
		http1->is_opaque = true;
		buf_consume(in, buf_len(in));
		step = BODY_MORE;
	}
	data->len -= buf_len(in);
	return step;
}

static enum http_body_step read_body(struct stream *stream, struct str *data)
{
	struct http1_stream *http1 = http1_of(stream);
	struct session *session = http1->session;
	enum http_body_step step =
		stream->is_verbatim ?
			read_verbatim(http1, data) :
			http_body_next(&http1->body, &session->in, data);

	http1->has_whole_request |= step == BODY_END;
	if (step == BODY_MORE && session->is_at_eof && !http1->is_opaque)
		return BODY_MALFORMED;
	return step;
}

static struct tunnel tunnel(struct stream *stream)
{
	struct session *session = http1_of(stream)->session;

	return (struct tunnel){ &session->in, &session->out,
				session->is_at_eof };
}

static void pass_head(struct stream *stream, struct str head)
{
	struct http1_stream *http1 = http1_of(stream);

	buf_add(&http1->session->out, head);
	if (stream->status)
		http1->body_at = session_position(http1->session);
}

static struct conn detach(struct stream *stream, struct buf *unsent)
{
	struct session *session = http1_of(stream)->session;

	*unsent = session->out;
	session->out = (struct buf){};
	socket_set_reset(conn_fd(&session->conn), false);
	return conn_detach(&session->conn);
}

static bool reopen(struct stream *stream, struct https_info *https)
{
	struct http1_stream *http1 = http1_of(stream);
	struct session *session = http1->session;

	if (session->conn.tls)
		return false;
	assert(!session->info.https);
	session->info.https = https;
	session->stage = STAGE_HELLO;
	stream->is_last = false;
	http1->is_reopened = true;
	return true;
}

static const struct stream_ops ops = {
	.send_interim = send_interim,
	.begin_head = begin_head,
	.end_head = end_head,
	.send = send_span,
	.write = write_data,
	.end = end_body,
	.is_blocked = is_blocked,
	.read = read_body,
	.tunnel = tunnel,
	.pass_head = pass_head,
	.detach = detach,
	.reopen = reopen,
};

static void init(struct http1_stream *http1, struct session *session)
{
	*http1 = (struct http1_stream){
		.stream = { .ops = &ops,
			    .info = &session->info,
			    .pin = &session->pin },
		.session = session,
		.began_at = session_position(session),
		.body_at = UINT64_MAX,
	};
}

static struct http1_stream *create(struct session *session,
				   const struct http1_owner *owner)
{
	struct http1_stream *http1 = free_list_get(&free_streams);

	assert(!session->stream);
	init(http1, session);
	http1->handler = owner->handler;
	task_init(&http1->stream.task, this_loop, owner->run);
	session->stream = &http1->stream;
	return http1;
}

struct session *http1_session_of(struct task *task)
{
	return container_of(task, struct http1_stream, stream.task)->session;
}

void http1_begin_empty(struct session *session, const struct http1_owner *owner,
		       enum failure_kind failure)
{
	struct stream *stream = &create(session, owner)->stream;

	owner->handler->start(stream, failure);
}

void http1_begin_splice(struct session *session,
			const struct http1_owner *owner)
{
	owner->handler->splice(&create(session, owner)->stream);
}

static void begin_request(struct session *session,
			  const struct http1_owner *owner, struct str text)
{
	struct http1_stream *http1 = create(session, owner);
	struct stream *stream = &http1->stream;
	enum failure_kind failure =
		request_parse(&stream->request, text, &session->info);
	const struct http_head *head = &stream->request->head;

	if (!owner->handler->start(stream, failure))
		return;
	assert(!failure);
	buf_consume(&session->in, text.len);
	stream->is_last |= !head->keep_alive;
	stream->is_verbatim = request_is_transparent(stream->request);
	http1->has_whole_request = head->framing == FRAMING_NONE;
	if (!http1->has_whole_request)
		http_body_init(&http1->body, head);
}

static enum failure_kind oversize_of(struct str data)
{
	return memchr(data.p, '\n', MIN(data.len, HTTP_TARGET_MAX)) ?
		       FAIL_LARGE_HEAD :
		       FAIL_LONG_TARGET;
}

void http1_begin(struct session *session, const struct http1_owner *owner)
{
	bool is_transparent = session_is_transparent(session);
	struct str data;
	size_t len;

	if (session->has_asked || !is_transparent)
		while (str_starts(buf_str(&session->in), STR("\r\n"))) {
			buf_consume(&session->in, 2);
			session->scanned = 0;
		}
	data = buf_str(&session->in);
	if (!data.len)
		return;

	if (is_transparent && http_sniff(data) == SNIFF_OTHER) {
		http1_begin_splice(session, owner);
		return;
	}
	len = http_head_length(data, &session->scanned);
	if (len && len <= HTTP_HEAD_MAX)
		begin_request(session, owner, str_make(data.p, len));
	else if (data.len >= HTTP_HEAD_MAX)
		http1_begin_empty(session, owner, oversize_of(data));
	else if (session->is_at_eof ||
		 (data.p[0] != '\r' && !http_is_token_char(data.p[0])))
		http1_begin_empty(session, owner, FAIL_MALFORMED);
}

void http1_time_out(struct session *session)
{
	struct http1_stream *http1 = http1_of(session->stream);

	http1->has_whole_request = false;
	http1->handler->time_out(&http1->stream);
}

static uint64_t since(uint64_t start, uint64_t end)
{
	return end > start ? end - start : 0;
}

void http1_end(struct session *session, bool is_whole)
{
	struct stream *stream = session->stream;
	struct http1_stream *http1 = http1_of(stream);
	uint64_t end = is_whole ? session_position(session) : session->sent;
	struct stream_totals totals = {
		.bytes = since(http1->began_at, end),
		.body_bytes = since(http1->body_at, end),
		.is_whole = is_whole || stream->is_detached,
	};

	assert(stream->task.loop == this_loop);
	session->is_closing = stream->is_last;
	session->must_linger = !http1->has_whole_request;
	session->has_asked = !http1->is_reopened &&
			     (session->has_asked || stream->request);
	if (http1->handler->end)
		http1->handler->end(stream, &totals);
	session->stream = NULL;
	task_cancel(&stream->task);
	request_put(stream->request);
	free_list_put(&free_streams, http1);
}

void http1_refuse(int fd, const struct conn_info *info, enum failure_kind kind)
{
	struct session session = { .info = *info };
	struct http1_stream http1;

	conn_init(&session.conn, fd, NULL);
	init(&http1, &session);
	/* Closing on unread input would be a reset. */
	conn_read(&session.conn, &session.in, BUF_SMALL);
	reply_failure(&http1.stream, failure_of(kind), &(struct outcome){});
	if (info->listener->is_tls)
		buf_free(&session.out);
	conn_send(&session.conn, &session.out, NULL);
	conn_close(&session.conn, false);
	buf_free(&session.in);
	buf_free(&session.out);
}
