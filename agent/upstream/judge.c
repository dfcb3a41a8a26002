// SPDX-License-Identifier: GPL-2.0-or-later
/* Judges a final head: the user gets it, or the request goes elsewhere. */
#include "http/body.h"
#include "http/client.h"
#include "request/parents.h"
#include "request/redirect.h"
#include "request/request.h"
#include "request/splices.h"
#include "tls/fleet.h"
#include "upstream/balancer.h"
#include "upstream/connector.h"
#include "upstream/failover.h"
#include "upstream/parent/request.h"
#include "upstream/trip.h"
#include "upstream/upstream.h"
#include "upstream/vouch.h"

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
	trip_connect(up, up->connector.to, CONNECT_ANY);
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
	trip_note_certificate_request(up);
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
	if (!trip_may_repeat(up))
		return false;
	trip_connect(up, up->connector.to, CONNECT_ANY);
	connector_skip_parents(&up->connector);
	return true;
}

/* Has a parent that read the request said that it is not up to it? */
static bool was_beyond_parent(const struct upstream *up)
{
	return up->link->is_proxied &&
	       (parent_is_overloaded(&up->head) || was_unreadable_there(up));
}

static void hide_login(struct upstream *up)
{
	DEFINE_BUF(head);
	DEFINE_BUF(body);

	if (!parent_put_safe_error(&head, &body, &up->head))
		return;
	upstream_replace_head(up, buf_str(&head));
	http_body_init(&up->reader.body, &up->head);
	buf_free(&up->reader.in);
	buf_add(&up->reader.in, buf_str(&body));
}

/* Of a final head that was @len bytes long. */
static enum upstream_event take_head(struct upstream *up, size_t len)
{
	const struct source *source = up->selection.source;
	enum vouch_result verdict = VOUCH_REFUSED;

	if (up->parent)
		parent_note_answer(up->parent, !up->link->was_idle);
	if (up->has_logged_in)
		hide_login(up);
	if (go_around_parent(up) ||
	    (was_beyond_parent(up) && trip_leave_parent(up)))
		return UPSTREAM_WAIT;
	if (trip_is_at_backend(up) && !balancer_takes_head(up)) {
		drain_and_move_on(up);
		/* That backend may have made the change. */
		up->has_connected = true;
		return UPSTREAM_WAIT;
	}
	if (trip_is_at_backend(up))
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
	if (verdict == VOUCH_REFUSED && up->link->is_proxied &&
	    trip_leave_parent(up))
		return UPSTREAM_WAIT;
	if (verdict == VOUCH_REFUSED) {
		trip_fail(up, failure_of(FAIL_UNVOUCHED));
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

enum upstream_event judge_head(struct upstream *up)
{
	size_t len = up->held_head;

	if (trip_is_balanced(up) && balancer_holds_head(up))
		return UPSTREAM_WAIT;
	up->held_head = 0;
	return take_head(up, len);
}
