// SPDX-License-Identifier: GPL-2.0-or-later
#include <xxhash.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/fetch.h"
#include "cache/object.h"
#include "http/validators.h"
#include "io/loop.h"
#include "peers/cluster/cluster.h"
#include "proxy/reply.h"
#include "proxy/steps.h"
#include "request/job.h"
#include "request/published.h"
#include "request/route.h"
#include "store/memory.h"
#include "upstream/upstream.h"

#define MARKS (1U << 20)
#define ORDERS_MAX 64 /* under way on one worker */
/* What a copy costs beside its body. */
#define COPY_OVERHEAD 1024

/* Those of a client's fields that are about its own copy, or its way here. */
static const uint64_t unordered_fields =
	HTTP_CACHE_CONDITIONS | FIELD(HOST) | FIELD(RANGE) | FIELD(IF_RANGE) |
	FIELD(CACHE_CONTROL) | FIELD(PRAGMA) | FIELD(SPREAD) | FIELD(VIA) |
	FIELD(COOKIE) | FIELD(AUTHORIZATION) | FIELD(CONTENT_LENGTH) |
	FIELD(X_FORWARDED_FOR);

struct order {
	struct task task;
	struct job job;
	struct upstream *up;
};

/* The bodies that need no more thought in this generation. Hits only read it. */
static _Atomic uint32_t marks[MARKS];
static _Atomic int64_t busy_until;
static __thread unsigned int orders;

static void end_order(struct job *job, UNUSED bool is_forced)
{
	struct order *order = container_of(job, struct order, job);

	upstream_free(order->up);
	task_cancel(&order->task);
	job_remove(job);
	orders--;
	free(order);
}

static void run_order(struct task *task)
{
	struct order *order = container_of(task, struct order, task);
	enum upstream_event event;
	struct str data;

	do
		event = upstream_next(order->up, &data);
	while (event < UPSTREAM_END && event != UPSTREAM_WAIT);
	if (event != UPSTREAM_WAIT)
		end_order(&order->job, true);
}

static void send_order(const struct request *hit)
{
	struct origin_server server = request_server(hit);
	struct request *request;
	DEFINE_BUF(fields);
	struct order *order;

	http_put_fields(&fields, &hit->head, unordered_fields);
	request = request_make(&server, STR("GET"), key_origin(hit->url),
			       key_path(hit->url), buf_str(&fields));
	if (!request)
		return;
	request->tag = FOR_ORDER;
	order = must_alloc(sizeof(*order));
	job_add(&order->job, end_order);
	task_init(&order->task, this_loop, run_order);
	order->up = upstream_start(request,
				   &(struct edits){ .may_use_sources = true },
				   &order->task);
	task_post(&order->task);
	request_put(request);
	orders++;
	stat_inc(STAT_cluster_copies_ordered);
}

/* Copies may run a second ahead of the rate, and a large one into debt. */
static bool spend(uint64_t length, uint64_t rate)
{
	double cost = (double)(length + COPY_OVERHEAD) / (double)rate;
	int64_t now = clock_boot(), until = busy_until;

	return until < now + NS_PER_S &&
	       atomic_compare_exchange_strong(
		       &busy_until, &until,
		       MAX(until, now) + (int64_t)(MIN(cost, 3600) * NS_PER_S));
}

void copies_consider(struct request *request, const struct object *object)
{
	uint64_t rate = proxy.live->cluster.copy_rate;
	uint64_t mark = XXH3_64bits_withSeed(&object->facts.id,
					     sizeof(object->facts.id),
					     members_generation());
	_Atomic uint32_t *slot = &marks[mark % MARKS];
	struct member best[2];

	if (atomic_load_explicit(slot, memory_order_relaxed) == mark >> 32 ||
	    !rate || request->tag > FOR_MEMBER || request->is_by_digest ||
	    object_is(object, OBJECT_PENDING) || published_here(request->site))
		return;
	if (members_rank(request, best, 2) == 2 && best[0].is_self) {
		if (orders == ORDERS_MAX ||
		    !spend(object->facts.length, rate)) {
			stat_inc(STAT_cluster_copies_deferred);
			return;
		}
		send_order(request);
	}
	atomic_store_explicit(slot, mark >> 32, memory_order_relaxed);
}

/* What is here already is validated, which also keeps it from eviction. */
enum step copies_take_order(struct txn *txn)
{
	struct request *request = txn->request;
	struct fetch_order order = {
		.request = request,
		.record = memory_find(request->key, request->hash),
	};

	if (!order.record && !txn->cache.has_tried_disk)
		return lookup_on_disk(txn, copies_take_order);
	order.match = record_match(order.record, request);
	if (fetch_start(&order, NULL, NULL) == LOCK_ACQUIRED)
		stat_inc(STAT_cluster_copies_taken);
	reply_own(txn, NULL, STR(""));
	return STEP_DONE;
}
