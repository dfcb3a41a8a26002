// SPDX-License-Identifier: GPL-2.0-or-later
#include <math.h>
#include <string.h>

#include "base/alloc.h"
#include "peers/blocks/plan.h"

/* How long a rate is remembered, and the least time that one is taken over. */
#define MEMORY 1.0
#define INSTANT 0.001
/* A run lasts about this long, so that requests are few. */
#define RUN_TIME 0.2
/* The next request leaves so long before it is due at the server. */
#define LEAD_TIME 0.02
/*
 * A block is asked of a second server only if that is this many times as quick.
 * Behind a shared bottleneck a closer race would only slow both.
 */
#define OVERTAKE 2.5

void plan_init(struct plan *plan, size_t block_size, uint64_t count,
	       uint64_t window, uint64_t tail_size)
{
	*plan = (struct plan){
		.block_size = block_size,
		.count = count,
		.window = window,
		.tail = count - tail_size,
		.slots = must_zalloc((window + tail_size) *
				     sizeof(*plan->slots)),
	};
}

void plan_free(struct plan *plan)
{
	free(plan->slots);
}

/* The first block that there is no room for. */
static uint64_t limit_of(const struct plan *plan)
{
	uint64_t limit = plan->head + plan->window;

	return limit >= plan->tail ? plan->count : limit;
}

struct plan_slot *plan_slot(const struct plan *plan, uint64_t block)
{
	if (block < plan->head || block >= plan->count)
		return NULL;
	if (block >= plan->tail)
		return &plan->slots[plan->window + block - plan->tail];
	return block < limit_of(plan) ? &plan->slots[block % plan->window] :
					NULL;
}

void *plan_advance(struct plan *plan)
{
	struct plan_slot *slot = plan_slot(plan, plan->head);
	void *data = slot->data;

	*slot = (struct plan_slot){};
	plan->head++;
	return data;
}

/* For how long it has owed us bytes and sent none. */
static double silence(const struct plan_server *server, double now)
{
	return server->asks ? fmax(now - server->since, 0) : 0;
}

/* One bad moment must not keep a server out of work for good. */
static bool is_forgotten(const struct plan_server *server, double now)
{
	return !server->asks && now - server->since > MEMORY;
}

/* 0 until it has sent something, and again once it has been idle for a while. */
static double rate_of(const struct plan_server *server, double now)
{
	double kept = exp(-silence(server, now) / MEMORY);

	if (is_forgotten(server, now))
		return 0;
	return server->bytes * kept /
	       fmax(server->seconds * kept + (1 - kept) * MEMORY, INSTANT);
}

/* The bytes that it must send to finish @block, or else all it was asked for. */
static double owed(const struct plan *plan, const struct plan_server *server,
		   uint64_t block)
{
	uint64_t blocks = 0;

	for (unsigned int i = 0; i < server->asks; i++) {
		struct run run = server->queue[i];

		if (block >= run.first && block < run.end) {
			blocks += block - run.first + 1;
			break;
		}
		blocks += run.end - run.first;
	}
	return (double)(blocks * plan->block_size) - (double)server->partial;
}

/* How soon @block can be expected from those that were asked for it. */
static double due_in(const struct plan *plan, uint64_t block, double now)
{
	uint32_t askers = plan_slot(plan, block)->askers;
	double soonest = HUGE_VAL;

	for (; askers; askers &= askers - 1) {
		const struct plan_server *server =
			&plan->servers[__builtin_ctz(askers)];
		double rate = rate_of(server, now);
		double wait = 2 * silence(server, now);

		if (rate > 0)
			wait += owed(plan, server, block) / rate;
		soonest = fmin(soonest, wait);
	}
	return soonest;
}

static bool is_free(const struct plan *plan, uint64_t block)
{
	const struct plan_slot *slot = plan_slot(plan, block);

	return !slot->askers && !slot->data;
}

/* The blocks that @server may be asked for. */
static struct run reach_of(const struct plan *plan,
			   const struct plan_server *server)
{
	uint64_t first = plan->head + plan->spared;

	if (server->is_at_back)
		return (struct run){ MAX(first, plan->tail), plan->count };
	return (struct run){ first, limit_of(plan) };
}

/* What the servers that could stand in for one of them do between them. */
struct rivals {
	double rate;
	double best;
	double owed;
};

static struct rivals rivals_of(const struct plan *plan,
			       const struct plan_server *server, double now)
{
	struct rivals rivals = {};

	for (unsigned int i = 0; i < PLAN_SERVERS; i++) {
		const struct plan_server *other = &plan->servers[i];
		double rate;

		if (other == server || !other->is_active ||
		    (other->is_at_back && !server->is_at_back &&
		     plan->head < plan->tail))
			continue;
		rate = rate_of(other, now);
		rivals.rate += rate;
		rivals.best = fmax(rivals.best, rate);
		rivals.owed += owed(plan, other, UINT64_MAX);
	}
	return rivals;
}

/*
 * How many fresh blocks to give @server, when @left bytes remain to be given out.
 * Runs shrink toward the end, so that all servers finish together. A server gets
 * none if the others would have to wait for it, there or at a full window.
 */
static uint64_t run_size(const struct plan *plan,
			 const struct plan_server *server, double left,
			 double now)
{
	struct rivals rivals = rivals_of(plan, server, now);
	double block = (double)plan->block_size;
	double rate = rate_of(server, now);
	double room = left, size;

	if (rate <= 0)
		return 1;
	if (!server->is_at_back && limit_of(plan) < plan->count)
		room = fmin(left, (double)plan->window * block / 2);
	if (rate < rivals.best &&
	    (owed(plan, server, UINT64_MAX) + block) / rate >
		    (room + rivals.owed) / rivals.rate)
		return 0;
	size = fmin(rate * fmax(RUN_TIME, 2 * server->rtt), PLAN_RUN_MAX);
	size = fmin(size, room * rate / (rate + rivals.rate) / 2);
	return MAX(MIN((uint64_t)(size / block), 2 * server->last_size), 1);
}

static bool choose_fresh(const struct plan *plan,
			 const struct plan_server *server, double now,
			 struct run *run)
{
	struct run reach = reach_of(plan, server);
	uint64_t spare = plan->count - reach.end, size;

	if (server->is_at_back)
		spare = reach.first -
			MIN(reach.first, plan->head + plan->window);
	*run = (struct run){};
	for (uint64_t block = reach.first; block < reach.end; block++) {
		if (!is_free(plan, block))
			continue;
		spare++;
		if (run->end && run->end == block)
			run->end++;
		else if (!run->end || server->is_at_back)
			*run = (struct run){ block, block + 1 };
	}
	if (!run->end)
		return false;
	size = run_size(plan, server, (double)(spare * plan->block_size), now);
	size = MIN(size, run->end - run->first);
	if (server->is_at_back)
		run->first = run->end - size;
	else
		run->end = run->first + size;
	return size;
}

/* For a server with nothing else to do: the first blocks that others are slow with. */
static bool choose_again(const struct plan *plan,
			 const struct plan_server *server, double now,
			 struct run *run)
{
	struct run reach = reach_of(plan, server);
	double rate = rate_of(server, now);
	double each;

	*run = (struct run){};
	if (server->asks)
		return false;
	each = rate > 0 ? (double)plan->block_size / rate : RUN_TIME;
	for (uint64_t block = reach.first; block < reach.end; block++) {
		const struct plan_slot *slot = plan_slot(plan, block);
		uint64_t size = run->end - run->first + 1;
		double ours = server->rtt + INSTANT + (double)size * each;

		if (!slot->data && slot->askers &&
		    size * plan->block_size <= PLAN_RUN_MAX &&
		    due_in(plan, block, now) > OVERTAKE * ours)
			*run = (struct run){ block + 1 - size, block + 1 };
		else if (run->end)
			break;
	}
	return run->end;
}

bool plan_choose(const struct plan *plan, unsigned int index, double now,
		 struct run *run)
{
	const struct plan_server *server = &plan->servers[index];
	double lead = rate_of(server, now) * (1.5 * server->rtt + LEAD_TIME);

	if (!server->is_active || server->asks == PLAN_DEPTH ||
	    (server->asks && owed(plan, server, UINT64_MAX) > lead))
		return false;
	return choose_fresh(plan, server, now, run) ||
	       choose_again(plan, server, now, run);
}

static void mark(struct plan *plan, unsigned int server, struct run run,
		 bool is_asked)
{
	for (uint64_t block = run.first; block < run.end; block++) {
		struct plan_slot *slot = plan_slot(plan, block);

		if (slot && is_asked)
			slot->askers |= BIT(server);
		else if (slot)
			slot->askers &= ~BIT(server);
	}
}

void plan_claim(struct plan *plan, unsigned int index, struct run run,
		double now)
{
	struct plan_server *server = &plan->servers[index];

	assert(server->asks < PLAN_DEPTH && run.first < run.end);
	if (is_forgotten(server, now)) {
		server->bytes = 0;
		server->seconds = 0;
	}
	if (!server->asks)
		server->since = now;
	server->queue[server->asks++] = run;
	server->last_size = run.end - run.first;
	mark(plan, index, run, true);
}

void plan_note_bytes(struct plan *plan, unsigned int index, size_t len,
		     double now)
{
	struct plan_server *server = &plan->servers[index];
	double kept = exp(-silence(server, now) / MEMORY);

	server->bytes = server->bytes * kept + (double)len;
	server->seconds = server->seconds * kept + (1 - kept) * MEMORY;
	server->since = now;
	server->partial += len;
}

uint64_t plan_note_block(struct plan *plan, unsigned int index)
{
	struct plan_server *server = &plan->servers[index];
	uint64_t block = server->queue[0].first++;

	mark(plan, index, (struct run){ block, block + 1 }, false);
	server->partial = 0;
	if (server->queue[0].first == server->queue[0].end)
		memmove(server->queue, server->queue + 1,
			--server->asks * sizeof(*server->queue));
	return block;
}

void plan_release(struct plan *plan, unsigned int index)
{
	struct plan_server *server = &plan->servers[index];

	while (server->asks)
		mark(plan, index, server->queue[--server->asks], false);
	server->partial = 0;
	server->last_size = 0;
}

bool plan_is_outrun(const struct plan *plan, unsigned int index)
{
	const struct plan_server *server = &plan->servers[index];

	for (unsigned int i = 0; i < server->asks; i++) {
		struct run run = server->queue[i];

		for (; run.first < run.end; run.first++)
			if (run.first >= plan->head &&
			    !plan_slot(plan, run.first)->data)
				return false;
	}
	return server->asks;
}
