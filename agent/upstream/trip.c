// SPDX-License-Identifier: GPL-2.0-or-later
/* Where a trip goes, when it gives a place up, and what becomes of its link. */
#include <errno.h>

#include "base/clock.h"
#include "base/stats.h"
#include "http/body.h"
#include "http/client.h"
#include "io/conn.h"
#include "io/offer.h"
#include "io/socket.h"
#include "request/parents.h"
#include "request/request.h"
#include "request/splices.h"
#include "tls/client.h"
#include "upstream/balancer.h"
#include "upstream/connector.h"
#include "upstream/failover.h"
#include "upstream/forward.h"
#include "upstream/link.h"
#include "upstream/pin.h"
#include "upstream/source.h"
#include "upstream/trip.h"
#include "upstream/upstream.h"

#define TICK_MS 500
#define RETRIES_MAX 2

/* A body is streamed, so a request with one goes only once to any one place. */
static bool is_repeatable(const struct upstream *up)
{
	const struct http_head *head = &up->request->head;

	return http_method_is_idempotent(head->method) &&
	       head->framing == FRAMING_NONE;
}

bool trip_may_repeat(const struct upstream *up)
{
	return is_repeatable(up) && !up->has_heard;
}

bool trip_is_at_backend(const struct upstream *up)
{
	return up->request->site && !up->selection.source;
}

bool trip_is_balanced(const struct upstream *up)
{
	return up->request->has_backends && !up->selection.source;
}

void trip_note_certificate_request(const struct upstream *up)
{
	const struct tls *tls = up->link ? up->link->conn.tls : NULL;

	if (tls && tls_client_was_asked(tls))
		splices_add_origin(destination_id(&up->request->origin), true);
}

void trip_disconnect(struct upstream *up)
{
	trip_note_certificate_request(up);
	timer_stop(&up->tick);
	balancer_leave(&up->balancer);
	up->held_head = 0;
	connector_stop(&up->connector);
	link_close(up->link, false);
	up->link = NULL;
}

bool trip_is_filtered(const struct upstream *up)
{
	return up->selection.is_open && !up->selection.source &&
	       up->is_for_cache && !request_is_checked(up->request);
}

void trip_put_head(struct upstream *up)
{
	const struct source *source = up->selection.source;

	buf_free(&up->out);
	if (source) {
		source->put_head(up, up->selection.state, &up->out);
		return;
	}
	balancer_put_head(up, &up->out);
	if (!trip_is_filtered(up))
		return;
	up->out.end -= strlen("\r\n");
	filters_put_fields(up, &up->out);
	buf_add(&up->out, STR("\r\n"));
}

void trip_connect(struct upstream *up, struct destination to,
		  enum connect_mode mode)
{
	trip_disconnect(up);
	trip_put_head(up);
	buf_add(&up->out, buf_str(&up->balancer.upload.bytes));
	up->cannot_send = false;
	response_reader_reset(&up->reader);
	up->phase = PHASE_CONNECTING;
	to.is_for_rest = up->is_for_rest;
	if (!trip_may_repeat(up) || request_is_isolated(up->request))
		mode = CONNECT_VERIFIED;
	connector_start(&up->connector, &to, mode, up->task);
	if (up->selection.source || trip_is_balanced(up)) {
		up->last_progress = clock_ticks();
		timer_start(&up->tick, TICK_MS);
	}
}

bool trip_locate(struct upstream *up)
{
	struct destination to;

	switch (selection_locate(up, &to)) {
	case SOURCE_WAIT:
		return false;
	case SOURCE_FOUND:
		if (trip_is_balanced(up) && !balancer_choose(up, &to)) {
			up->phase = PHASE_FAILED;
			up->failure = failure_of(FAIL_CONNECT);
			return true;
		}
		trip_connect(up, to, CONNECT_ANY);
		return true;
	default:
		up->phase = PHASE_FAILED;
		up->failure = failure_of(FAIL_NOT_CACHED);
		return true;
	}
}

void trip_move_on(struct upstream *up)
{
	trip_disconnect(up);
	up->retries = 0;
	up->has_heard = false;
	up->has_connected = false;
	up->phase = PHASE_LOCATING;
}

/* Could it still be sent elsewhere, although a parent has had it? */
static bool may_resend(const struct upstream *up)
{
	return http_method_is_idempotent(up->request->head.method) &&
	       (is_repeatable(up) ||
		(up->keeps_upload && !up->balancer.upload.is_lost));
}

bool trip_leave_parent(struct upstream *up)
{
	struct destination to = up->connector.to;

	if (!may_resend(up) || up->selection.avoided_parents & up->parent->bit)
		return false;
	stat_inc(STAT_parent_failovers);
	up->selection.avoided_parents |= up->parent->bit;
	to.by_parent.avoided = up->selection.avoided_parents;
	up->retries = 0;
	up->has_heard = false;
	trip_connect(up, to, CONNECT_ANY);
	return true;
}

/* A link to a parent has failed before the response's head. Does the trip go on? */
static bool outlives_parent(struct upstream *up, enum failure_kind kind)
{
	if (kind == FAIL_PARENT_LOST)
		return trip_leave_parent(up);
	if (kind != FAIL_CLOSED && kind != FAIL_BAD_RESPONSE)
		return false;
	parent_ask_probe(up->parent);
	if (up->link->is_proxied)
		return trip_leave_parent(up);
	/* It may be the origin's doing. If not, a new tunnel will show that. */
	if (kind != FAIL_CLOSED || !may_resend(up) || up->has_redialled)
		return false;
	up->has_redialled = true;
	up->has_heard = false;
	trip_connect(up, up->connector.to, CONNECT_FRESH);
	return true;
}

void trip_fail(struct upstream *up, struct failure failure)
{
	const struct source *source = up->selection.source;

	if (up->link && up->parent && up->phase == PHASE_HEAD &&
	    outlives_parent(up, failure.kind))
		return;
	if (source)
		source->failed(up->selection.state, failure);
	if (source && up->phase < PHASE_BODY) {
		trip_move_on(up);
		return;
	}
	if (trip_is_at_backend(up) && balancer_fails_over(up, failure)) {
		bool has_connected = up->has_connected;

		trip_move_on(up);
		/* The backend that failed may have made the change. */
		up->has_connected = has_connected;
		return;
	}
	if (failure.kind == FAIL_CONNECT ||
	    failure.kind == FAIL_CONNECT_TIMEOUT)
		failover_note_failure(up->request);
	trip_disconnect(up);
	up->phase = PHASE_FAILED;
	up->failure = failure;
}

void trip_retry(struct upstream *up, enum connect_mode mode, int error)
{
	if (!trip_may_repeat(up) || up->retries == RETRIES_MAX ||
	    (trip_is_balanced(up) && !up->link->was_idle &&
	     error != EHOSTUNREACH)) {
		trip_fail(up, (struct failure){ FAIL_CLOSED, error });
		return;
	}
	up->retries++;
	stat_inc(STAT_upstream_retries);
	if (mode == CONNECT_VERIFIED)
		pool_flush(&up->link->peer);
	trip_connect(up, up->connector.to, mode);
}

/* A poll or a stream may be silent for as long as its client cares to wait. */
static bool may_be_silent(const struct upstream *up)
{
	const struct request *request = up->request;
	int fd = conn_fd(&up->link->conn);

	return request->has_client && !request->site &&
	       !proxy.live->agent.origin_timeout_given &&
	       !socket_is_retransmitting(fd) && !offer_is_lost(fd) &&
	       up->keeps_waiting && up->keeps_waiting(up->task);
}

/* What can't be sent again gives a silent parent longer. */
static bool has_lost_parent(const struct upstream *up)
{
	return up->link && up->parent &&
	       parent_is_lost(up->parent, up->last_progress) &&
	       (may_resend(up) || clock_ticks() - up->last_progress >=
					  proxy.live->agent.connect_timeout_ms);
}

static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	struct upstream *up = container_of(timer, struct upstream, tick);
	const struct source *source = up->selection.source;
	int64_t now = clock_ticks();
	enum failure_kind failure;
	bool is_lost;

	if (up->held_head)
		task_post(up->task);
	if (up->link && !up->is_waiting) {
		up->last_progress = now;
		return;
	}
	failure = trip_is_balanced(up) ? balancer_tick(up) : FAIL_NONE;
	if (failure) {
		trip_fail(up, failure_of(failure));
		task_post(up->task);
		return;
	}
	is_lost = source && source->is_lost(up, up->selection.state);
	if (!is_lost && !up->link)
		return;
	if (has_lost_parent(up)) {
		trip_fail(up, failure_of(FAIL_PARENT_LOST));
	} else if (!is_lost && trip_may_repeat(up) &&
		   offer_is_lost(conn_fd(&up->link->conn))) {
		stat_inc(STAT_upstream_stalls);
		trip_retry(up, CONNECT_VERIFIED, EHOSTUNREACH);
	} else if (is_lost || (now - up->last_progress >=
				       proxy.live->agent.origin_timeout_ms &&
			       !may_be_silent(up))) {
		trip_fail(up, failure_of(FAIL_ORIGIN_TIMEOUT));
	} else {
		return;
	}
	task_post(up->task);
}

void trip_init(struct upstream *up)
{
	timer_init(&up->tick, on_tick);
}

void trip_note_link(struct upstream *up)
{
	up->last_progress = clock_ticks();
	timer_start(&up->tick, TICK_MS);
}

/* Do both ends agree that the exchange is over, and that another may follow? */
static bool has_ended_cleanly(const struct upstream *up)
{
	return up->phase >= PHASE_BODY &&
	       up->reader.body.state == BODY_COMPLETE && up->head.keep_alive &&
	       up->head.status != 101 && up->has_whole_request &&
	       !up->cannot_send && !buf_len(&up->out) &&
	       !buf_len(&up->reader.in);
}

/*
 * Some origins send a body where there can be none. If it came late, it would be
 * taken for the next response, and whoever wrote it could make it look like one.
 */
static bool may_send_stray_body(const struct upstream *up)
{
	const struct http_head *head = &up->head;

	if (head->framing != FRAMING_NONE || up->selection.source)
		return false;
	/* The operator has named this origin as one to be asked by HEAD. */
	if (up->reader.method == METHOD_HEAD && request_is_checked(up->request))
		return up->request->is_checked_for_child;
	return up->reader.method == METHOD_HEAD || head->content_length ||
	       http_has(head, FIELD_TRANSFER_ENCODING);
}

static bool may_share_link(const struct upstream *up)
{
	const struct request *request = up->request;

	/* A body that the origin left unread would start the next request. */
	if (request->head.framing != FRAMING_NONE)
		return false;
	/* Requests that never take from the pool must not keep adding to it. */
	if (up->connector.mode == CONNECT_VERIFIED && pool_has_like(up->link))
		return false;
	return !up->reader.was_sloppy && !up->reader.body.is_sloppy &&
	       !may_send_stray_body(up) && !request_is_isolated(request) &&
	       !pin_is_asked_for(request) && !forward_is_closing(request);
}

void upstream_hang_up(struct upstream *up)
{
	if (up->link && has_ended_cleanly(up) &&
	    (up->pin || may_share_link(up))) {
		if (up->pin)
			pin_put(up->pin, up->link);
		else
			pool_put(up->link);
		up->link = NULL;
	}
	/* What has come of a body that is dropped has crossed the link too. */
	if (up->link && up->phase == PHASE_BODY)
		request_count_fetched(up->request, buf_len(&up->reader.in));
	trip_disconnect(up);
}

bool trip_may_outlive_parent(const struct upstream *up)
{
	return up->parent &&
	       !(up->selection.avoided_parents & up->parent->bit) &&
	       up->request->head.method == METHOD_GET && is_repeatable(up) &&
	       up->head.framing != FRAMING_NONE && !up->is_unreadable &&
	       !request_is_isolated(up->request);
}

void upstream_ask_again(struct upstream *up)
{
	upstream_hang_up(up);
	trip_move_on(up);
	up->balancer.tried = 0;
}

bool upstream_replace_head(struct upstream *up, struct str text)
{
	buf_free(&up->reader.text);
	buf_add(&up->reader.text, text);
	return !http_parse_response(&up->head, buf_str(&up->reader.text),
				    METHOD_GET);
}
