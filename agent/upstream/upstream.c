// SPDX-License-Identifier: GPL-2.0-or-later
/* Starts and frees a trip, sends its request and reads its response. */
#include <errno.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "http/body.h"
#include "io/addr.h"
#include "io/conn.h"
#include "request/parents.h"
#include "request/request.h"
#include "request/splices.h"
#include "request/verifier.h"
#include "upstream/link.h"
#include "upstream/parent/request.h"
#include "upstream/pin.h"
#include "upstream/trip.h"
#include "upstream/upload.h"
#include "upstream/upstream.h"

static __thread struct free_list free_upstreams = {
	.size = sizeof(struct upstream),
	.limit = 256,
};

static struct upstream *create(struct request *request, struct task *task)
{
	struct upstream *up = free_list_get(&free_upstreams);

	memset(up, 0, offsetof(struct upstream, head));
	up->request = request_get(request);
	up->task = task;
	up->has_whole_request = request->head.framing == FRAMING_NONE;
	up->reader.method = request->head.method;
	up->reader.may_upgrade = forward_is_upgrade(request);
	trip_init(up);
	stat_inc(STAT_upstream_requests);
	return up;
}

struct upstream *upstream_start(struct request *request,
				const struct edits *edits, struct task *task)
{
	struct upstream *up = create(request, task);

	up->selection.is_open = edits->may_use_sources;
	up->is_for_cache = edits->is_for_cache;
	up->has_copy = edits->held || edits->replaces_copy;
	up->is_for_rest = edits->is_for_rest;
	up->is_faithful = forward_is_faithful(request, edits);
	up->pin = edits->pin;
	up->keeps_upload = request->has_backends ||
			   (!request->site && parents_are_listed());
	up->balancer.version = edits->version;
	if (edits->is_head)
		up->reader.method = METHOD_HEAD;
	vouch_ask(&up->voucher, &up->sent, request, edits);
	trip_locate(up);
	return up;
}

struct upstream *trip_start_successor(struct upstream *up)
{
	struct upstream *next = create(up->request, up->task);

	if (!up->override) {
		next->selection = up->selection;
		up->selection.state = NULL;
	}
	if (up->parent)
		next->selection.avoided_parents |= up->parent->bit;
	next->voucher = up->voucher;
	next->reader.method = up->reader.method;
	next->is_for_rest = true;
	balancer_hand_on(up, next);
	buf_add(&next->sent, buf_str(&up->sent));
	trip_locate(next);
	return next;
}

void upstream_put_proxy_head(const struct upstream *up, struct str fields,
			     struct buf *out)
{
	const struct request *request = up->request;
	struct str rest = buf_str(&up->sent);

	http_put_proxy_request(out, str_cut(&rest, ' '), request->url);
	buf_add(out, fields);
	/* Past the origin's first line and Host. */
	str_cut(&rest, '\n');
	str_cut(&rest, '\n');
	buf_add(out, rest);
}

void trip_end_override(struct upstream *up)
{
	if (up->override)
		up->override->free(up->override);
	up->override = NULL;
}

void upstream_free(struct upstream *up)
{
	if (!up)
		return;
	trip_end_override(up);
	upstream_free(up->successor);
	prefix_free(up->given);
	spool_free(&up->spool);
	verify_free(&up->verification);
	selection_finish(&up->selection);
	filters_finish(up);
	upstream_hang_up(up);
	balancer_free(&up->balancer);
	buf_free(&up->sent);
	buf_free(&up->out);
	response_reader_free(&up->reader);
	buf_free(&up->raw);
	request_put(up->request);
	free_list_put(&free_upstreams, up);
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

/* A cache on this host has asked no more than the client may. */
static bool is_local(const struct upstream *up)
{
	if (up->selection.source)
		return addr_is_local(&up->link->peer) &&
		       up->request->origin.may_be_local;
	return up->link->zone == ZONE_LOCAL;
}

/* Each of these three returns false when there is nothing to do but wait. */
static bool get_link(struct upstream *up)
{
	struct failure failure = {};

	up->link = up->pin ? pin_take(up->pin, up->balancer.backend, up->task) :
			     NULL;
	if (!up->link)
		up->link = connector_step(&up->connector, &failure);
	up->parent = up->link ? up->link->parent : up->connector.parent;
	up->request->parent = up->parent;
	if (up->link) {
		up->phase = PHASE_HEAD;
		up->has_connected = true;
		balancer_connected(up);
		if (!up->parent && !up->request->site)
			upload_lose(&up->balancer.upload);
		up->is_local = is_local(up);
		/* What the filters tell an origin may depend on its address. */
		if (trip_is_filtered(up))
			trip_put_head(up);
		up->has_logged_in = up->link->is_proxied &&
				    parent_readdress(&up->out, up->request);
		trip_note_link(up);
	} else if (failure.kind) {
		trip_fail(up, failure);
	}
	return up->link || failure.kind;
}

static bool may_relay(const struct upstream *up)
{
	return request_is_transparent(up->request) && !up->selection.source &&
	       !(up->link && up->link->is_proxied);
}

static void take_hangup(struct upstream *up, int error)
{
	bool has_part_of_head = up->phase == PHASE_HEAD && !up->held_head &&
				buf_len(&up->reader.in);

	if (up->phase == PHASE_BODY && !error &&
	    http_body_take_end(&up->reader.body))
		return;
	if (up->phase == PHASE_BODY && up->head.framing == FRAMING_CLOSE &&
	    conn_lacks_notify(&up->link->conn))
		splices_note_open_end(destination_id(&up->request->origin));
	if (has_part_of_head && may_relay(up))
		up->is_cut_short = true;
	else if (has_part_of_head && up->request->is_http2)
		trip_fail(up,
			  failure_of(FAIL_BAD_RESPONSE)); /* see txn_fail() */
	else if (up->link->was_idle)
		trip_retry(up, CONNECT_FRESH, error);
	else if (error)
		trip_retry(up, CONNECT_VERIFIED, error);
	else
		trip_fail(up, failure_of(FAIL_CLOSED));
}

static bool receive(struct upstream *up)
{
	ssize_t got = link_read(up->link, &up->reader.in);

	if (got == -EAGAIN) {
		up->is_waiting = up->has_whole_request || up->cannot_send ||
				 buf_len(&up->out);
		if (!buf_len(&up->reader.in))
			buf_free(&up->reader.in);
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

/* What an agent above has mended is meant for us, not for our client. */
static void keep_for_relay(struct upstream *up, struct str text)
{
	buf_free(&up->raw);
	if (up->head.is_sloppy && !http_has(&up->head, FIELD_TPOT_SLOPPY) &&
	    up->is_faithful && may_relay(up))
		buf_add(&up->raw, text);
}

static enum upstream_event take_unreadable(struct upstream *up)
{
	/* It may be the tail of somebody else's response. */
	if (up->link->was_idle && !up->pin &&
	    !response_may_be_head(&up->reader)) {
		up->has_heard = false;
		up->is_cut_short = false;
		trip_retry(up, CONNECT_FRESH, 0);
		return UPSTREAM_WAIT;
	}
	if (!may_relay(up)) {
		trip_fail(up, failure_of(FAIL_BAD_RESPONSE));
		return UPSTREAM_FAILED;
	}
	/* Our users all know to hand that on, and to keep nothing of it. */
	upstream_replace_head(up, STR("HTTP/1.1 502 Bad Gateway\r\n\r\n"));
	up->head.is_sloppy = true;
	up->is_unreadable = true;
	up->voucher.stamp = (struct stamp){};
	buf_free(&up->raw);
	http_body_init(&up->reader.body, &up->head);
	up->reader.is_in_body = true;
	up->phase = PHASE_BODY;
	return UPSTREAM_HEAD;
}

static enum upstream_event next_event(struct upstream *up, struct str *data)
{
	enum response_event event;
	struct str got;

	if (up->held_head)
		return judge_head(up);
	while ((event = response_next(&up->reader, &up->head, &got)) ==
		       RESPONSE_INTERIM &&
	       vouch_is_progress(&up->voucher, &up->head))
		up->reader.interims--;
	switch (event) {
	case RESPONSE_MORE:
		return up->phase == PHASE_HEAD && up->is_cut_short ?
			       take_unreadable(up) :
			       UPSTREAM_WAIT;
	case RESPONSE_INTERIM:
		keep_for_relay(up, got);
		return UPSTREAM_INTERIM;
	case RESPONSE_HEAD:
		keep_for_relay(up, got);
		up->held_head = got.len;
		up->head_at = up->last_progress;
		return judge_head(up);
	case RESPONSE_DATA:
		request_count_fetched(up->request, got.len);
		*data = got;
		return UPSTREAM_DATA;
	case RESPONSE_END:
		*data = got;
		up->phase = PHASE_COMPLETE;
		return UPSTREAM_END;
	default:
		if (up->phase == PHASE_HEAD)
			return take_unreadable(up);
		trip_fail(up, failure_of(FAIL_BAD_RESPONSE));
		return UPSTREAM_FAILED;
	}
}

enum upstream_event upstream_read(struct upstream *up, struct str *data)
{
	enum upstream_event event;

	up->is_waiting = false;
	*data = STR("");
	for (;;) {
		if (up->phase == PHASE_FAILED)
			return UPSTREAM_FAILED;
		if (up->phase == PHASE_COMPLETE)
			return UPSTREAM_END;
		if (up->phase == PHASE_LOCATING) {
			if (!trip_locate(up))
				return UPSTREAM_WAIT;
			continue;
		}
		if (up->phase == PHASE_CONNECTING) {
			if (!get_link(up))
				return UPSTREAM_WAIT;
			continue;
		}
		send_request(up);
		event = next_event(up, data);
		if (up->phase <= PHASE_CONNECTING || up->phase == PHASE_FAILED)
			continue;
		if (event != UPSTREAM_WAIT || !receive(up))
			return event;
	}
}

void upstream_hand_over(struct upstream *up, struct task *task)
{
	assert(task->loop == up->task->loop);
	up->task = task;
	up->keeps_waiting = NULL;
	if (up->verification.verifier)
		verifier_hand_over(up->verification.verifier, task);
	if (up->link)
		up->link->task = task;
}

void upstream_push(struct upstream *up)
{
	if (up->link)
		send_request(up);
}

void upstream_pause(struct upstream *up, bool holds_data)
{
	up->is_waiting = false;
	up->balancer.has_paused = true;
	if (up->link)
		link_pause(up->link);
	if (!holds_data && !up->override && !buf_len(&up->reader.in))
		buf_free(&up->reader.in);
}

struct link *upstream_take_link(struct upstream *up, struct buf *rest)
{
	struct link *link = up->link;

	buf_add(rest, buf_str(&up->reader.in));
	up->link = NULL;
	return link;
}
