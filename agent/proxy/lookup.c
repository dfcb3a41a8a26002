// SPDX-License-Identifier: GPL-2.0
#include "http/validators.h"
#include "io/clock.h"
#include "proxy/cache.h"
#include "proxy/deliver.h"
#include "proxy/lookup.h"
#include "proxy/pass.h"
#include "proxy/stamped.h"

/* Each round waits for a trip upstream. After so many it makes its own. */
#define ROUNDS_SHARED 4
#define ROUNDS_MAX 8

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
	const struct request *request = txn->request;
	struct blob *record = memory_find(request->key, request->hash);
	const struct object *object = record_match(record, request).object;

	if (!object || object_is_stamped(object) ||
	    !http_may_reuse_on_error(&object->facts.freshness, &request->cc,
				     clock_now()))
		return STEP_WAIT;
	return serve_stale(txn, record, object);
}

static enum step fail(struct txn *txn, struct failure failure)
{
	enum step step = try_stale(txn);

	return step == STEP_WAIT ? txn_fail(txn, failure) : step;
}

static enum step take_object(struct txn *txn)
{
	struct blob *record = txn->leader.record;
	enum step step = deliver(txn, record, record_next(record, NULL));

	txn->outcome.is_stored = txn->leader.is_stored;
	reader_hold(&txn->reader);
	txn->leader.record = NULL;
	blob_put(record);
	return step;
}

static enum step take_upstream(struct txn *txn)
{
	struct upstream *up = txn->leader.upstream;

	txn->leader.upstream = NULL;
	if (http_status_is_failure(up->head.status) &&
	    try_stale(txn) == STEP_NEXT) {
		upstream_free(up);
		return STEP_NEXT;
	}
	txn->upstream = up;
	return txn_go(txn, pass_response);
}

static enum step await_answer(struct txn *txn)
{
	if (txn->leader.answer == ANSWER_PENDING)
		return STEP_WAIT;

	txn->outcome.status = txn->leader.status;
	if (txn->leader.answer == ANSWER_OBJECT)
		return take_object(txn);

	reader_close(&txn->reader);
	switch (txn->leader.answer) {
	case ANSWER_UPSTREAM:
		return take_upstream(txn);
	case ANSWER_ASK_AS_IS:
		return txn_go(txn, pass_request);
	case ANSWER_LOOK_AGAIN:
		return txn_go(txn, lookup);
	default:
		return fail(txn, txn->leader.failure);
	}
}

static enum step await_flight(struct txn *txn)
{
	struct wait_result result = waiter_poll(&txn->waiter);

	if (result.end == WAIT_PENDING)
		return STEP_WAIT;
	txn->outcome.status = result.status;
	if (result.end == WAIT_FAILED && request_key_names_origin(txn->request))
		return fail(txn, result.failure);
	txn->goes_alone = result.end != WAIT_LOOK_AGAIN;
	return txn_go(txn, lookup);
}

static enum step await_load(struct txn *txn)
{
	if (waiter_poll(&txn->waiter).end == WAIT_PENDING)
		return STEP_WAIT;
	return txn_go(txn, txn->after_waiting);
}

enum step lookup_on_disk(struct txn *txn, step_fn *next)
{
	txn->has_tried_disk = true;
	txn->after_waiting = next;
	return txn_go(txn, cache_load(txn->request, &txn->waiter) ? await_load :
								    next);
}

/* Would its answer be of no use to others, or theirs to it? */
static bool is_private(const struct txn *txn, const struct match *match)
{
	const struct request *request = txn->request;
	const struct http_head *head = &request->head;

	if (txn->goes_alone || txn->rounds >= ROUNDS_SHARED ||
	    head->method == METHOD_HEAD || http_has(head, FIELD_AUTHORIZATION))
		return true;
	if (!match->object)
		return match->is_marked ||
		       head->present & HTTP_CACHE_CONDITIONS;
	return match->is_marked ||
	       (request->trust == TRUST_OWN &&
		!object_part(match->object, PART_SCOPE).len);
}

static enum step go_upstream(struct txn *txn, struct fetch_order *order,
			     enum forward why)
{
	struct request *request = txn->request;
	enum takeoff takeoff;

	if (cc_has(&request->cc, CC_ONLY_IF_CACHED))
		return txn_fail(txn, failure_of(FAIL_NOT_CACHED));
	if (request->trust == TRUST_UNKNOWN)
		return txn_confirm(txn, lookup);

	txn->passage.may_use_sources = !order->match.object &&
				       sources_keep_elsewhere(request);
	if (txn->passage.may_use_sources || cc_has(&request->cc, CC_NO_STORE) ||
	    txn->rounds >= ROUNDS_MAX ||
	    (request->head.method == METHOD_HEAD && !order->match.object)) {
		txn->outcome = (struct outcome){ .forward = why };
		return txn_go(txn, pass_request);
	}
	order->is_private = is_private(txn, &order->match);
	takeoff = fetch_start(order, &txn->leader, &txn->waiter);
	if (takeoff == TAKEOFF_OUTDATED)
		return STEP_NEXT;

	txn->rounds++;
	txn->outcome = (struct outcome){
		.forward = why,
		.is_collapsed = takeoff == TAKEOFF_JOINED,
	};
	return txn_go(txn,
		      takeoff == TAKEOFF_JOINED ? await_flight : await_answer);
}

/*
 * Has the origin vouched for @object in answer to a question that was put after
 * the request arrived? Then it is as good as an answer to the request's own.
 */
static bool is_vouched_for(const struct request *request,
			   const struct object *object)
{
	return object->facts.asked >= request->arrived &&
	       !object_is(object, OBJECT_AUTHORIZED) &&
	       !http_has(&request->head, FIELD_AUTHORIZATION) &&
	       (object_is(object, OBJECT_INSISTED) ||
		!http_insists(&request->cc));
}

static enum step serve_while_revalidating(struct txn *txn,
					  struct fetch_order *order)
{
	struct request *request = txn->request;

	if (request->trust == TRUST_UNKNOWN)
		return txn_confirm(txn, lookup);
	if (is_private(txn, &order->match) || cc_has(&request->cc, CC_NO_STORE))
		return go_upstream(txn, order, FWD_STALE);

	fetch_start(order, NULL, NULL);
	txn->outcome.is_hit = !txn->outcome.forward;
	return serve_stale(txn, order->record, order->match.object);
}

/* The operator's own rule holds for its clients, but not for its children. */
static bool goes_by_stamp(const struct request *request,
			  const struct object *object)
{
	if (request->rule && request->rule->immutable && !request->spread.nonce)
		return object_is_stamped(object) && object->facts.status != 200;
	return object_is_stamped(object) || realm_published(request->site);
}

static bool insists_on_origin(const struct request *request)
{
	struct http_directives cc = request->cc;

	if (request->spread.is_again)
		cc.present &= ~BIT(CC_NO_CACHE);
	return http_insists(&cc);
}

static enum step look_at_stamp(struct txn *txn, struct fetch_order *order)
{
	const struct request *request = txn->request;
	const struct object *object = order->match.object;
	struct stamp stamp = object_stamp(object);
	struct coverage coverage =
		stamped_cover(request, object, &stamp, !txn->is_counted);
	enum step step;

	txn->is_counted = true;
	if (stamped_may_be_personal(request, object)) {
		txn->goes_alone = true;
		return go_upstream(txn, order, FWD_STALE);
	}
	if ((!coverage.is_covered || insists_on_origin(request)) &&
	    !is_vouched_for(request, object))
		return go_upstream(txn, order,
				   coverage.is_covered ? FWD_REQUEST :
							 FWD_STALE);
	txn->outcome.is_hit = !txn->outcome.forward;
	txn->outcome.mechanism = mechanism_letter(coverage.mechanism);
	if (txn->outcome.is_hit)
		stat_inc(STAT_covered_hits);
	step = deliver(txn, order->record, object);
	txn->delivery.stamp.seq = stamp.seq;
	return step;
}

enum step lookup(struct txn *txn)
{
	struct request *request = txn->request;
	struct fetch_order order = {
		.request = request,
		.record = memory_find(request->key, request->hash),
	};
	const struct object *object;
	struct http_freshness freshness;
	enum http_reuse reuse;

	if (!order.record && !txn->has_tried_disk)
		return lookup_on_disk(txn, lookup);
	order.match = record_match(order.record, request);
	object = order.match.object;
	if (!object)
		return go_upstream(txn, &order,
				   order.match.sibling ? FWD_VARY_MISS :
							 FWD_URI_MISS);

	if (!txn->has_tried_disk)
		store_use(order.record);
	if (goes_by_stamp(request, object))
		return look_at_stamp(txn, &order);
	freshness = object_freshness(object, request->rule);
	reuse = http_may_reuse(&freshness, &request->cc,
			       txn->rounds ? clock_now() : request->arrived);
	if (reuse == REUSE_FRESH || is_vouched_for(request, object)) {
		txn->outcome.is_hit = !txn->outcome.forward;
		return deliver(txn, order.record, object);
	}
	if (reuse == REUSE_WHILE_REVALIDATING)
		return serve_while_revalidating(txn, &order);
	return go_upstream(txn, &order,
			   reuse == REUSE_REFUSED ? FWD_REQUEST : FWD_STALE);
}
