// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "http/body.h"
#include "io/addr.h"
#include "io/conn.h"
#include "io/offer.h"
#include "io/socket.h"
#include "request/redirect.h"
#include "request/parents.h"
#include "request/request.h"
#include "request/splices.h"
#include "request/verifier.h"
#include "tls/client.h"
#include "tls/fleet.h"
#include "upstream/failover.h"
#include "upstream/link.h"
#include "upstream/parent_request.h"
#include "upstream/pin.h"
#include "upstream/trip.h"
#include "upstream/upload.h"
#include "upstream/upstream.h"

#define TICK_MS 500
#define RETRIES_MAX 2

static __thread struct free_list free_upstreams = {
	.size = sizeof(struct upstream),
	.limit = 256,
};

/* A body is streamed, so a request with one goes only once to any one place. */
static bool is_repeatable(const struct upstream *up)
{
	const struct http_head *head = &up->request->head;

	return http_method_is_idempotent(head->method) &&
	       head->framing == FRAMING_NONE;
}

static bool may_repeat(const struct upstream *up)
{
	return is_repeatable(up) && !up->has_heard;
}

static bool is_at_backend(const struct upstream *up)
{
	return up->request->site && !up->selection.source;
}

/* Is the present place one of several backends? */
static bool is_balanced(const struct upstream *up)
{
	return up->request->has_backends && !up->selection.source;
}

/* An origin may ask for a client's certificate at any time. */
static void note_certificate_request(const struct upstream *up)
{
	const struct tls *tls = up->link ? up->link->conn.tls : NULL;

	if (tls && tls_client_was_asked(tls))
		splices_add_origin(destination_id(&up->request->origin), true);
}

void trip_disconnect(struct upstream *up)
{
	note_certificate_request(up);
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

/* Makes the head for the present place all that is to be sent. */
static void put_head(struct upstream *up)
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

static void connect_to(struct upstream *up, struct destination to,
		       enum connect_mode mode)
{
	trip_disconnect(up);
	put_head(up);
	buf_add(&up->out, buf_str(&up->balancer.upload.bytes));
	up->cannot_send = false;
	response_reader_reset(&up->reader);
	up->phase = PHASE_CONNECTING;
	to.is_for_rest = up->is_for_rest;
	if (!may_repeat(up) || request_is_isolated(up->request))
		mode = CONNECT_VERIFIED;
	connector_start(&up->connector, &to, mode, up->task);
	if (up->selection.source || is_balanced(up)) {
		up->last_progress = clock_ticks();
		timer_start(&up->tick, TICK_MS);
	}
}

/* Returns false while a source is making up its mind. */
static bool locate(struct upstream *up)
{
	struct destination to;

	switch (selection_locate(up, &to)) {
	case SOURCE_WAIT:
		return false;
	case SOURCE_FOUND:
		if (is_balanced(up) && !balancer_choose(up, &to)) {
			up->phase = PHASE_FAILED;
			up->failure = failure_of(FAIL_CONNECT);
			return true;
		}
		connect_to(up, to, CONNECT_ANY);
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

/*
 * Sends the request again, by way of anything but the link's parent. That is
 * asked again only as the last resort, and then its word stands.
 */
static bool leave_parent(struct upstream *up)
{
	struct destination to = up->connector.to;

	if (!may_resend(up) || up->selection.avoided_parents & up->parent->bit)
		return false;
	stat_inc(STAT_parent_failovers);
	up->selection.avoided_parents |= up->parent->bit;
	to.by_parent.avoided = up->selection.avoided_parents;
	up->retries = 0;
	up->has_heard = false;
	connect_to(up, to, CONNECT_ANY);
	return true;
}

/* A link to a parent has failed before the response's head. Does the trip go on? */
static bool outlives_parent(struct upstream *up, enum failure_kind kind)
{
	if (kind == FAIL_PARENT_LOST)
		return leave_parent(up);
	if (kind != FAIL_CLOSED && kind != FAIL_BAD_RESPONSE)
		return false;
	parent_ask_probe(up->parent);
	if (up->link->is_proxied)
		return leave_parent(up);
	/* It may be the origin's doing. If not, a new tunnel will show that. */
	if (kind != FAIL_CLOSED || !may_resend(up) || up->has_redialled)
		return false;
	up->has_redialled = true;
	up->has_heard = false;
	connect_to(up, up->connector.to, CONNECT_FRESH);
	return true;
}

static void fail(struct upstream *up, struct failure failure)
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
	if (is_at_backend(up) && balancer_fails_over(up, failure)) {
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

/* The link is dead. If one was, the other idle ones probably are too. */
static void retry(struct upstream *up, enum connect_mode mode, int error)
{
	if (!may_repeat(up) || up->retries == RETRIES_MAX ||
	    (is_balanced(up) && !up->link->was_idle && error != EHOSTUNREACH)) {
		fail(up, (struct failure){ FAIL_CLOSED, error });
		return;
	}
	up->retries++;
	stat_inc(STAT_upstream_retries);
	if (mode == CONNECT_VERIFIED)
		pool_flush(&up->link->peer);
	connect_to(up, up->connector.to, mode);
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
	failure = is_balanced(up) ? balancer_tick(up) : FAIL_NONE;
	if (failure) {
		fail(up, failure_of(failure));
		task_post(up->task);
		return;
	}
	is_lost = source && source->is_lost(up, up->selection.state);
	if (!is_lost && !up->link)
		return;
	if (has_lost_parent(up)) {
		fail(up, failure_of(FAIL_PARENT_LOST));
	} else if (!is_lost && may_repeat(up) &&
		   offer_is_lost(conn_fd(&up->link->conn))) {
		stat_inc(STAT_upstream_stalls);
		retry(up, CONNECT_VERIFIED, EHOSTUNREACH);
	} else if (is_lost || (now - up->last_progress >=
				       proxy.live->agent.origin_timeout_ms &&
			       !may_be_silent(up))) {
		fail(up, failure_of(FAIL_ORIGIN_TIMEOUT));
	} else {
		return;
	}
	task_post(up->task);
}

static struct upstream *create(struct request *request, struct task *task)
{
	struct upstream *up = free_list_get(&free_upstreams);

	memset(up, 0, offsetof(struct upstream, head));
	up->request = request_get(request);
	up->task = task;
	up->has_whole_request = request->head.framing == FRAMING_NONE;
	up->reader.method = request->head.method;
	up->reader.may_upgrade = forward_is_upgrade(request);
	timer_init(&up->tick, on_tick);
	stat_inc(STAT_upstream_requests);
	return up;
}

struct upstream *upstream_start(struct request *request,
				const struct edits *edits, struct task *task)
{
	struct upstream *up = create(request, task);

	up->selection.is_open = edits->may_use_sources;
	up->is_for_cache = edits->is_for_cache;
	up->has_copy = edits->held;
	up->is_for_rest = edits->is_for_rest;
	up->is_faithful = forward_is_faithful(request, edits);
	up->pin = edits->pin;
	up->keeps_upload = request->has_backends ||
			   (!request->site && parents_are_listed());
	up->balancer.version = edits->version;
	if (edits->is_head)
		up->reader.method = METHOD_HEAD;
	vouch_ask(&up->voucher, &up->sent, request, edits);
	locate(up);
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
	locate(next);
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
			put_head(up);
		if (up->link->is_proxied)
			parent_readdress(&up->out, up->request);
		up->last_progress = clock_ticks();
		timer_start(&up->tick, TICK_MS);
	} else if (failure.kind) {
		fail(up, failure);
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
		fail(up, failure_of(FAIL_BAD_RESPONSE)); /* see txn_fail() */
	else if (up->link->was_idle)
		retry(up, CONNECT_FRESH, error);
	else if (error)
		retry(up, CONNECT_VERIFIED, error);
	else
		fail(up, failure_of(FAIL_CLOSED));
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
		retry(up, CONNECT_FRESH, 0);
		return UPSTREAM_WAIT;
	}
	if (!may_relay(up)) {
		fail(up, failure_of(FAIL_BAD_RESPONSE));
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

/* Did another agent make this error, for that cause? */
static bool has_detail(const struct upstream *up, struct str detail)
{
	return str_has(http_only(&up->head, FIELD_CACHE_STATUS), detail);
}

/* Has another cache refused an answer that we could relay from the origin? */
static bool was_unreadable_there(const struct upstream *up)
{
	return up->head.status == 502 && request_is_transparent(up->request) &&
	       has_detail(up, STR("detail=bad-response"));
}

/* A plain cache has answered for a publisher. Its body is of no use. */
static void insist(struct upstream *up)
{
	vouch_insist(&up->voucher, &up->sent, up->request);
	up->has_heard = false;
	connect_to(up, up->connector.to, CONNECT_ANY);
}

/* A short refusal has mostly come whole, and then its link is still of use. */
static void drain_and_move_on(struct upstream *up)
{
	struct str data;

	up->phase = PHASE_BODY;
	while (response_next(&up->reader, &up->head, &data) == RESPONSE_DATA)
		;
	upstream_hang_up(up);
	trip_move_on(up);
}

static void review_https_head(struct upstream *up)
{
	note_certificate_request(up);
	if (http_has(&up->head, FIELD_TPOT_SPLICE) &&
	    tls_peer_grants(up->link->conn.tls))
		splices_add_origin(destination_id(&up->request->origin), false);
	/* It would lead clients to QUIC, and so around us. */
	if (!up->request->site)
		http_withhold(&up->head, FIELD_ALT_SVC);
}

/* We may know an authority that our parent does not. */
static bool go_around_parent(struct upstream *up)
{
	if (up->head.status < 502 || up->selection.source ||
	    !tls_peer_grants(up->link->conn.tls) ||
	    !has_detail(up, STR("detail=bad-certificate")))
		return false;
	up->has_heard = false;
	if (!may_repeat(up))
		return false;
	connect_to(up, up->connector.to, CONNECT_ANY);
	connector_skip_parents(&up->connector);
	return true;
}

/* Has a parent that read the request said that it is not up to it? */
static bool was_beyond_parent(const struct upstream *up)
{
	return up->link->is_proxied &&
	       (parent_is_overloaded(&up->head) || was_unreadable_there(up));
}

bool trip_may_outlive_parent(const struct upstream *up)
{
	return up->parent &&
	       !(up->selection.avoided_parents & up->parent->bit) &&
	       up->request->head.method == METHOD_GET && is_repeatable(up) &&
	       up->head.framing != FRAMING_NONE && !up->is_unreadable &&
	       !request_is_isolated(up->request);
}

/* Of a final head that was @len bytes long. */
static enum upstream_event take_head(struct upstream *up, size_t len)
{
	const struct source *source = up->selection.source;
	enum vouch_result verdict = VOUCH_REFUSED;

	if (up->parent)
		parent_note_answer(up->parent, !up->link->was_idle);
	if (go_around_parent(up) || (was_beyond_parent(up) && leave_parent(up)))
		return UPSTREAM_WAIT;
	if (is_at_backend(up) && !balancer_takes_head(up)) {
		drain_and_move_on(up);
		return UPSTREAM_WAIT;
	}
	if (is_at_backend(up))
		redirect_rewrite(&up->head, &up->reader.text, up->request,
				 &up->link->peer);
	if (request_is_https(up->request))
		review_https_head(up);
	if (source || up->head.status < 502 ||
	    !has_detail(up, STR("detail=connect-")))
		failover_note_answer(up->request);
	else
		failover_note_failure(up->request);
	if (!source || (!was_unreadable_there(up) &&
			source->accepts(up, up->selection.state)))
		verdict = vouch_judge(&up->voucher, up->request, &up->head);
	if (verdict != VOUCH_SOUND && source) {
		source->failed(up->selection.state, failure_of(FAIL_UNVOUCHED));
		drain_and_move_on(up);
		return UPSTREAM_WAIT;
	}
	if (verdict == VOUCH_INSIST) {
		insist(up);
		return UPSTREAM_WAIT;
	}
	if (verdict == VOUCH_REFUSED) {
		fail(up, failure_of(FAIL_UNVOUCHED));
		return UPSTREAM_FAILED;
	}

	up->request->hierarchy = source ? source->hierarchy : NULL;
	up->request->source = up->link->peer;
	up->exchange = buf_len(&up->sent) + len;
	if (!up->selection.is_open && !up->request->has_backends &&
	    !trip_may_outlive_parent(up))
		buf_free(&up->sent);
	up->phase = PHASE_BODY;
	return UPSTREAM_HEAD;
}

static enum upstream_event release_head(struct upstream *up)
{
	size_t len = up->held_head;

	if (is_balanced(up) && balancer_holds_head(up))
		return UPSTREAM_WAIT;
	up->held_head = 0;
	return take_head(up, len);
}

static enum upstream_event next_event(struct upstream *up, struct str *data)
{
	enum response_event event;
	struct str got;

	if (up->held_head)
		return release_head(up);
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
		return release_head(up);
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
		fail(up, failure_of(FAIL_BAD_RESPONSE));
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
			if (!locate(up))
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
