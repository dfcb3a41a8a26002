// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/range_conn.h"

#include <errno.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "http/fields.h"
#include "upstream/link.h"

struct range_conn *range_conn_new(const struct destination *to,
				  struct str request, uint64_t length,
				  struct task *task)
{
	struct range_conn *conn = must_zalloc(sizeof(*conn));
	struct destination kept = *to;

	buf_add_lower(&conn->names, to->name);
	buf_add_lower(&conn->names, to->tls.name);
	kept.name = str_make(buf_str(&conn->names).p, to->name.len);
	kept.tls.name = str_skip(buf_str(&conn->names), to->name.len);
	connector_start(&conn->connector, &kept, CONNECT_ANY, task);
	request.len -= strlen("\r\n");
	buf_add(&conn->request, request);
	conn->length = length;
	return conn;
}

static void disconnect(struct range_conn *conn)
{
	connector_stop(&conn->connector);
	link_close(conn->link, conn->sent);
	conn->link = NULL;
	conn->has_delivered = false;
	conn->sent = 0;
	response_reader_reset(&conn->reader);
	buf_free(&conn->out);
}

void range_conn_free(struct range_conn *conn)
{
	if (!conn)
		return;
	if (conn->link && !conn->sent && !buf_len(&conn->reader.in) &&
	    !conn->reader.was_sloppy) {
		pool_put(conn->link);
		conn->link = NULL;
	}
	disconnect(conn);
	buf_free(&conn->names);
	buf_free(&conn->request);
	response_reader_free(&conn->reader);
	free(conn);
}

void range_conn_ask(struct range_conn *conn, struct http_range range)
{
	assert(conn->asks < RANGE_CONN_DEPTH);
	if (!conn->asks)
		conn->last_progress = clock_ticks();
	conn->asked[conn->asks++] = range;
}

void range_conn_cancel(struct range_conn *conn)
{
	disconnect(conn);
	conn->asks = 0;
}

static void send_requests(struct range_conn *conn)
{
	for (; conn->sent < conn->asks; conn->sent++) {
		struct http_range range = conn->asked[conn->sent];

		buf_add(&conn->out, buf_str(&conn->request));
		buf_printf(&conn->out, "Range: bytes=%llu-%llu\r\n\r\n",
			   (unsigned long long)range.start,
			   (unsigned long long)range.end - 1);
		conn->sent_at = clock_boot();
		stat_inc(STAT_upstream_requests);
	}
	/* After an error, what it has sent can still be read. */
	if (buf_len(&conn->out) && link_send(conn->link, &conn->out) < 0)
		buf_free(&conn->out);
}

static enum range_event take_head(struct range_conn *conn)
{
	const struct http_head *head = &conn->head;
	struct http_range range;
	uint64_t length;

	if (head->status != 206 || head->framing != FRAMING_LENGTH ||
	    !http_content_range_parse(http_only(head, FIELD_CONTENT_RANGE),
				      &range, &length))
		return head->status == 416 ? RANGE_MISMATCH : RANGE_REFUSED;
	if (length != conn->length)
		return RANGE_MISMATCH;
	if (range.start != conn->asked[0].start ||
	    range.end != conn->asked[0].end ||
	    head->content_length != range.end - range.start)
		return RANGE_REFUSED;
	return RANGE_HEAD;
}

static enum range_event take_data(struct range_conn *conn, size_t len)
{
	struct http_range *range = &conn->asked[0];
	struct str trailers;

	range->start += len;
	conn->has_delivered = true;
	conn->last_progress = clock_ticks();
	if (range->start < range->end)
		return RANGE_DATA;
	/* The body was just as long as the range, so this is its end. */
	response_next(&conn->reader, &conn->head, &trailers);
	assert(!conn->reader.is_in_body);
	memmove(range, range + 1, --conn->asks * sizeof(*range));
	conn->sent--;
	return RANGE_DATA;
}

static enum range_event next_event(struct range_conn *conn, struct str *data)
{
	switch (response_next(&conn->reader, &conn->head, data)) {
	case RESPONSE_MORE:
		return RANGE_WAIT;
	case RESPONSE_INTERIM:
		return RANGE_REFUSED;
	case RESPONSE_HEAD:
		return take_head(conn);
	case RESPONSE_DATA:
		return take_data(conn, data->len);
	default:
		return RANGE_FAILED;
	}
}

enum range_event range_conn_next(struct range_conn *conn, struct str *data)
{
	for (;;) {
		enum range_event event = RANGE_WAIT;
		struct failure failure = {};
		bool may_return;
		ssize_t got;

		if (conn->has_delivered && !conn->reader.is_in_body &&
		    (!conn->head.keep_alive ||
		     (!conn->sent && buf_len(&conn->reader.in))))
			disconnect(conn);
		if (!conn->link && conn->asks)
			conn->link = connector_step(&conn->connector, &failure);
		if (!conn->link)
			return failure.kind ? RANGE_FAILED : RANGE_WAIT;
		send_requests(conn);
		if (conn->asks)
			event = next_event(conn, data);
		if (event != RANGE_WAIT)
			return event;

		got = link_read(conn->link, &conn->reader.in);
		if (got == -EAGAIN)
			return RANGE_WAIT;
		if (got > 0)
			continue;
		may_return = conn->has_delivered || conn->link->was_idle;
		disconnect(conn);
		if (!may_return)
			return RANGE_FAILED;
	}
}
