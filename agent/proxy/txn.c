// SPDX-License-Identifier: GPL-2.0
#include "base/alloc.h"
#include "cache/cache.h"
#include "proxy/handover.h"
#include "proxy/lookup.h"
#include "proxy/pass.h"
#include "proxy/relay.h"
#include "proxy/reply.h"
#include "upstream/pin.h"

static __thread struct free_list free_txns = {
	.size = sizeof(struct txn),
	.limit = 256,
};

static void run(struct task *task)
{
	client_run(container_of(task, struct txn, task)->client);
}

struct txn *txn_new(struct client *client)
{
	struct txn *txn = free_list_get(&free_txns);

	memset(txn, 0, offsetof(struct txn, delivery));
	txn->client = client;
	txn->began_at = client_position(client);
	task_init(&txn->task, this_loop, run);
	txn->dns.task = &txn->task;
	txn->waiter.task = &txn->task;
	txn->reader.fill.task = &txn->task;
	txn->leader.task = &txn->task;
	txn->leader.reader = &txn->reader.fill;
	client->txn = txn;
	return txn;
}

static void stop_confirming(struct txn *txn)
{
	if (!txn->dns.is_queued)
		return;
	dns_cancel(&txn->dns);
	timer_stop(&txn->dns_timer);
}

void txn_free(struct txn *txn)
{
	if (txn->attachment)
		txn->attachment->free(txn->attachment);
	stop_confirming(txn);
	waiter_cancel(&txn->waiter);
	fetch_abandon(&txn->leader);
	blob_put(txn->leader.record);
	buf_free(&txn->leader.own_fields);
	upstream_free(txn->leader.upstream);
	reader_close(&txn->reader);
	pass_stop(txn);
	relay_stop(txn);
	task_cancel(&txn->task);
	request_put(txn->request);
	free_list_put(&free_txns, txn);
}

static enum stat_id cause_of_cut(enum failure_kind kind)
{
	switch (kind) {
	case FAIL_CHANGED:
	case FAIL_MIXED:
		return STAT_cut_by_change;
	case FAIL_LOST:
		return STAT_cut_by_loss;
	case FAIL_BAD_BODY:
		return STAT_cut_by_client;
	default:
		return STAT_cut_by_origin;
	}
}

enum step txn_fail(struct txn *txn, struct failure failure)
{
	if (txn->has_replied) {
		client_count_cut(cause_of_cut(failure.kind));
		return STEP_ABORT;
	}
	reply_failure(txn, failure);
	return STEP_DONE;
}

static enum step refuse(struct txn *txn)
{
	return txn_fail(txn, txn->failure);
}

void txn_refuse(struct txn *txn, enum failure_kind failure)
{
	txn->failure = failure_of(failure);
	txn->keep_alive = false;
	txn->has_whole_request = false;
	txn->step = refuse;
}

void txn_give_up(struct txn *txn, enum failure_kind failure)
{
	if (txn->client->info.listener->mode == MODE_INTERCEPT &&
	    failure != FAIL_LOOP)
		relay_start_blind(txn);
	else
		txn_refuse(txn, failure);
}

static void on_dns_too_slow(UNUSED struct ev_loop *ev, ev_timer *timer,
			    UNUSED int events)
{
	struct txn *txn = container_of(timer, struct txn, dns_timer);

	request_confirm(txn->request, NULL);
	client_run(txn->client);
}

static enum step confirm(struct txn *txn)
{
	bool was_waiting = txn->dns.is_queued;

	if (request_confirm(txn->request, &txn->dns)) {
		stop_confirming(txn);
		return txn_go(txn, txn->after_waiting);
	}
	if (!was_waiting) {
		timer_init(&txn->dns_timer, on_dns_too_slow);
		timer_start(&txn->dns_timer, DNS_TIMEOUT_MS);
	}
	return STEP_WAIT;
}

enum step txn_confirm(struct txn *txn, step_fn *next)
{
	txn->after_waiting = next;
	return txn_go(txn, confirm);
}

static enum step answer_last_hop(struct txn *txn)
{
	if (txn->request->head.method == METHOD_TRACE)
		return txn_fail(txn, failure_of(FAIL_NO_TRACE));
	reply_own(txn, NULL, STR(""));
	return STEP_DONE;
}

/* What is not a plain request to an origin is none of an interceptor's affair. */
static bool is_for_relay(const struct request *request)
{
	return request->mode == MODE_INTERCEPT &&
	       !handover_is_asked_for(request) &&
	       (request->head.target.p[0] != '/' ||
		forward_is_upgrade(request) || request->head.is_sloppy ||
		pin_is_asked_for(request));
}

static step_fn *first_step(struct txn *txn)
{
	const struct request *request = txn->request;
	const struct http_head *head = &request->head;

	if (head->method > METHOD_HEAD) {
		txn->outcome.forward = FWD_METHOD;
		if (head->method == METHOD_CONNECT)
			return relay_connect;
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
	return lookup;
}

static enum step answer_with_page(struct txn *txn)
{
	struct buf page = {};
	const char *type;

	if (!sources_put_page(txn->request->head.target, &page, &type))
		return txn_fail(txn, failure_of(FAIL_NEEDS_URL));
	reply_own(txn, type, buf_str(&page));
	buf_free(&page);
	return STEP_DONE;
}

static enum failure_kind route(struct txn *txn)
{
	struct request *request = txn->request;
	enum failure_kind failure;

	if (request->mode > MODE_INTERCEPT)
		return sources_admit(txn);
	failure = request_route(request, &txn->client->info);
	if (failure != FAIL_NEEDS_URL || request->head.method > METHOD_HEAD)
		return failure;
	txn->step = answer_with_page;
	return FAIL_NONE;
}

void txn_start(struct txn *txn, size_t len)
{
	struct client *client = txn->client;
	struct str text = str_make(buf_str(&client->in).p, len);
	enum failure_kind failure =
		request_parse(&txn->request, text, &client->info);
	const struct http_head *head = &txn->request->head;

	stat_inc(STAT_requests);
	txn->request->has_client = !client->info.listener->is_own;
	if (!failure && is_for_relay(txn->request)) {
		relay_start_blind(txn);
		return;
	}
	if (!failure)
		failure = route(txn);
	if (failure) {
		txn_give_up(txn, failure);
		return;
	}
	buf_consume(&client->in, len);
	if (!txn->step && head->method != METHOD_CONNECT &&
	    !txn->request->is_from_peer)
		txn->request->is_pinned =
			pin_applies(&client->pin, txn->request);
	txn->keep_alive = head->keep_alive;
	txn->has_whole_request = head->framing == FRAMING_NONE;
	if (head->minor)
		txn->leader.interims = &client->out;
	if (!txn->step)
		txn->step = first_step(txn);
}
