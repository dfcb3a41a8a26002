// SPDX-License-Identifier: GPL-2.0
#include <errno.h>

#include "io/alloc.h"
#include "io/clock.h"
#include "io/offer.h"
#include "proxy/source.h"
#include "proxy/upstream.h"

#define TICK_MS 500
#define RETRIES_MAX 2
#define INTERIMS_MAX 1000

static __thread struct spares spare_upstreams = {
	.size = sizeof(struct upstream),
	.limit = 256,
};

/* A body is streamed and not kept, so a request with one goes only once. */
static bool may_repeat(const struct upstream *up)
{
	const struct http_head *head = &up->request->head;

	return http_method_is_idempotent(head->method) &&
	       head->framing == FRAMING_NONE && !up->has_heard;
}

static void disconnect(struct upstream *up)
{
	timer_stop(&up->tick);
	connector_stop(&up->connector);
	if (up->link)
		link_close(up->link, false);
	up->link = NULL;
}

static void connect_to(struct upstream *up, struct destination to,
		       enum connect_mode mode)
{
	disconnect(up);
	buf_free(&up->out);
	buf_add(&up->out, buf_str(&up->sent));
	up->cannot_send = false;
	up->phase = PHASE_CONNECTING;
	connector_start(&up->connector, &to,
			may_repeat(up) ? mode : CONNECT_VERIFIED, up->task);
}

static bool try_next_source(struct upstream *up)
{
	struct destination to;

	if (!source_next(up->request, &up->source, &to))
		return false;
	connect_to(up, to, CONNECT_ANY);
	return true;
}

static void fail(struct upstream *up, struct failure failure)
{
	if (may_repeat(up) && try_next_source(up))
		return;
	disconnect(up);
	up->phase = PHASE_FAILED;
	up->failure = failure;
}

/* The link is dead. If one was, its idle siblings probably are too. */
static void retry(struct upstream *up, enum connect_mode mode, int error)
{
	if (!may_repeat(up) || up->retries == RETRIES_MAX) {
		fail(up, (struct failure){ FAIL_CLOSED, error });
		return;
	}
	up->retries++;
	stat_inc(STAT_upstream_retries);
	if (mode == CONNECT_VERIFIED)
		pool_flush(&up->link->peer);
	connect_to(up, up->connector.to, mode);
}

static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	struct upstream *up = container_of(timer, struct upstream, tick);
	int64_t now = clock_ticks();

	if (!up->is_waiting) {
		up->last_progress = now;
		return;
	}
	if (may_repeat(up) && offer_is_lost(up->link->readable.fd)) {
		stat_inc(STAT_upstream_stalls);
		retry(up, CONNECT_VERIFIED, EHOSTUNREACH);
	} else if (now - up->last_progress >=
		   proxy.live->agent.origin_timeout_ms) {
		fail(up, failure_of(FAIL_ORIGIN_TIMEOUT));
	} else {
		return;
	}
	task_post(up->task);
}

struct upstream *upstream_start(struct request *request,
				const struct edits *edits, struct task *task)
{
	struct upstream *up = spares_get(&spare_upstreams);

	memset(up, 0, offsetof(struct upstream, head));
	up->request = request_get(request);
	up->task = task;
	up->has_whole_request = request->head.framing == FRAMING_NONE;
	timer_init(&up->tick, on_tick);
	vouch_ask(&up->voucher, &up->sent, request, edits);
	try_next_source(up);
	stat_inc(STAT_upstream_requests);
	return up;
}

static bool may_reuse_link(const struct upstream *up)
{
	/* A body that the origin left unread would start the next request. */
	if (up->request->head.framing != FRAMING_NONE)
		return false;
	/* Requests that never take from the pool must not keep adding to it. */
	if (up->connector.mode == CONNECT_VERIFIED && pool_has_like(up->link))
		return false;
	return up->phase >= PHASE_BODY && up->body.state == BODY_COMPLETE &&
	       up->head.keep_alive && up->head.status != 101 &&
	       !up->cannot_send && !buf_len(&up->out) && !buf_len(&up->in) &&
	       !forward_binds_connection(up->request);
}

void upstream_free(struct upstream *up)
{
	if (!up)
		return;
	if (up->link && may_reuse_link(up)) {
		pool_put(up->link);
		up->link = NULL;
	}
	disconnect(up);
	buf_free(&up->sent);
	buf_free(&up->out);
	buf_free(&up->in);
	buf_free(&up->text);
	request_put(up->request);
	spares_put(&spare_upstreams, up);
}

/* An origin may stop reading and still answer, so an error ends only this. */
static void send_request(struct upstream *up)
{
	size_t before = buf_len(&up->out);

	if (!before)
		return;
	up->cannot_send = link_send(up->link, &up->out) < 0;
	if (buf_len(&up->out) < before)
		up->last_progress = clock_ticks();
	if (up->cannot_send || !buf_len(&up->out))
		buf_free(&up->out);
	if (up->cannot_send)
		up->link->reads_left = 1;

	/* Our user stopped at a full buffer, and nothing else would wake it. */
	if (before >= BUF_LARGE && upstream_wants_body(up))
		task_post(up->task);
}

/* Each of these three returns false when there is nothing to do but wait. */
static bool get_link(struct upstream *up)
{
	struct failure failure;

	up->link = connector_step(&up->connector, &failure);
	if (up->link) {
		up->phase = PHASE_HEAD;
		up->has_connected = true;
		up->is_local = addr_is_local(&up->link->peer);
		up->last_progress = clock_ticks();
		timer_start(&up->tick, TICK_MS);
	} else if (failure.kind) {
		fail(up, failure);
	}
	return up->link || failure.kind;
}

static void take_hangup(struct upstream *up, int error)
{
	if (up->phase == PHASE_BODY && !error &&
	    up->head.framing == FRAMING_CLOSE)
		up->body.state = BODY_COMPLETE;
	else if (up->link->was_idle)
		retry(up, CONNECT_FRESH, error);
	else if (error)
		retry(up, CONNECT_VERIFIED, error);
	else
		fail(up, failure_of(FAIL_CLOSED));
}

static bool receive(struct upstream *up)
{
	ssize_t got = link_read(up->link, &up->in);

	if (got == -EAGAIN) {
		up->is_waiting = up->has_whole_request || up->cannot_send ||
				 buf_len(&up->out);
		if (!buf_len(&up->in))
			buf_free(&up->in);
		return false;
	}
	if (got > 0) {
		up->has_heard = true;
		up->last_progress = clock_ticks();
	} else {
		take_hangup(up, (int)-got);
	}
	return true;
}

static bool parse_head(struct upstream *up, size_t len)
{
	buf_free(&up->text);
	http_head_mend(&up->text, str_make(buf_str(&up->in).p, len));
	buf_consume(&up->in, len);
	if (http_parse_response(&up->head, buf_str(&up->text),
				up->request->head.method))
		return false;
	if (up->head.status == 101)
		return forward_is_upgrade(up->request);
	return up->head.status >= 200 || ++up->interims <= INTERIMS_MAX;
}

/* A plain cache has answered for a publisher. Its body is of no use. */
static void insist(struct upstream *up)
{
	vouch_insist(&up->voucher, &up->sent, up->request);
	buf_free(&up->in);
	up->has_heard = false;
	connect_to(up, up->connector.to, CONNECT_ANY);
}

static enum upstream_event next_head(struct upstream *up)
{
	struct str data = buf_str(&up->in);
	size_t len = http_head_length(data, &up->scanned);

	if (!len && data.len < HTTP_HEAD_MAX &&
	    str_starts(data, str_make("HTTP/", MIN(data.len, 5))))
		return UPSTREAM_WAIT;
	if (!len || len > HTTP_HEAD_MAX || !parse_head(up, len)) {
		fail(up, failure_of(FAIL_BAD_RESPONSE));
		return UPSTREAM_FAILED;
	}
	if (up->head.status < 200 && up->head.status != 101)
		return UPSTREAM_INTERIM;
	switch (vouch_judge(&up->voucher, up->request, &up->head)) {
	case VOUCH_INSIST:
		insist(up);
		return UPSTREAM_WAIT;
	case VOUCH_REFUSED:
		fail(up, failure_of(FAIL_UNVOUCHED));
		return UPSTREAM_FAILED;
	default:
		up->exchange = buf_len(&up->sent) + len;
	}

	buf_free(&up->sent);
	http_body_init(&up->body, &up->head);
	up->phase = PHASE_BODY;
	return UPSTREAM_HEAD;
}

static enum upstream_event next_body(struct upstream *up, struct str *data)
{
	switch (http_body_next(&up->body, &up->in, data)) {
	case BODY_DATA:
		return UPSTREAM_DATA;
	case BODY_MORE:
		return UPSTREAM_WAIT;
	case BODY_END:
		up->phase = PHASE_COMPLETE;
		return UPSTREAM_END;
	default:
		fail(up, failure_of(FAIL_BAD_RESPONSE));
		return UPSTREAM_FAILED;
	}
}

enum upstream_event upstream_next(struct upstream *up, struct str *data)
{
	enum upstream_event event;

	up->is_waiting = false;
	*data = STR("");
	for (;;) {
		if (up->phase == PHASE_FAILED)
			return UPSTREAM_FAILED;
		if (up->phase == PHASE_COMPLETE)
			return UPSTREAM_END;
		if (up->phase == PHASE_CONNECTING) {
			if (!get_link(up))
				return UPSTREAM_WAIT;
			continue;
		}
		send_request(up);
		event = up->phase == PHASE_HEAD ? next_head(up) :
						  next_body(up, data);
		if (up->phase == PHASE_CONNECTING)
			continue;
		if (event != UPSTREAM_WAIT || !receive(up))
			return event;
	}
}

void upstream_hand_over(struct upstream *up, struct task *task)
{
	up->task = task;
	up->link->task = task;
}

bool upstream_wants_body(const struct upstream *up)
{
	return !up->has_whole_request && !up->cannot_send &&
	       buf_len(&up->out) < BUF_LARGE;
}

void upstream_add_body(struct upstream *up, struct str data)
{
	bool is_chunked = up->request->head.framing == FRAMING_CHUNKED;

	if (is_chunked)
		http_put_chunk_size(&up->out, data.len);
	buf_add(&up->out, data);
	if (is_chunked)
		buf_add(&up->out, STR("\r\n"));
}

void upstream_end_body(struct upstream *up, struct str trailers)
{
	if (up->request->head.framing == FRAMING_CHUNKED)
		http_put_last_chunk(&up->out, trailers);
	up->has_whole_request = true;
}

void upstream_push(struct upstream *up)
{
	if (up->link)
		send_request(up);
}

struct link *upstream_take_link(struct upstream *up, struct buf *rest)
{
	struct link *link = up->link;

	buf_add(rest, buf_str(&up->in));
	up->link = NULL;
	return link;
}
