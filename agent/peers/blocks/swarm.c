// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/blocks/swarm.h"

#include <openssl/evp.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "http/head.h"
#include "http/validators.h"
#include "io/loop.h"
#include "peers/blocks/plan.h"
#include "peers/blocks/server_set.h"
#include "store/memory.h"
#include "upstream/forward.h"

/* Counts of blocks */
#define WINDOW_MIN 8
#define WINDOW_MAX 64
#define TAIL_MAX 4096
#define HASHED_PER_TURN 8
/* With less than this to come, the origin is left to finish. */
#define WORTHWHILE 4

#define TICK_MS 20
#define RESERVE_AFTER_MS 2000
/* This covers a lost SYN's first retry, and a lost segment's third. */
#define YIELD_FROM_MS 600
#define YIELD_UNTIL_MS 1600

struct swarm {
	struct server_set servers;
	struct task task;
	ev_timer tick;
	struct upstream *up;
	uint64_t window;
	uint64_t reserved;
	uint64_t at; /* in the object, of the user's next byte */
	struct block *lent;
	int64_t waiting_since;
	/* The upstream's own response is read up to here; 0 once it is closed. */
	uint64_t direct_end;
	int64_t began;
	bool is_yielding; /* it is not being read, for the origin's sample's sake */
	bool has_taken_over; /* the blocks have, or will at @direct_end */
	EVP_MD_CTX *given; /* of what the user has had; NULL if that is moot */
	EVP_MD_CTX *whole; /* of that, and of the held blocks before @hashed */
	uint64_t hashed;
};

/* Blocks that all swarms together may hold: half of the cache's memory. */
static _Atomic uint64_t reserved;

static uint64_t reserve(uint64_t least, uint64_t most)
{
	uint64_t limit = memory_limit() / 2 / BLOCK_SIZE, taken = reserved, got;

	do {
		got = MIN(most, limit - MIN(taken, limit));
		if (got < least)
			return 0;
	} while (!atomic_compare_exchange_weak(&reserved, &taken, taken + got));
	return got;
}

static uint64_t block_at(const struct swarm *swarm, uint64_t at)
{
	return (at - swarm->servers.params.range.start) / BLOCK_SIZE;
}

static uint64_t block_count(const struct swarm *swarm)
{
	return block_at(swarm, swarm->servers.params.range.end - 1) + 1;
}

static void begin_plan(struct swarm *swarm)
{
	uint64_t first = block_at(swarm, swarm->at), count = block_count(swarm);
	struct server_set *set = &swarm->servers;
	uint64_t tail = 0;

	if (swarm->given && server_set_count(set).doubted)
		tail = reserve(1, MIN(count - first, TAIL_MAX));
	swarm->reserved += tail;
	plan_init(&set->plan, BLOCK_SIZE, count, swarm->window, tail);
	set->plan.head = first;
	/* Until the blocks take over, the upstream's own response brings these. */
	set->plan.spared = swarm->window / 8;
	task_post(&swarm->task);
}

static void take_over(struct swarm *swarm)
{
	struct server_set *set = &swarm->servers;
	struct run first = { set->plan.head, set->plan.head + 1 };

	if (swarm->direct_end)
		swarm->direct_end = server_set_range_of(set, first).end;
	swarm->has_taken_over = true;
	set->plan.spared = 0;
	stat_inc(STAT_parallel_fetches);
	task_post(&swarm->task);
}

/*
 * The upstream's own response can keep its link so full that the origin's sample
 * is lost again and again. Leaving it unread for a moment lets that through.
 */
static void review_yielding(struct swarm *swarm)
{
	int64_t age = clock_ticks() - swarm->began;
	bool was_yielding = swarm->is_yielding;

	swarm->is_yielding = age >= YIELD_FROM_MS && age < YIELD_UNTIL_MS &&
			     swarm->servers.plan.slots &&
			     server_set_count(&swarm->servers).ahead;
	if (was_yielding && !swarm->is_yielding)
		task_post(swarm->up->task);
}

static void run(struct task *task)
{
	struct swarm *swarm = container_of(task, struct swarm, task);
	struct server_set *set = &swarm->servers;
	struct server_counts counts;
	bool has_block;

	if (swarm->waiting_since &&
	    clock_ticks() - swarm->waiting_since > RESERVE_AFTER_MS)
		set->wants_reserve = true;
	has_block = server_set_work(set);
	counts = server_set_count(set);
	if (has_block || (!swarm->direct_end && !counts.usable))
		task_post(swarm->up->task);
	review_yielding(swarm);
	if (swarm->has_taken_over || !counts.mirrors ||
	    block_count(swarm) - block_at(swarm, swarm->at) < WORTHWHILE)
		return;
	if (!set->plan.slots)
		begin_plan(swarm);
	/* No block of a mirror's is given out before its sample is approved. */
	if (counts.has_origin && counts.working > 1)
		take_over(swarm);
}

static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	run(&container_of(timer, struct swarm, tick)->task);
}

struct swarm *swarm_new(struct upstream *up, const struct swarm_params *params)
{
	uint64_t window = memory_limit() / 8 / BLOCK_SIZE;
	struct swarm *swarm;

	window = reserve(WINDOW_MIN, MIN(MAX(window, WINDOW_MIN), WINDOW_MAX));
	if (!window) {
		stat_inc(STAT_parallel_no_memory);
		return NULL;
	}
	swarm = must_zalloc(sizeof(*swarm));
	swarm->servers.params = *params;
	swarm->servers.task = &swarm->task;
	swarm->servers.request = up->request;
	swarm->up = up;
	swarm->began = clock_ticks();
	swarm->window = window;
	swarm->reserved = window;
	swarm->at = params->range.start;
	if (params->sha256) {
		swarm->given = must_have(EVP_MD_CTX_new());
		EVP_DigestInit(swarm->given, EVP_sha256());
	}
	task_init(&swarm->task, this_loop, run);
	task_post(&swarm->task);
	timer_init(&swarm->tick, on_tick);
	timer_start(&swarm->tick, TICK_MS);
	if (params->block_digests.len) {
		begin_plan(swarm);
		take_over(swarm);
	} else {
		swarm->direct_end = params->range.end;
		swarm->servers.is_origin_busy = true;
	}
	return swarm;
}

void swarm_free(struct swarm *swarm)
{
	if (!swarm)
		return;
	server_set_free(&swarm->servers);
	task_cancel(&swarm->task);
	timer_stop(&swarm->tick);
	block_free(swarm->lent);
	EVP_MD_CTX_free(swarm->given);
	EVP_MD_CTX_free(swarm->whole);
	reserved -= swarm->reserved;
	free(swarm);
}

bool swarm_add(struct swarm *swarm, enum server_role role,
	       const struct destination *to, struct str request)
{
	return server_set_add(&swarm->servers, role, to, request);
}

void swarm_add_origin(struct swarm *swarm, enum server_role role)
{
	const struct request *request = swarm->up->request;
	struct edits edits = {
		.skip = HTTP_CACHE_CONDITIONS | FIELD(RANGE) | FIELD(IF_RANGE) |
			FIELD(SPREAD),
		.is_for_cache = true,
	};
	DEFINE_BUF(head);

	forward_put_head(&head, request, &edits);
	swarm_add(swarm, role, &request->origin, buf_str(&head));
}

static enum upstream_event give(struct swarm *swarm, const struct str *data)
{
	if (swarm->given)
		EVP_DigestUpdate(swarm->given, data->p, data->len);
	swarm->at += data->len;
	swarm->waiting_since = 0;
	return UPSTREAM_DATA;
}

static struct block *held_block(const struct swarm *swarm, uint64_t index)
{
	const struct plan_slot *slot = plan_slot(&swarm->servers.plan, index);

	return slot ? slot->data : NULL;
}

/* Passes the blocks that the upstream's own response has brought. */
static void catch_up(struct swarm *swarm)
{
	struct plan *plan = &swarm->servers.plan;

	while (plan->slots && plan->head < block_at(swarm, swarm->at))
		block_waste(plan_advance(plan));
}

/* Closes the upstream's own response when the blocks can take over from it. */
static enum upstream_event read_direct(struct swarm *swarm, struct str *data)
{
	struct plan *plan = &swarm->servers.plan;
	enum upstream_event event = UPSTREAM_END;

	if (swarm->is_yielding)
		return UPSTREAM_WAIT;
	if (swarm->at < swarm->direct_end)
		event = upstream_read(swarm->up, data);
	if (event == UPSTREAM_DATA) {
		data->len = MIN(data->len, swarm->direct_end - swarm->at);
		give(swarm, data);
		catch_up(swarm);
		return event;
	}
	if (!swarm->has_taken_over ||
	    (event == UPSTREAM_WAIT && !held_block(swarm, plan->head)))
		return event;
	swarm->direct_end = 0;
	swarm->servers.is_origin_busy = false;
	task_post(&swarm->task);
	upstream_hang_up(swarm->up);
	return UPSTREAM_WAIT;
}

/* UPSTREAM_DATA if the rest is all there, and gives the object its digest. */
static enum upstream_event check_whole(struct swarm *swarm)
{
	const struct plan *plan = &swarm->servers.plan;
	unsigned char sum[SHA256_SIZE];

	if (!swarm->whole) {
		swarm->whole = must_have(EVP_MD_CTX_new());
		EVP_MD_CTX_copy(swarm->whole, swarm->given);
		swarm->hashed = swarm->at;
	}
	for (int i = 0; swarm->hashed < swarm->servers.params.length; i++) {
		const struct block *block =
			held_block(swarm, swarm->hashed / BLOCK_SIZE);
		size_t skip = swarm->hashed % BLOCK_SIZE;

		if (i == HASHED_PER_TURN)
			task_post(swarm->up->task);
		if (!block || i == HASHED_PER_TURN)
			return UPSTREAM_WAIT;
		EVP_DigestUpdate(swarm->whole, blob_data(block->bytes) + skip,
				 block->bytes->len - skip);
		swarm->hashed += block->bytes->len - skip;
	}
	EVP_DigestFinal(swarm->whole, sum, NULL);
	EVP_MD_CTX_free(swarm->whole);
	swarm->whole = NULL;
	if (!memcmp(sum, swarm->servers.params.sha256, sizeof(sum))) {
		EVP_MD_CTX_free(swarm->given);
		swarm->given = NULL;
		return UPSTREAM_DATA;
	}
	task_post(&swarm->task);
	if (plan->tail < plan->count &&
	    server_set_drop_doubted(&swarm->servers))
		return UPSTREAM_WAIT;
	swarm->up->has_failed_digest = true;
	return UPSTREAM_FAILED;
}

static enum upstream_event give_block(struct swarm *swarm, struct str *data)
{
	struct server_set *set = &swarm->servers;
	struct block *block = held_block(swarm, set->plan.head);
	enum upstream_event event = block ? UPSTREAM_DATA : UPSTREAM_WAIT;

	if (block && swarm->given &&
	    (block->is_doubted || set->plan.head + 1 == set->plan.count))
		event = check_whole(swarm);
	if (event == UPSTREAM_WAIT && !swarm->waiting_since)
		swarm->waiting_since = clock_ticks();
	if (event == UPSTREAM_WAIT && !server_set_count(set).usable)
		return UPSTREAM_FAILED;
	if (event != UPSTREAM_DATA)
		return event;
	swarm->lent = plan_advance(&set->plan);
	task_post(&swarm->task);
	*data = str_skip(str_make(blob_data(block->bytes), block->bytes->len),
			 (swarm->at - set->params.range.start) % BLOCK_SIZE);
	stat_add(STAT_parallel_bytes, data->len);
	return give(swarm, data);
}

enum upstream_event swarm_next(struct swarm *swarm, struct str *data)
{
	block_free(swarm->lent);
	swarm->lent = NULL;
	if (swarm->direct_end) {
		enum upstream_event event = read_direct(swarm, data);

		if (swarm->direct_end)
			return event;
	}
	*data = STR("");
	if (swarm->at == swarm->servers.params.range.end)
		return UPSTREAM_END;
	return give_block(swarm, data);
}
