// SPDX-License-Identifier: GPL-2.0
#include "peers/blocks/lane.h"

#include <errno.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "base/clock.h"

struct lane *lane_new(const struct destination *to, struct str request,
		      uint64_t length, struct task *task)
{
	struct lane *lane = must_zalloc(sizeof(*lane));

	buf_add_lower(&lane->name, to->name);
	lane->to = *to;
	lane->to.name = buf_str(&lane->name);
	request.len -= strlen("\r\n");
	buf_add(&lane->request, request);
	lane->length = length;
	lane->task = task;
	return lane;
}

static void disconnect(struct lane *lane)
{
	connector_stop(&lane->connector);
	if (lane->link)
		link_close(lane->link, lane->sent);
	lane->link = NULL;
	lane->is_connecting = false;
	lane->has_done_good = false;
	lane->sent = 0;
	response_reader_reset(&lane->reader);
	buf_free(&lane->out);
}

void lane_free(struct lane *lane)
{
	if (!lane)
		return;
	if (lane->link && !lane->sent && !buf_len(&lane->reader.in) &&
	    !lane->reader.was_sloppy) {
		pool_put(lane->link);
		lane->link = NULL;
	}
	disconnect(lane);
	buf_free(&lane->name);
	buf_free(&lane->request);
	response_reader_free(&lane->reader);
	free(lane);
}

void lane_ask(struct lane *lane, struct http_range range)
{
	assert(lane->asks < PLAN_DEPTH);
	if (!lane->asks)
		lane->last_progress = clock_ticks();
	lane->asked[lane->asks++] = range;
}

void lane_cancel(struct lane *lane)
{
	disconnect(lane);
	lane->asks = 0;
}

/* Returns false if it can't be had. */
static bool get_link(struct lane *lane)
{
	struct failure failure;

	if (!lane->is_connecting)
		connector_start(&lane->connector, &lane->to, CONNECT_ANY,
				lane->task);
	lane->link = connector_step(&lane->connector, &failure);
	lane->is_connecting = !lane->link;
	return !failure.kind;
}

static void send_requests(struct lane *lane)
{
	for (; lane->sent < lane->asks; lane->sent++) {
		struct http_range range = lane->asked[lane->sent];

		buf_add(&lane->out, buf_str(&lane->request));
		buf_printf(&lane->out, "Range: bytes=%llu-%llu\r\n\r\n",
			   (unsigned long long)range.start,
			   (unsigned long long)range.end - 1);
		lane->sent_at = clock_boot();
		stat_inc(STAT_upstream_requests);
	}
	/* After an error, what it has sent can still be read. */
	if (buf_len(&lane->out) && link_send(lane->link, &lane->out) < 0)
		buf_free(&lane->out);
}

static enum lane_event take_head(struct lane *lane)
{
	const struct http_head *head = &lane->head;
	struct http_range range;
	uint64_t length;

	if (head->status != 206 || head->framing != FRAMING_LENGTH ||
	    !http_content_range_parse(http_only(head, FIELD_CONTENT_RANGE),
				      &range, &length))
		return head->status == 416 ? LANE_MISMATCH : LANE_REFUSED;
	if (length != lane->length)
		return LANE_MISMATCH;
	if (range.start != lane->asked[0].start ||
	    range.end != lane->asked[0].end ||
	    head->content_length != range.end - range.start)
		return LANE_REFUSED;
	return LANE_HEAD;
}

static enum lane_event take_data(struct lane *lane, size_t len)
{
	struct http_range *range = &lane->asked[0];
	struct str trailers;

	range->start += len;
	lane->has_done_good = true;
	lane->last_progress = clock_ticks();
	if (range->start < range->end)
		return LANE_DATA;
	/* The body was just as long as the range, so this is its end. */
	response_next(&lane->reader, &lane->head, &trailers);
	assert(!lane->reader.is_in_body);
	memmove(range, range + 1, --lane->asks * sizeof(*range));
	lane->sent--;
	return LANE_DATA;
}

static enum lane_event next_event(struct lane *lane, struct str *data)
{
	switch (response_next(&lane->reader, &lane->head, data)) {
	case RESPONSE_MORE:
		return LANE_WAIT;
	case RESPONSE_INTERIM:
		return LANE_REFUSED;
	case RESPONSE_HEAD:
		return take_head(lane);
	case RESPONSE_DATA:
		return take_data(lane, data->len);
	default:
		return LANE_FAILED;
	}
}

enum lane_event lane_next(struct lane *lane, struct str *data)
{
	for (;;) {
		enum lane_event event = LANE_WAIT;
		bool may_return;
		ssize_t got;

		if (lane->has_done_good && !lane->reader.is_in_body &&
		    (!lane->head.keep_alive ||
		     (!lane->sent && buf_len(&lane->reader.in))))
			disconnect(lane);
		if (!lane->link && lane->asks && !get_link(lane))
			return LANE_FAILED;
		if (!lane->link)
			return LANE_WAIT;
		send_requests(lane);
		if (lane->asks)
			event = next_event(lane, data);
		if (event != LANE_WAIT)
			return event;

		got = link_read(lane->link, &lane->reader.in);
		if (got == -EAGAIN)
			return LANE_WAIT;
		if (got > 0)
			continue;
		may_return = lane->has_done_good || lane->link->was_idle;
		disconnect(lane);
		if (!may_return)
			return LANE_FAILED;
	}
}
