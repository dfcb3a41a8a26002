// SPDX-License-Identifier: GPL-2.0
#include "proxy/txn.h"

#include "base/alloc.h"
#include "io/dns.h"
#include "io/loop.h"
#include "proxy/reply.h"
#include "request/request.h"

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
	if (txn->mode)
		txn->mode->leave(txn);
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
	if (txn->stream->has_replied) {
		stream_count_cut(cause_of_cut(failure.kind));
		return STEP_ABORT;
	}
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

static void on_dns_too_slow(UNUSED struct ev_loop *ev, ev_timer *timer,
			    UNUSED int events)
{
	struct txn *txn = container_of(timer, struct txn, dns_timer);

	request_confirm(txn->request, NULL);
	task_post(txn_task(txn));
}

static enum step confirm(struct txn *txn)
{
	bool was_waiting = txn->dns.is_queued;

	if (request_confirm(txn->request, &txn->dns)) {
		stop_confirming(txn);
		return txn_go(txn, txn->after_confirming);
	}
	if (!was_waiting) {
		timer_init(&txn->dns_timer, on_dns_too_slow);
		timer_start(&txn->dns_timer, DNS_TIMEOUT_MS);
	}
	return STEP_WAIT;
}

enum step txn_confirm(struct txn *txn, step_fn *next)
{
	txn->after_confirming = next;
	return txn_go(txn, confirm);
}
