// SPDX-License-Identifier: GPL-2.0
#include "base/clock.h"
#include "http/date.h"
#include "http/sloppy.h"
#include "proxy/invalidation.h"
#include "proxy/pass.h"
#include "proxy/relay.h"
#include "proxy/reply.h"

static enum http_body_step upload_recoded(struct txn *txn)
{
	struct str data;
	enum http_body_step step =
		http_body_next(&txn->passage.body, &txn->client->in, &data);

	if (step == BODY_DATA)
		upstream_add_body(txn->upstream, data);
	else if (step == BODY_END)
		upstream_end_body(txn->upstream, data);
	return step;
}

/* Its link is never used again, so the body is read only to see where it ends. */
static enum http_body_step upload_unchanged(struct txn *txn)
{
	struct passage *passage = &txn->passage;
	enum http_body_step step = BODY_MALFORMED;
	struct buf *in = &txn->client->in;
	struct str sent = buf_str(in), data;

	if (!passage->is_opaque)
		step = http_body_next(&passage->body, in, &data);
	if (step == BODY_MALFORMED) {
		passage->is_opaque = true;
		buf_consume(in, buf_len(in));
		step = BODY_MORE;
	}
	sent.len -= buf_len(in);
	upstream_add_framed(txn->upstream, sent, step == BODY_END);
	return step;
}

/* Moves the request's body along. Returns false if it is broken. */
static bool upload(struct txn *txn)
{
	txn->timeout = TIMEOUT_UPSTREAM;
	while (upstream_wants_body(txn->upstream)) {
		switch (request_is_intercepted(txn->request) ?
				upload_unchanged(txn) :
				upload_recoded(txn)) {
		case BODY_DATA:
			break;
		case BODY_MORE:
			txn->timeout = TIMEOUT_INPUT;
			return !txn->client->is_at_eof ||
			       txn->passage.is_opaque;
		case BODY_END:
			txn->has_whole_request = true;
			break;
		default:
			return false;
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
	struct upstream *up = txn->upstream;

	if (!upload(txn))
		return false;
	upstream_push(up);
	up->is_waiting = buf_len(&up->out);
	up->outwaits = NULL;
	return true;
}

/* The origin has said yes before it had all of the body, which it still wants. */
static enum step upload_after_response(struct txn *txn)
{
	struct upstream *up = txn->upstream;

	if (up->phase == PHASE_FAILED)
		return txn_fail(txn, up->failure);
	if (!push_upload(txn) || !has_more_to_send(up))
		return STEP_DONE;
	if (txn->client->is_at_eof && !buf_len(&up->out))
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
	struct client *client = txn->client;
	struct str data;

	if (!upload(txn))
		return txn_fail(txn, failure_of(FAIL_BAD_BODY));
	while (!client->is_blocked) {
		switch (upstream_next(txn->upstream, &data)) {
		case UPSTREAM_DATA:
			if (txn->is_chunked)
				http_put_chunk_size(&client->out, data.len);
			if (!client_write(client, data))
				return STEP_ABORT;
			if (txn->is_chunked)
				buf_add(&client->out, STR("\r\n"));
			break;
		case UPSTREAM_END:
			if (txn->is_chunked)
				http_put_last_chunk(&client->out, data);
			if (wants_rest_of_upload(txn->upstream))
				return txn_go(txn, upload_after_response);
			return STEP_DONE;
		case UPSTREAM_WAIT:
			return STEP_WAIT;
		default:
			return txn_fail(txn, txn->upstream->failure);
		}
	}
	upstream_push(txn->upstream);
	upstream_pause(txn->upstream, false);
	return STEP_WAIT;
}

static void put_framing(struct txn *txn, const struct http_head *head)
{
	if (head->status == 101) {
		txn->timeout = TIMEOUT_RELAY;
	} else if (head->framing > FRAMING_LENGTH) {
		reply_put_framing(txn, LENGTH_UNKNOWN);
	} else if (http_has(head, FIELD_CONTENT_LENGTH) &&
		   head->status != 204) {
		reply_put_framing(txn, head->content_length);
	}
}

static void put_hop_fields(struct txn *txn, const struct http_head *head)
{
	const struct request *request = txn->request;
	struct buf *out = &txn->client->out;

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
static bool outwaits(UNUSED struct task *task)
{
	return true;
}

enum step pass_response(struct txn *txn)
{
	const struct http_head *head = &txn->upstream->head;
	struct buf *out = &txn->client->out;
	struct buf via = {}, cache_status = {};

	if (upstream_is_for_relay(txn->upstream))
		return txn_go(txn, relay_response);
	txn->upstream->outwaits = outwaits;
	http_put_status_line(out, head);
	http_put_fields(out, head,
			FIELD(CONTENT_LENGTH) | FIELD(VIA) |
				FIELD(CACHE_STATUS) | FIELD(SPREAD));
	vouch_put_stamp(out, txn->request, &txn->upstream->voucher.stamp,
			head->status);
	if (http_has(head, FIELD_TPOT_BODY_AGE))
		vouch_put_body_age(out, txn->request, vouch_body_age(head));
	if (!http_has(head, FIELD_DATE))
		http_put_date(out, clock_wall() / NS_PER_S);
	put_hop_fields(txn, head);
	put_framing(txn, head);

	http_put_members(&via, head, FIELD_VIA);
	http_put_members(&cache_status, head, FIELD_CACHE_STATUS);
	txn->outcome.status = head->status;
	reply_end_head(txn, head->status,
		       &(struct trail){ buf_str(&via),
					buf_str(&cache_status) });
	buf_free(&via);
	buf_free(&cache_status);
	return txn_go(txn, head->status == 101 ? relay_upgraded : send_body);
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
	const struct upstream *up = txn->upstream;

	return txn->request->is_pinned && up->head.status == 401 &&
	       up->head.keep_alive && has_more_to_send(up) &&
	       !http_has(&txn->request->head, FIELD_EXPECT);
}

static enum step finish_upload(struct txn *txn)
{
	struct upstream *up = txn->upstream;

	if (up->phase == PHASE_FAILED)
		return txn_fail(txn, up->failure);
	if (!push_upload(txn))
		return txn_fail(txn, failure_of(FAIL_BAD_BODY));
	return must_finish_upload(txn) ? STEP_WAIT : txn_go(txn, pass_response);
}

static enum step await_head(struct txn *txn)
{
	const struct http_head *request = &txn->request->head;
	struct upstream *up = txn->upstream;
	struct str data;

	if (!upload(txn))
		return txn_fail(txn, failure_of(FAIL_BAD_BODY));
	for (;;) {
		switch (upstream_next(up, &data)) {
		case UPSTREAM_INTERIM:
			if (request->minor &&
			    buf_len(&txn->client->out) < BUF_LARGE)
				reply_put_interim(&txn->client->out, &up->head);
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

enum step pass_request(struct txn *txn)
{
	struct edits edits = { .may_use_sources =
				       txn->passage.may_use_sources };
	struct request *request = txn->request;

	/* What it may invalidate depends on who vouches for the address. */
	if (!http_method_is_safe(request->head.method) &&
	    request->trust == TRUST_UNKNOWN)
		return txn_confirm(txn, pass_request);

	if (request->is_pinned)
		edits.pin = txn->client->pin;
	txn->outcome.status = 0;
	txn->outcome.is_collapsed = false;
	http_body_init(&txn->passage.body, &request->head);
	txn->upstream = upstream_start(request, &edits, &txn->task);
	txn->upstream->outwaits = outwaits;
	return txn_go(txn, await_head);
}

void pass_stop(struct txn *txn)
{
	invalidation_stop(txn);
	upstream_free(txn->upstream);
}
