// SPDX-License-Identifier: GPL-2.0-or-later
#include "proxy/txn.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "io/dns.h"
#include "io/loop.h"
#include "proxy/reply.h"
#include "request/own_site.h"
#include "request/proofs.h"
#include "request/request.h"
#include "upstream/prover.h"

#define PROOF_POLL_MS 5

static __thread struct free_list free_txns = {
	.size = sizeof(struct txn),
	.limit = 256,
};

struct txn *txn_new(struct stream *stream)
{
	struct txn *txn = free_list_get(&free_txns);

	memset(txn, 0, offsetof(struct txn, cache));
	txn->stream = stream;
	txn->request = stream->request;
	txn->dns.task = &stream->task;
	stream->data = txn;
	return txn;
}

void txn_enter(struct txn *txn, const struct txn_mode *mode)
{
	assert(mode != txn->mode);
	if (txn->mode)
		txn->mode->leave(txn);
	txn->mode = mode;
	memset(&txn->cache, 0, mode->size);
}

static void stop_confirming(struct txn *txn)
{
	if (!txn->confirm_until)
		return;
	dns_cancel(&txn->dns);
	timer_stop(&txn->confirm_timer);
	txn->confirm_until = 0;
}

void txn_free(struct txn *txn)
{
	if (txn->attachment)
		txn->attachment->free(txn->attachment);
	stop_confirming(txn);
	free(txn->passage);
	if (txn->mode)
		txn->mode->leave(txn);
	free_list_put(&free_txns, txn);
}

static enum stat_id cause_of_cut(enum failure_kind kind)
{
	switch (kind) {
	case FAIL_CHANGED:
	case FAIL_MIXED:
	case FAIL_DIGEST:
		return STAT_cut_by_change;
	case FAIL_LOST:
		return STAT_cut_by_loss;
	case FAIL_BAD_BODY:
		return STAT_cut_by_client;
	default:
		return STAT_cut_by_origin;
	}
}

enum step txn_require_http1(struct txn *txn)
{
	assert(txn->stream->info->is_multiplexed);
	stat_inc(STAT_http2_fallbacks);
	txn->stream->refusal = REFUSAL_NEEDS_HTTP1;
	return STEP_ABORT;
}

/* Over HTTP/1.1 that answer is relayed. The origin will be asked twice. */
static bool http1_would_relay(const struct txn *txn, enum failure_kind kind)
{
	return kind == FAIL_BAD_RESPONSE &&
	       conn_info_http1_may_relay(txn->stream->info) &&
	       http_method_is_idempotent(txn->request->head.method);
}

enum step txn_fail(struct txn *txn, struct failure failure)
{
	if (txn->stream->has_replied) {
		stream_count_cut(cause_of_cut(failure.kind));
		return STEP_ABORT;
	}
	if (http1_would_relay(txn, failure.kind))
		return txn_require_http1(txn);
	txn->failure = failure;
	txn->outcome.is_hit = false;
	txn->outcome.ttl = 0;
	/* Only a new connection can go around us. */
	if (failure.kind == FAIL_CONNECT ||
	    failure.kind == FAIL_CONNECT_TIMEOUT)
		txn->stream->is_last |= request_is_intercepted(txn->request);
	reply_failure(txn->stream, failure, &txn->outcome);
	account_head(txn);
	return STEP_DONE;
}

static void on_confirm_timer(UNUSED struct ev_loop *ev, ev_timer *timer,
			     UNUSED int events)
{
	task_post(txn_task(container_of(timer, struct txn, confirm_timer)));
}

/* Has the step run every @every_ms. Returns false once @ms have passed. */
static bool may_wait(struct txn *txn, int ms, int every_ms)
{
	if (!txn->confirm_until) {
		txn->confirm_until = clock_ticks() + ms;
		timer_init(&txn->confirm_timer, on_confirm_timer);
		timer_start(&txn->confirm_timer, every_ms);
	}
	return clock_ticks() < txn->confirm_until;
}

static enum step settle(struct txn *txn, bool is_confirmed)
{
	stop_confirming(txn);
	request_settle(txn->request, is_confirmed);
	return txn_go(txn, txn->after_confirming);
}

/* One proof serves all who wait for it, on any thread. It is rare, so they poll. */
static enum step await_proof(struct txn *txn)
{
	enum proof proof = proofs_get(destination_id(&txn->request->origin));

	if (proof == PROOF_PENDING &&
	    may_wait(txn, PROOF_WAIT_MS, PROOF_POLL_MS))
		return STEP_WAIT;
	return settle(txn, proof == PROOF_HOLDS);
}

static enum step confirm(struct txn *txn)
{
	struct request *request = txn->request;
	enum dns_result result = request_check_address(request, &txn->dns);

	if (result == DNS_WAIT) {
		if (may_wait(txn, DNS_TIMEOUT_MS, DNS_TIMEOUT_MS / 10))
			return STEP_WAIT;
		result = request_check_address(request, NULL);
	}
	if (result == DNS_YES || !request_may_be_proved(request) ||
	    request_was_confirmed(request))
		return settle(txn, result == DNS_YES);
	stop_confirming(txn);
	if (proofs_get(destination_id(&request->origin)) == PROOF_UNKNOWN)
		prover_start(&request->origin);
	return txn_go(txn, await_proof);
}

enum step txn_confirm(struct txn *txn, step_fn *next)
{
	assert(txn->request->trust == TRUST_UNKNOWN);
	txn->after_confirming = next;
	return txn_go(txn, confirm);
}

enum dns_result txn_find_own_site(struct txn *txn, union addr *at)
{
	enum dns_result found = own_site_find(txn->request, at, &txn->dns);

	/* The DNS ends the wait, but does not say when a glance is over. */
	if (found == DNS_WAIT)
		may_wait(txn, DNS_TIMEOUT_MS, DNS_TIMEOUT_MS / 10);
	else
		stop_confirming(txn);
	return found;
}
