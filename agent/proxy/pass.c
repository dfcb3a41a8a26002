// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "http/date.h"
#include "http/fields.h"
#include "http/sloppy.h"
#include "proxy/reply.h"
#include "proxy/steps.h"
#include "request/failure.h"
#include "upstream/upstream.h"
#include "upstream/vouch.h"

static void leave(struct txn *txn)
{
	invalidation_stop(txn);
	upstream_free(txn->pass.upstream);
}

static struct str content_type(const struct txn *txn)
{
	return http_only(&txn->pass.upstream->head, FIELD_CONTENT_TYPE);
}

static const struct txn_mode pass_mode = {
	.size = sizeof(struct pass_state),
	.leave = leave,
	.content_type = content_type,
};

/* Moves the request's body along. Returns false if it is broken. */
static bool upload(struct txn *txn)
{
	struct upstream *up = txn->pass.upstream;
	struct stream *stream = txn->stream;

	stream->timeout = TIMEOUT_UPSTREAM;
	while (upstream_wants_body(up)) {
		struct str data;
		enum http_body_step step = stream_read(stream, &data);

		if (step == BODY_MALFORMED)
			return false;
		if (stream->is_verbatim)
			upstream_add_framed(up, data, step == BODY_END);
		else if (step == BODY_DATA)
			upstream_add_body(up, data);
		else if (step == BODY_END)
			upstream_end_body(up, data);
		if (step == BODY_MORE) {
			stream->timeout = TIMEOUT_INPUT;
			break;
		}
	}
	return true;
}

static bool has_more_to_send(const struct upstream *up)
{
	return !up->cannot_send &&
	       (!up->has_whole_request || buf_len(&up->out));
}

/* An origin that will not read the rest runs into its timeout. */
static bool push_upload(struct txn *txn)
{
	struct upstream *up = txn->pass.upstream;

	if (!upload(txn))
		return false;
	upstream_push(up);
	up->is_waiting = buf_len(&up->out);
	up->keeps_waiting = NULL;
	return true;
}

/* The origin has said yes before it had all of the body, which it still wants. */
static enum step upload_after_response(struct txn *txn)
{
	struct upstream *up = txn->pass.upstream;
	struct tunnel client = stream_tunnel(txn->stream);

	if (up->phase == PHASE_FAILED)
		return txn_fail(txn, up->failure);
	if (!push_upload(txn) || !has_more_to_send(up))
		return STEP_DONE;
	/* A body that could not be parsed has no other end. */
	if (txn->stream->is_verbatim && client.is_at_eof &&
	    !buf_len(client.in) && !buf_len(&up->out))
		return STEP_DONE;
	return STEP_WAIT;
}

static bool wants_rest_of_upload(const struct upstream *up)
{
	return up->head.status < 400 && up->head.framing != FRAMING_CLOSE &&
	       up->link && has_more_to_send(up);
}

static enum step send_body(struct txn *txn)
{
	struct str data;

	if (!upload(txn))
		return txn_fail(txn, failure_of(FAIL_BAD_BODY));
	txn->pass.upstream->is_for_one_client = true;
	while (!stream_is_blocked(txn->stream)) {
		switch (upstream_next(txn->pass.upstream, &data)) {
		case UPSTREAM_DATA:
			stream_write(txn->stream, data);
			account_body(txn, data.len);
			account_passed(txn, data.len);
			break;
		case UPSTREAM_END:
			stream_end(txn->stream, data);
			if (wants_rest_of_upload(txn->pass.upstream))
				return txn_go(txn, upload_after_response);
			return STEP_DONE;
		case UPSTREAM_WAIT:
			return STEP_WAIT;
		default:
			return txn_fail(txn, txn->pass.upstream->failure);
		}
	}
	upstream_push(txn->pass.upstream);
	upstream_pause(txn->pass.upstream, false);
	return STEP_WAIT;
}

static uint64_t length_of(const struct http_head *head)
{
	if (head->status == 101 || head->status == 204)
		return LENGTH_NONE;
	if (head->framing > FRAMING_LENGTH)
		return LENGTH_UNKNOWN;
	return http_has(head, FIELD_CONTENT_LENGTH) ? head->content_length :
						      LENGTH_NONE;
}

static void put_hop_fields(struct buf *out, const struct request *request,
			   const struct http_head *head)
{
	if ((head->status == 101 || head->status == 426) &&
	    http_has(head, FIELD_UPGRADE))
		http_put_upgrade(out, head);
	/* Without it, a browser won't try NTLM (RFC 4559 section 6). */
	if (head->status == 401 && request->mode == MODE_PROXY)
		buf_add(out,
			STR("Proxy-Support: Session-Based-Authentication\r\n"
			    "Connection: Proxy-Support\r\n"));
	if (head->is_sloppy && request->spread.nonce)
		buf_add(out, STR(HTTP_SLOPPY_LINE));
}

/* The upstream is freed when its client goes. */
static bool keeps_waiting(UNUSED struct task *task)
{
	return true;
}

static enum step pass_response(struct txn *txn)
{
	const struct http_head *head = &txn->pass.upstream->head;
	struct buf *out;
	DEFINE_BUF(cache_status);
	DEFINE_BUF(via);

	if (upstream_is_for_relay(txn->pass.upstream))
		return txn_go(txn, relay_response);
	out = stream_begin_head_as(txn->stream, head->status, head->reason);
	http_put_fields(out, head,
			FIELD(CONTENT_LENGTH) | FIELD(VIA) |
				FIELD(CACHE_STATUS) | FIELD(SPREAD));
	vouch_put_stamp(out, txn->request, &txn->pass.upstream->voucher.stamp,
			head->status);
	if (http_has(head, FIELD_TPOT_BODY_AGE))
		vouch_put_body_age(out, txn->request, vouch_body_age(head));
	if (!http_has(head, FIELD_DATE))
		http_put_date(out, clock_wall() / NS_PER_S);
	put_hop_fields(out, txn->request, head);

	http_put_members(&via, head, FIELD_VIA);
	http_put_members(&cache_status, head, FIELD_CACHE_STATUS);
	txn->outcome.status = head->status;
	reply_end_head(txn, out, length_of(head),
		       &(struct trail){ buf_str(&via),
					buf_str(&cache_status) });
	if (head->status == 101)
		return txn_go(txn, relay_upgraded);
	account_pass(txn);
	return txn_go(txn, send_body);
}

enum step pass_response_of(struct txn *txn, struct upstream *up)
{
	txn_enter(txn, &pass_mode);
	txn->pass.upstream = up;
	up->keeps_waiting = keeps_waiting;
	return txn_go(txn, pass_response);
}

/* The client hears of its change only when no crash can undo the erasure. */
static enum step await_invalidation(struct txn *txn)
{
	if (!invalidation_is_done(txn))
		return STEP_WAIT;
	return txn_go(txn, pass_response);
}

/* A login may be refused early, and its connection is needed for the next try. */
static bool must_finish_upload(const struct txn *txn)
{
	const struct upstream *up = txn->pass.upstream;

	return txn->request->is_pinned && up->head.status == 401 &&
	       up->head.keep_alive && has_more_to_send(up) &&
	       !http_has(&txn->request->head, FIELD_EXPECT);
}

static enum step finish_upload(struct txn *txn)
{
	struct upstream *up = txn->pass.upstream;

	if (up->phase == PHASE_FAILED)
		return txn_fail(txn, up->failure);
	if (!push_upload(txn))
		return txn_fail(txn, failure_of(FAIL_BAD_BODY));
	return must_finish_upload(txn) ? STEP_WAIT : txn_go(txn, pass_response);
}

static enum step await_head(struct txn *txn)
{
	const struct http_head *request = &txn->request->head;
	struct upstream *up = txn->pass.upstream;
	struct str data;

	if (!upload(txn))
		return txn_fail(txn, failure_of(FAIL_BAD_BODY));
	for (;;) {
		switch (upstream_next(up, &data)) {
		case UPSTREAM_INTERIM:
			stream_send_interim(txn->stream, &up->head);
			break;
		case UPSTREAM_HEAD:
			if (must_finish_upload(txn))
				return txn_go(txn, finish_upload);
			if (http_method_is_safe(request->method) ||
			    (up->head.status >= 400 && !up->is_unreadable))
				return txn_go(txn, pass_response);
			invalidation_start(txn);
			return txn_go(txn, await_invalidation);
		case UPSTREAM_WAIT:
			return STEP_WAIT;
		default:
			return txn_fail(txn, up->failure);
		}
	}
}

static enum step start(struct txn *txn, struct edits edits)
{
	if (txn->request->is_pinned)
		edits.pin = *txn->stream->pin;
	txn->outcome.status = 0;
	txn->outcome.is_collapsed = false;
	txn_enter(txn, &pass_mode);
	txn->pass.upstream =
		upstream_start(txn->request, &edits, txn_task(txn));
	txn->pass.upstream->keeps_waiting = keeps_waiting;
	return txn_go(txn, await_head);
}

enum step pass_request(struct txn *txn)
{
	/* What it may invalidate depends on who vouches for the address. */
	if (!http_method_is_safe(txn->request->head.method) &&
	    txn->request->trust == TRUST_UNKNOWN)
		return txn_confirm(txn, pass_request);
	return start(txn, (struct edits){});
}

enum step pass_to_sources(struct txn *txn)
{
	return start(txn, (struct edits){ .may_use_sources = true });
}
