// SPDX-License-Identifier: GPL-2.0-or-later
#include "proxy/dispatch.h"

#include "proxy/reply.h"
#include "proxy/rewriter.h"
#include "proxy/service.h"
#include "proxy/steps.h"
#include "request/own_site.h"
#include "request/parents.h"
#include "request/route.h"
#include "request/splices.h"
#include "upstream/forward.h"
#include "upstream/parent/probe.h"
#include "upstream/pin.h"

static enum step refuse(struct txn *txn)
{
	return txn_fail(txn, txn->failure);
}

static enum step answer_last_hop(struct txn *txn)
{
	if (txn->request->head.method == METHOD_TRACE)
		return txn_fail(txn, failure_of(FAIL_NO_TRACE));
	reply_own(txn, NULL, STR(""));
	return STEP_DONE;
}

/* A parent proxy is given a plain upgrade as a request, as it may allow no tunnel. */
static bool is_upgrade_to_relay(const struct request *request,
				const struct conn_info *info)
{
	return forward_is_upgrade(request) &&
	       (info->https || !parents_are_listed());
}

/* What is not a plain request to an origin is none of an interceptor's affair. */
static bool is_for_relay(const struct request *request,
			 const struct conn_info *info)
{
	return request->may_relay && !handover_is_asked_for(request) &&
	       (request->head.target.p[0] != '/' ||
		is_upgrade_to_relay(request, info) || request->head.is_sloppy ||
		pin_is_asked_for(request));
}

/* Only the ClientHello will show whether it is a child's. */
static bool opens_host(const struct request *request)
{
	return !http_has(&request->head, FIELD_TPOT_SPLICE) &&
	       request_host_is_opened(request);
}

static step_fn *first_step(struct txn *txn)
{
	const struct request *request = txn->request;
	const struct http_head *head = &request->head;

	if (head->method > METHOD_HEAD) {
		txn->outcome.forward = FWD_METHOD;
		if (head->method == METHOD_CONNECT)
			return opens_host(request) ? relay_reopen :
						     relay_connect;
		return forward_is_last_hop(request) ? answer_last_hop :
						      pass_request;
	}
	if (handover_is_asked_for(request) || handover_was_stripped(request))
		return handover;
	/* If-Match is for the origin (RFC 9111 section 4.3.2). */
	if (head->framing != FRAMING_NONE || forward_is_upgrade(request) ||
	    http_has(head, FIELD_IF_MATCH) || request_is_isolated(request)) {
		txn->outcome.forward = FWD_BYPASS;
		return pass_request;
	}
	lookup_enter(txn, lookup);
	return lookup;
}

/* It needs HTTP/2 all the way, and we speak HTTP/1.1 upstream. gRPC-Web does not. */
static bool is_grpc(const struct request *request)
{
	struct str type = http_only(&request->head, FIELD_CONTENT_TYPE);

	return str_take(&type, STR("application/grpc")) &&
	       (!type.len || ascii_is_in(type.p[0], "+;"));
}

static enum step splice_from_now_on(struct txn *txn)
{
	splices_add_client(txn->stream->info->https->client_id);
	txn->stream->is_last = true;
	txn->stream->refusal = REFUSAL_RECONNECT;
	return STEP_ABORT;
}

/* NULL unless the request can't be served on a multiplexed connection. */
static step_fn *step_to_turn_away(const struct txn *txn)
{
	const struct https_info *https = txn->stream->info->https;

	if (pin_is_asked_for(txn->request))
		return txn_require_http1;
	if (https && https->client_id && is_grpc(txn->request))
		return splice_from_now_on;
	return NULL;
}

static enum step answer_with_page(struct txn *txn)
{
	DEFINE_BUF(page);
	const char *type;

	if (!services_put_page(txn->request->where.path, &page, &type))
		return refuse(txn);
	txn->failure = failure_of(FAIL_NONE);
	reply_own(txn, type, buf_str(&page));
	return STEP_DONE;
}

/* In HTTP/2, a request for the proxy's own page has a whole URL like any other. */
static bool may_be_for_page(const struct txn *txn, enum failure_kind failure)
{
	return (failure == FAIL_NEEDS_URL || failure == FAIL_NOT_MIRRORED ||
		(failure == FAIL_NOT_OPENED &&
		 txn->stream->info->is_multiplexed)) &&
	       txn->request->head.method <= METHOD_HEAD;
}

static enum step answer_probe(struct txn *txn)
{
	struct buf *fields = stream_begin_head(txn->stream, 200);

	buf_add(fields, STR(PARENT_AGENT_FIELD ": " TPOT_VERSION "\r\n"));
	reply_end_head(txn, fields, 0, &(struct trail){});
	return STEP_DONE;
}

/* Is it a child's question to the proxy itself? See upstream/parent/probe.h. */
static bool is_probe(const struct request *request, enum failure_kind failure)
{
	return (failure == FAIL_NEEDS_URL || failure == FAIL_NOT_MIRRORED) &&
	       str_equal(request->head.target, STR("*")) &&
	       forward_is_last_hop(request);
}

static enum failure_kind route(struct txn *txn)
{
	const struct service *service = txn->stream->info->listener->service;
	struct request *request = txn->request;
	enum failure_kind failure;

	if (service)
		return service->admit(txn);
	failure = request_route(request, txn->stream->info);
	if (is_probe(request, failure)) {
		txn->step = answer_probe;
		return FAIL_NONE;
	}
	if (!may_be_for_page(txn, failure))
		return failure;
	txn->failure = failure_of(failure);
	txn->step = answer_with_page;
	return FAIL_NONE;
}

/* Our limits are not the origin's, and over HTTP/1.1 the request is relayed. */
static bool http1_would_take(const struct txn *txn, enum failure_kind failure)
{
	return conn_info_http1_may_relay(txn->stream->info) &&
	       (failure == FAIL_LARGE_HEAD || failure == FAIL_LONG_TARGET);
}

/* What makes no sense is relayed if its client is transparent, or else refused. */
static void give_up(struct txn *txn, enum failure_kind failure)
{
	if (conn_info_may_relay(txn->stream->info) && failure != FAIL_LOOP &&
	    failure != FAIL_SLOW_CLIENT && failure != FAIL_MISDIRECTED &&
	    failure != FAIL_STRANGER) {
		relay_start_blind(txn);
		return;
	}
	txn->failure = failure_of(failure);
	txn->step = http1_would_take(txn, failure) ? txn_require_http1 : refuse;
}

static step_fn *begin(struct txn *txn)
{
	struct request *request = txn->request;

	if (request->head.method != METHOD_CONNECT && !request->is_from_peer)
		request->is_pinned = pin_applies(txn->stream->pin, request);
	return first_step(txn);
}

static enum step seek_own_site(struct txn *txn);

static void count(struct txn *txn)
{
	account_start(txn, txn->step == handover || txn->step == relay_reopen ||
				   txn->step == answer_probe ||
				   txn->step == seek_own_site);
}

static enum step seek_own_site(struct txn *txn)
{
	union addr at;
	enum dns_result found = txn_find_own_site(txn, &at);

	if (found == DNS_WAIT)
		return STEP_WAIT;
	if (found == DNS_YES && txn->request->head.method == METHOD_CONNECT) {
		txn->outcome.forward = FWD_METHOD;
		return relay_to_site(txn, &at);
	}
	if (found == DNS_YES)
		own_site_enter(txn->request, &at);
	txn->step = begin(txn);
	count(txn);
	return STEP_NEXT;
}

static bool take(struct txn *txn, enum failure_kind failure)
{
	struct stream *stream = txn->stream;
	struct request *request = stream->request;

	if (!request && !failure) {
		relay_start_probe(txn);
		return false;
	}
	if (request)
		request->has_client = !stream->info->listener->is_own;
	if (!failure && is_for_relay(request, stream->info)) {
		if (!request_is_misdirected(request, stream->info)) {
			relay_start_blind(txn);
			return false;
		}
		failure = FAIL_MISDIRECTED;
	}
	if (!failure)
		failure = route(txn);
	/* Or else give_up() would relay it. */
	if (failure == FAIL_BAD_HOST && conn_info_may_relay(stream->info) &&
	    request_is_misdirected(request, stream->info))
		failure = FAIL_MISDIRECTED;
	if (failure) {
		give_up(txn, failure);
		return false;
	}
	if (request_is_mirrored(request))
		rewriter_attach(txn);
	if (!txn->step && stream->info->is_multiplexed)
		txn->step = step_to_turn_away(txn);
	if (!txn->step)
		txn->step = own_site_may_serve(request) ? seek_own_site :
							  begin(txn);
	return true;
}

static bool start(struct stream *stream, enum failure_kind failure)
{
	struct txn *txn = txn_new(stream);
	bool is_taken;

	txn->is_parsed = !failure && stream->request;
	is_taken = take(txn, failure);
	count(txn);
	return is_taken;
}

static void start_splice(struct stream *stream)
{
	relay_start_blind(txn_new(stream));
}

static enum step run(struct stream *stream)
{
	struct txn *txn = stream->data;
	enum step step = STEP_NEXT;

	while (step == STEP_NEXT)
		step = txn->step(txn);
	if (txn->rewriter)
		step = rewriter_run(txn, step);
	if (step == STEP_WAIT && txn->mode && txn->mode->wait)
		txn->mode->wait(txn);
	return step;
}

static void time_out(struct stream *stream)
{
	give_up(stream->data, FAIL_SLOW_CLIENT);
}

static void end(struct stream *stream, const struct stream_totals *totals)
{
	struct txn *txn = stream->data;

	account_end(txn, totals);
	if (txn->rewriter)
		rewriter_free(txn);
	txn_free(txn);
}

const struct stream_handler proxy_handler = {
	.start = start,
	.splice = start_splice,
	.run = run,
	.time_out = time_out,
	.end = end,
};
