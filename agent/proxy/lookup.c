// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "base/stats.h"
#include "cache/audit.h"
#include "cache/cache.h"
#include "cache/fetch.h"
#include "cache/object.h"
#include "cache/observer.h"
#include "cache/reader.h"
#include "cache/reuse.h"
#include "cache/stamped.h"
#include "delta/sender.h"
#include "http/policy.h"
#include "http/reuse.h"
#include "http/validators.h"
#include "io/loop.h"
#include "proxy/steps.h"
#include "request/outages.h"
#include "request/parents.h"
#include "request/request.h"
#include "spread/cost.h"
#include "spread/stamp.h"
#include "store/store.h"
#include "upstream/upstream.h"
#include "upstream/vouch.h"

/* Each round waits for a trip upstream. After so many it makes its own. */
#define ROUNDS_SHARED 4
#define ROUNDS_MAX 8
/* A child that waits while a body this large is hashed hears from us so often. */
#define PROGRESS_BODY_MIN MIB
#define PROGRESS_MS 400

static void leave(struct txn *txn)
{
	struct cache_state *cache = &txn->cache;

	timer_stop(&cache->outage_timer);
	timer_stop(&cache->progress_timer);
	audit_end(&cache->audit);
	delta_sender_free(cache->delta);
	waiter_cancel(&cache->waiter);
	fetch_abandon(&cache->leader);
	blob_put(cache->leader.record);
	buf_free(&cache->leader.own_fields);
	upstream_free(cache->leader.upstream);
	reader_close(&cache->reader);
}

static void hold_record(struct txn *txn)
{
	reader_hold(&txn->cache.reader);
}

static struct str content_type(const struct txn *txn)
{
	struct http_head head;

	if (!txn->cache.reader.object)
		return STR("");
	object_parse_head(txn->cache.reader.object, &head);
	return http_only(&head, FIELD_CONTENT_TYPE);
}

static const struct txn_mode cache_mode = {
	.size = offsetof(struct cache_state, delivery),
	.leave = leave,
	.wait = hold_record,
	.content_type = content_type,
};

static void pass_interim(struct leader *leader, const struct http_head *head)
{
	stream_send_interim(
		container_of(leader, struct txn, cache.leader)->stream, head);
	task_post(leader->task);
}

void lookup_enter(struct txn *txn, step_fn *retry)
{
	struct cache_state *cache = &txn->cache;

	txn_enter(txn, &cache_mode);
	cache->retry = retry;
	cache->waiter.task = txn_task(txn);
	cache->reader.fill.task = txn_task(txn);
	cache->leader.task = txn_task(txn);
	cache->leader.reader = &cache->reader.fill;
	cache->leader.take_interim = pass_interim;
}

static enum step serve_stale(struct txn *txn, struct blob *record,
			     const struct object *object)
{
	const struct http_freshness *freshness = &object->facts.freshness;

	txn->outcome.ttl = (int64_t)freshness->lifetime - 1 -
			   http_current_age(freshness, clock_now());
	return deliver(txn, record, object);
}

/* Returns STEP_WAIT if nothing may stand in for the origin's failure. */
static enum step try_stale(struct txn *txn)
{
	struct request *request = txn->request;
	struct blob *record = memory_find(request->key, request->hash);
	const struct object *object = record_match(record, request).object;

	if (!object ||
	    reuse_decide(request, object, TRIP_FAILED) != REUSE_ON_ERROR)
		return STEP_WAIT;
	waiter_cancel(&txn->cache.waiter);
	fetch_abandon(&txn->cache.leader);
	return serve_stale(txn, record, object);
}

static void on_overdue(UNUSED struct ev_loop *ev, ev_timer *timer,
		       UNUSED int events)
{
	struct txn *txn = container_of(timer, struct txn, cache.outage_timer);

	timer_stop(timer);
	txn->cache.is_overdue = true;
	task_post(txn_task(txn));
}

/* The fetch goes on without it, and shows whether the origin is back. */
static enum step wait_unless_overdue(struct txn *txn)
{
	if (!txn->cache.is_overdue || txn->cache.reader.fill.fill)
		return STEP_WAIT;
	txn->cache.is_overdue = false;
	outage_note_failure(txn->request);
	return try_stale(txn);
}

static void on_progress_due(UNUSED struct ev_loop *ev, ev_timer *timer,
			    UNUSED int events)
{
	struct txn *txn = container_of(timer, struct txn, cache.progress_timer);
	struct http_head head;
	DEFINE_BUF(text);

	if (txn->stream->status) {
		timer_stop(timer);
		return;
	}
	vouch_put_progress(&text, txn->request);
	http_parse_response(&head, buf_str(&text), METHOD_GET);
	pass_interim(&txn->cache.leader, &head);
}

/* Keeps a child from timing out. Our own trip upstream has its timeouts. */
static void report_progress(struct txn *txn, const struct fetch_order *order)
{
	const struct object *held = order->match.object;
	uint64_t size = held && object_is_stamped(held) ? held->facts.length :
							  0;

	if (!txn->request->spread.nonce ||
	    MAX(size, order->sought.size) < PROGRESS_BODY_MIN ||
	    ev_is_active(&txn->cache.progress_timer))
		return;
	timer_init(&txn->cache.progress_timer, on_progress_due);
	timer_start(&txn->cache.progress_timer, PROGRESS_MS);
}

/* Returns false if a stale copy is to stand in at once. */
static bool limit_wait(struct txn *txn, const struct object *object)
{
	unsigned int ms;

	if (!object || !request_outlasts_outages(txn->request) ||
	    txn->cache.rounds ||
	    reuse_decide(txn->request, object, TRIP_FAILED) != REUSE_ON_ERROR)
		return true;
	if (ev_is_active(&txn->cache.outage_timer))
		return true;
	ms = outage_choose_timeout(txn->request);
	timer_init(&txn->cache.outage_timer, on_overdue);
	if (ms)
		timer_start(&txn->cache.outage_timer, ms);
	return ms;
}

static enum step fail(struct txn *txn, struct failure failure)
{
	enum step step = STEP_WAIT;

	if (failure.kind != FAIL_PARENT_REFUSED &&
	    failure.kind != FAIL_PARENT_LOGIN)
		step = try_stale(txn);
	if (step != STEP_WAIT)
		outage_note_failure(txn->request);
	return step == STEP_WAIT ? txn_fail(txn, failure) : step;
}

static enum step take_object(struct txn *txn)
{
	struct blob *record = txn->cache.leader.record;
	enum step step = deliver(txn, record, record_next(record, NULL));

	timer_stop(&txn->cache.outage_timer);
	txn->outcome.is_stored = txn->cache.leader.is_stored;
	txn->outcome.is_collapsed = txn->cache.leader.is_duplicate;
	reader_hold(&txn->cache.reader);
	txn->cache.leader.record = NULL;
	blob_put(record);
	return step;
}

static enum step take_upstream(struct txn *txn)
{
	struct upstream *up = txn->cache.leader.upstream;

	txn->cache.leader.upstream = NULL;
	if (http_status_is_failure(up->head.status) &&
	    try_stale(txn) == STEP_NEXT) {
		outage_note_failure(txn->request);
		upstream_free(up);
		return STEP_NEXT;
	}
	return pass_response_of(txn, up);
}

static enum step await_answer(struct txn *txn)
{
	if (txn->cache.leader.answer == ANSWER_PENDING)
		return wait_unless_overdue(txn);

	txn->outcome.status = txn->cache.leader.status;
	if (txn->cache.leader.answer == ANSWER_OBJECT)
		return take_object(txn);

	reader_close(&txn->cache.reader);
	switch (txn->cache.leader.answer) {
	case ANSWER_UPSTREAM:
		return take_upstream(txn);
	case ANSWER_ASK_AS_IS:
		return txn_go(txn, pass_request);
	case ANSWER_FETCH_ANEW:
		txn->cache.fetches_anew = true;
		return txn_go(txn, lookup);
	case ANSWER_CHECK_BY_GET:
		txn->cache.checks_by_get = true;
		return txn_go(txn, lookup);
	case ANSWER_LOOK_AGAIN:
		txn->outcome.is_collapsed = true;
		return txn_go(txn, lookup);
	default:
		return fail(txn, txn->cache.leader.failure);
	}
}

static enum step await_lock(struct txn *txn)
{
	struct wait_result result = waiter_poll(&txn->cache.waiter);

	if (result.end == WAIT_PENDING)
		return wait_unless_overdue(txn);
	/* What the other has fetched is worth a check. */
	if (request_is_checked(txn->request))
		txn->cache.fetches_anew = false;
	txn->outcome.status = result.status;
	if (result.end == WAIT_FAILED && request_key_names_origin(txn->request))
		return fail(txn, result.failure);
	txn->cache.goes_alone = result.end == WAIT_IF_ANONYMOUS ?
					!request_sender(txn->request) :
					result.end != WAIT_LOOK_AGAIN;
	return txn_go(txn, lookup);
}

static enum step await_load(struct txn *txn)
{
	if (waiter_poll(&txn->cache.waiter).end == WAIT_PENDING)
		return STEP_WAIT;
	return txn_go(txn, txn->cache.after_loading);
}

enum step lookup_on_disk(struct txn *txn, step_fn *next)
{
	txn->cache.has_tried_disk = true;
	txn->cache.after_loading = next;
	return txn_go(txn, cache_load(txn->request, &txn->cache.waiter) ?
				   await_load :
				   next);
}

/* Would its answer be of no use to others, or theirs to it? */
static bool is_private(const struct txn *txn, const struct match *match,
		       enum reuse reuse)
{
	const struct http_head *head = &txn->request->head;

	if (txn->cache.goes_alone || txn->cache.rounds >= ROUNDS_SHARED ||
	    head->method == METHOD_HEAD || match->is_marked)
		return true;
	/* A check is its own, but a body that it lacks may come by another's trip. */
	if (request_is_checked(txn->request))
		return (reuse == REUSE_UNCHECKED && !txn->cache.fetches_anew) ||
		       head->present & HTTP_CACHE_CONDITIONS;
	if (http_has(head, FIELD_AUTHORIZATION))
		return true;
	switch (reuse) {
	case REUSE_EXPIRED:
		return txn->cache.rounds;
	case REUSE_NOT_PUBLIC:
	case REUSE_PERSONAL:
		/* If a download has changed, one request finds out for all. */
		return txn->cache.rounds || !request_sender(txn->request) ||
		       match->object->facts.length < REUSE_DOWNLOAD_MIN;
	default:
		return reuse_is_refused(reuse) &&
		       head->present & HTTP_CACHE_CONDITIONS;
	}
}

/* Is it known to be a file that others may have, and so no long poll? */
static bool is_worth_waiting(const struct request *request,
			     const struct match *match)
{
	const struct object *like = match->object ? match->object :
						    match->sibling;

	return (like && object_was_public(like)) ||
	       (request->rule &&
		(request->rule->immutable || request->rule->lifetime_ms ||
		 request->rule->check));
}

/* In a loop of parents, each agent's fetch would wait for the next one's. */
static bool may_be_in_loop(const struct request *request)
{
	return request->spread.nonce && !request->site && parents_are_listed();
}

/* Another's request may be a long poll, whose event this one must not miss. */
static unsigned int wait_left_ms(const struct request *request)
{
	int64_t waited = (clock_now() - request->arrived) / NS_PER_MS;
	unsigned int limit = proxy.live->cache.lock_timeout_ms;

	return limit - MIN(MAX(waited, 0), limit - 1);
}

static enum forward forward_for(const struct match *match, enum reuse reuse)
{
	if (reuse_is_refused(reuse))
		return match->sibling ? FWD_VARY_MISS : FWD_URI_MISS;
	return reuse == REUSE_DECLINED ? FWD_REQUEST : FWD_STALE;
}

static enum step go_upstream(struct txn *txn, struct fetch_order *order,
			     enum reuse reuse)
{
	enum forward why = forward_for(&order->match, reuse);
	struct request *request = txn->request;
	bool is_miss = reuse_is_refused(reuse);
	bool is_kept_elsewhere;
	enum lock_result result;

	if (cc_has(&request->cc, CC_ONLY_IF_CACHED))
		return txn_fail(txn, failure_of(FAIL_NOT_CACHED));

	is_kept_elsewhere = is_miss && observers_keep_elsewhere(request);
	if (is_kept_elsewhere || cc_has(&request->cc, CC_NO_STORE) ||
	    txn->cache.rounds >= ROUNDS_MAX ||
	    (request->head.method == METHOD_HEAD && is_miss)) {
		txn->outcome = (struct outcome){ .forward = why };
		return txn_go(txn, is_kept_elsewhere ? pass_to_sources :
						       pass_request);
	}
	if (!limit_wait(txn, order->match.object)) {
		txn->outcome = (struct outcome){ .is_hit = true };
		return serve_stale(txn, order->record, order->match.object);
	}
	order->checks_by_get = txn->cache.checks_by_get;
	order->is_private = is_private(txn, &order->match, reuse);
	order->is_anew = txn->cache.fetches_anew;
	result = fetch_start(order, &txn->cache.leader, &txn->cache.waiter);
	if (result == LOCK_OUTDATED)
		return STEP_NEXT;

	if (result == LOCK_QUEUED &&
	    (!is_worth_waiting(request, &order->match) ||
	     may_be_in_loop(request)))
		waiter_limit(&txn->cache.waiter, wait_left_ms(request));
	report_progress(txn, order);
	txn->cache.rounds++;
	txn->outcome = (struct outcome){
		.forward = why,
		.is_collapsed = result == LOCK_QUEUED,
	};
	return txn_go(txn, result == LOCK_QUEUED ? await_lock : await_answer);
}

static enum step serve_while_revalidating(struct txn *txn,
					  struct fetch_order *order)
{
	if (is_private(txn, &order->match, REUSE_WHILE_REVALIDATING) ||
	    cc_has(&txn->request->cc, CC_NO_STORE))
		return go_upstream(txn, order, REUSE_EXPIRED);

	fetch_start(order, NULL, NULL);
	txn->outcome.is_hit = !txn->outcome.forward;
	return serve_stale(txn, order->record, order->match.object);
}

static enum step serve(struct txn *txn, const struct fetch_order *order,
		       enum reuse reuse, const struct reuse_query *query)
{
	enum step step;

	txn->outcome.is_hit = !txn->outcome.forward;
	if (reuse == REUSE_COVERED) {
		txn->outcome.mechanism = mechanism_letter(query->mechanism);
		stat_add(STAT_covered_hits,
			 txn->outcome.is_hit && txn->is_clients);
	}
	step = deliver(txn, order->record, order->match.object);
	txn->cache.delivery.stamp.seq = query->seq;
	return step;
}

/* If the copy does not show that it holds, the origin is to judge the condition. */
static bool is_unmodified(const struct request *request,
			  const struct object *object)
{
	struct http_head stored;

	if (!http_has(&request->head, FIELD_IF_UNMODIFIED_SINCE))
		return true;
	object_parse_head(object, &stored);
	return !object_stamp(object).is_ambiguous &&
	       http_is_unmodified(&request->head, &stored,
				  request->arrived / NS_PER_S);
}

/* Might a child be spared the body, if we knew the digest of our copy? */
static bool lacks_digest(const struct txn *txn, const struct fetch_order *order,
			 uint64_t seq)
{
	struct stamp stamp;

	if (!stamped_may_have_body(order->match.object, &order->sought) ||
	    txn->cache.rounds >= ROUNDS_SHARED ||
	    cc_has(&txn->request->cc, CC_ONLY_IF_CACHED))
		return false;
	stamp = object_stamp(order->match.object);
	stamp.seq = seq;
	return !stamp_vouches_for(&stamp, &txn->request->spread.stamp);
}

enum step lookup(struct txn *txn)
{
	struct request *request = txn->request;
	struct fetch_order order = { .request = request,
				     .sought = stamped_sought_by(request) };
	struct reuse_query query = {
		.now = txn->cache.rounds ? 0 : request->arrived,
		.counts_as_request = !txn->cache.is_counted,
	};
	enum reuse reuse;

	assert(txn->mode == &cache_mode);
	if (request->trust == TRUST_UNKNOWN)
		return txn_confirm(txn, lookup);
	order.record = memory_find(request->key, request->hash);
	if (!order.record && !txn->cache.has_tried_disk)
		return lookup_on_disk(txn, lookup);
	order.match = record_match(order.record, request);
	/* Nothing stored is as nothing that the request may have. */
	if (!order.match.object)
		return go_upstream(txn, &order, REUSE_UNREACHABLE);

	reuse = reuse_query(request, order.match.object, &query);
	txn->cache.is_counted = true;
	if (!txn->cache.has_tried_disk && !reuse_is_refused(reuse))
		store_use(order.record);
	if (reuse_is_allowed(reuse) &&
	    !is_unmodified(request, order.match.object)) {
		txn->outcome = (struct outcome){ .forward = FWD_BYPASS };
		return txn_go(txn, pass_request);
	}
	if (reuse == REUSE_WHILE_REVALIDATING)
		return serve_while_revalidating(txn, &order);
	if (reuse_is_allowed(reuse) && lacks_digest(txn, &order, query.seq))
		reuse = REUSE_UNCOVERED;
	if (reuse_is_allowed(reuse))
		return serve(txn, &order, reuse, &query);
	return go_upstream(txn, &order, reuse);
}
