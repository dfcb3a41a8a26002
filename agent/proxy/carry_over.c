// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/stats.h"
#include "cache/fetch.h"
#include "cache/object.h"
#include "cache/reader.h"
#include "cache/stamped.h"
#include "proxy/steps.h"
#include "request/failure.h"
#include "spread/stamp.h"
#include "store/blob.h"
#include "store/memory.h"

/* A version may be replaced again before any of it has been read. */
#define TRIES_MAX 3

static void ignore_interim(UNUSED struct leader *leader,
			   UNUSED const struct http_head *head)
{
}

static enum step await_version(struct txn *txn)
{
	struct cache_state *cache = &txn->cache;
	struct blob *record = cache->leader.record;
	const struct object *object = record_next(record, NULL);

	if (cache->leader.answer == ANSWER_PENDING)
		return STEP_WAIT;
	if (cache->leader.answer != ANSWER_OBJECT ||
	    !stamped_has_body(object, &cache->delivery.carry.body))
		return txn_fail(txn, failure_of(FAIL_CHANGED));
	stat_inc(STAT_bodies_carried_over);
	reader_open(&cache->reader, txn->request, record, object);
	reader_hold(&cache->reader);
	cache->leader.record = NULL;
	blob_put(record);
	return txn_go(txn, cache->delivery.carry.next);
}

static bool may_try(struct delivery *delivery)
{
	if (delivery->carry.at != delivery->rest.start)
		delivery->carry.tries = 0;
	delivery->carry.at = delivery->rest.start;
	/* The delimiters of several ranges are made from the old record. */
	return ++delivery->carry.tries <= TRIES_MAX &&
	       delivery->ranges.count == 1;
}

enum step carry_over(struct txn *txn, step_fn *next)
{
	struct cache_state *cache = &txn->cache;
	const struct reader *reader = &cache->reader;
	struct fetch_order order = {
		.request = txn->request,
		.record = memory_find(txn->request->key, txn->request->hash),
		.sought = { reader->digest, reader->object->facts.length },
		.is_private = true,
	};

	if (!digest_is_known(&order.sought.digest))
		order.sought.digest = object_stamp(reader->object).digest;
	if (!digest_is_known(&order.sought.digest) || cache->audit.mode ||
	    !may_try(&cache->delivery))
		return txn_fail(txn, failure_of(FAIL_CHANGED));
	cache->delivery.carry.next = next;
	cache->delivery.carry.body = order.sought;
	order.match = record_match(order.record, txn->request);
	reader_close(&cache->reader);
	cache->leader.take_interim = ignore_interim;
	fetch_start(&order, &cache->leader, NULL);
	return txn_go(txn, await_version);
}
