// SPDX-License-Identifier: GPL-2.0
#include "peers/blocks/crew.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "cache/digester.h"
#include "store/memory.h"

/* It is the object's end, where most archives keep a checksum. */
#define SAMPLE_SIZE (16 * KIB)
#define SILENCE_MS 5000
#define STRIKES_MAX 3
#define SHARERS_AT_ONCE 4

static double seconds(void)
{
	return (double)clock_boot() / NS_PER_S;
}

static unsigned int index_of(const struct crew *crew,
			     const struct server *server)
{
	return server - crew->servers;
}

void block_free(struct block *block)
{
	if (block)
		blob_put(block->bytes);
	free(block);
}

struct http_range crew_range_of(const struct crew *crew, struct run run)
{
	struct http_range all = crew->terms.range;

	return (struct http_range){
		all.start + run.first * BLOCK_SIZE,
		MIN(all.start + run.end * BLOCK_SIZE, all.end),
	};
}

static void start_trial(struct crew *crew, struct server *server)
{
	uint64_t length = crew->terms.length;
	uint64_t size = server->role <= ROLE_MIRROR ? SAMPLE_SIZE : 1;

	server->state = SERVER_ON_TRIAL;
	lane_ask(server->lane,
		 (struct http_range){ length - MIN(size, length), length });
}

bool crew_add(struct crew *crew, enum role role, const struct destination *to,
	      struct str request)
{
	struct server *server = &crew->servers[crew->count];

	if (crew->count == PLAN_LANES)
		return false;
	crew->count++;
	server->role = role;
	server->lane = lane_new(to, request, crew->terms.length, crew->task);
	if (role != ROLE_RESERVE)
		start_trial(crew, server);
	return true;
}

static void release(struct crew *crew, struct server *server)
{
	unsigned int index = index_of(crew, server);

	stat_add(STAT_parallel_bytes_wasted, crew->plan.lanes[index].partial);
	plan_release(&crew->plan, index);
	blob_put(server->block);
	server->block = NULL;
}

static void drop_block(struct plan_slot *slot)
{
	struct block *block = slot->data;

	stat_add(STAT_parallel_bytes_wasted, block->bytes->len);
	block_free(block);
	slot->data = NULL;
}

static uint64_t count_slots(const struct plan *plan)
{
	return plan->slots ? plan->window + plan->count - plan->tail : 0;
}

static void drop_blocks_of(struct crew *crew, const struct server *server)
{
	for (uint64_t i = 0; i < count_slots(&crew->plan); i++) {
		const struct block *block = crew->plan.slots[i].data;

		if (block && block->server == index_of(crew, server))
			drop_block(&crew->plan.slots[i]);
	}
}

static void let_go(struct crew *crew, struct server *server)
{
	if (server->state == SERVER_AHEAD)
		drop_blocks_of(crew, server);
	release(crew, server);
	crew->plan.lanes[index_of(crew, server)].is_active = false;
	lane_free(server->lane);
	server->lane = NULL;
	buf_free(&server->sample);
	server->state = SERVER_GONE;
}

static void dismiss(struct crew *crew, struct server *server, enum stat_id why)
{
	stat_inc(why);
	let_go(crew, server);
	if (crew->terms.observe && why != STAT_parallel_refusals)
		crew->terms.observe(crew->terms.arg, index_of(crew, server),
				    -1);
}

/* The origin comes first, if there is one. Its sample is kept. */
static const struct server *referee(const struct crew *crew)
{
	const struct server *origin = &crew->servers[0];

	return origin->state == SERVER_TRIED ||
			       origin->state == SERVER_WORKING ?
		       origin :
		       NULL;
}

static bool is_at_work(const struct server *server)
{
	return server->state == SERVER_AHEAD || server->state == SERVER_WORKING;
}

struct server_counts crew_count(const struct crew *crew)
{
	struct server_counts counts = { .has_origin = referee(crew) };

	for (unsigned int i = 0; i < crew->count; i++) {
		const struct server *server = &crew->servers[i];

		if (server->state == SERVER_GONE)
			continue;
		counts.working += server->state == SERVER_WORKING;
		counts.ahead += server->state == SERVER_AHEAD;
		counts.mirrors += server->role == ROLE_MIRROR &&
				  is_at_work(server);
		counts.sharers += server->role == ROLE_SHARER;
		counts.doubted += server->role != ROLE_ORIGIN &&
				  server->proof != PROOF_GIVEN;
		counts.usable += server->proof != PROOF_LATER;
	}
	return counts;
}

/*
 * Sharers are put to work as they answer, so the nearest are. Mirrors don't wait
 * for the origin's sample: on a link that the origin's own response has filled,
 * a new connection's first packets are often lost.
 */
static void consider(struct crew *crew, struct server *server)
{
	const struct server *origin = referee(crew);

	if (server->role == ROLE_MIRROR && !origin) {
		if (crew->servers[0].state == SERVER_GONE)
			let_go(crew, server);
		else
			server->state = SERVER_AHEAD;
		return;
	}
	if (server->role == ROLE_MIRROR &&
	    !str_equal(buf_str(&server->sample), buf_str(&origin->sample))) {
		dismiss(crew, server, STAT_parallel_mismatches);
		return;
	}
	if (server->role == ROLE_SHARER && !crew->wants_reserve &&
	    crew_count(crew).working >= SHARERS_AT_ONCE)
		return;
	server->state = SERVER_WORKING;
}

static bool is_sound(const struct crew *crew, uint64_t index,
		     const struct blob *bytes)
{
	struct str digests = crew->terms.block_digests;
	struct digest digest;

	if (!digests.len)
		return true;
	digest = digest_of(str_make(blob_data(bytes), bytes->len));
	return !memcmp(&digest, digests.p + index * sizeof(digest),
		       sizeof(digest));
}

static bool take_block(struct crew *crew, struct server *server)
{
	uint64_t index = plan_note_block(&crew->plan, index_of(crew, server));
	struct plan_slot *slot = plan_slot(&crew->plan, index);
	struct block *block = must_alloc(sizeof(*block));
	bool is_doubted = server->proof != PROOF_GIVEN;
	struct block *held = slot ? slot->data : NULL;

	*block = (struct block){ server->block, index_of(crew, server),
				 is_doubted };
	server->block = NULL;
	server->strikes = 0;
	if (slot && !held && is_sound(crew, index, block->bytes)) {
		slot->data = block;
		return true;
	}
	stat_add(STAT_parallel_bytes_wasted, block->bytes->len);
	block_free(block);
	if (slot && !held)
		dismiss(crew, server, STAT_parallel_mismatches);
	return false;
}

static bool take_data(struct crew *crew, struct server *server, struct str data)
{
	unsigned int index = index_of(crew, server);
	const struct plan_lane *lane = &crew->plan.lanes[index];
	bool has_block = false;

	while (data.len && server->lane) {
		uint64_t first = lane->queue[0].first;
		struct http_range range =
			crew_range_of(crew, (struct run){ first, first + 1 });
		size_t size = range.end - range.start;
		size_t len = MIN(data.len, size - lane->partial);

		if (!server->block) {
			server->block = must_have(blob_new(STR(""), size));
			memory_trim();
		}
		blob_write(server->block, lane->partial, str_make(data.p, len));
		plan_note_bytes(&crew->plan, index, len, seconds());
		data = str_skip(data, len);
		if (lane->partial == size)
			has_block |= take_block(crew, server);
	}
	return has_block;
}

static void take_head(struct crew *crew, struct server *server)
{
	const struct swarm_terms *terms = &crew->terms;
	unsigned int index = index_of(crew, server);
	enum proof proof = terms->judge(terms->arg, index, &server->lane->head);

	if (proof == PROOF_NONE || proof < server->proof) {
		dismiss(crew, server, STAT_parallel_mismatches);
		return;
	}
	if (server->state != SERVER_ON_TRIAL)
		return;
	server->proof = proof;
	server->rtt = (double)(clock_boot() - server->lane->sent_at) / NS_PER_S;
	if (terms->observe)
		terms->observe(terms->arg, index, server->rtt);
}

static bool listen_to(struct crew *crew, struct server *server)
{
	static const enum stat_id reasons[] = {
		[LANE_REFUSED] = STAT_parallel_refusals,
		[LANE_MISMATCH] = STAT_parallel_mismatches,
		[LANE_FAILED] = STAT_parallel_unreachable,
	};
	bool has_block = false;
	struct str data;

	while (server->lane) {
		enum lane_event event = lane_next(server->lane, &data);

		if (event == LANE_WAIT)
			break;
		if (event == LANE_HEAD) {
			take_head(crew, server);
		} else if (event != LANE_DATA) {
			dismiss(crew, server, reasons[event]);
		} else if (is_at_work(server)) {
			has_block |= take_data(crew, server, data);
		} else {
			buf_add(&server->sample, data);
			stat_add(STAT_parallel_bytes_wasted, data.len);
			if (!server->lane->asks)
				server->state = SERVER_TRIED;
		}
	}
	return has_block;
}

/* Returns whether it has been asked for something. */
static bool direct(struct crew *crew, struct server *server)
{
	unsigned int index = index_of(crew, server);
	struct plan_lane *lane = &crew->plan.lanes[index];
	bool has_asked = false;
	struct run run;

	if (server->state == SERVER_IDLE && crew->wants_reserve) {
		start_trial(crew, server);
		return true;
	}
	if (server->state == SERVER_TRIED || server->state == SERVER_AHEAD)
		consider(crew, server);
	if (server->lane && server->lane->asks &&
	    clock_ticks() - server->lane->last_progress > SILENCE_MS)
		dismiss(crew, server, STAT_parallel_unreachable);
	if (!is_at_work(server) || !crew->plan.slots ||
	    (server->role == ROLE_ORIGIN && crew->is_origin_busy))
		return false;
	if (plan_is_outrun(&crew->plan, index)) {
		release(crew, server);
		lane_cancel(server->lane);
		if (++server->strikes == STRIKES_MAX) {
			dismiss(crew, server, STAT_parallel_unreachable);
			return false;
		}
	}
	lane->is_active = true;
	lane->is_at_back = server->proof != PROOF_GIVEN;
	lane->rtt = server->rtt;
	while (plan_choose(&crew->plan, index, seconds(), &run)) {
		plan_claim(&crew->plan, index, run, seconds());
		lane_ask(server->lane, crew_range_of(crew, run));
		has_asked = true;
	}
	return has_asked;
}

bool crew_work(struct crew *crew)
{
	bool has_block = false;

	for (unsigned int i = 0; i < crew->count; i++)
		has_block |= listen_to(crew, &crew->servers[i]);
	crew->wants_reserve |= !crew_count(crew).sharers;
	for (unsigned int i = 0; i < crew->count; i++)
		if (direct(crew, &crew->servers[i]))
			task_post(crew->task);
	return has_block;
}

void crew_free(struct crew *crew)
{
	struct plan *plan = &crew->plan;

	for (unsigned int i = 0; i < crew->count; i++)
		let_go(crew, &crew->servers[i]);
	for (uint64_t i = 0; i < count_slots(plan); i++)
		block_free(plan->slots[i].data);
	plan_free(plan);
}

bool crew_drop_doubted(struct crew *crew)
{
	struct plan *plan = &crew->plan;
	bool has_dropped = false;

	for (unsigned int i = 0; i < crew->count; i++)
		if (crew->servers[i].lane &&
		    crew->servers[i].proof != PROOF_GIVEN)
			dismiss(crew, &crew->servers[i],
				STAT_parallel_mismatches);
	for (uint64_t i = MAX(plan->head, plan->tail); i < plan->count; i++) {
		struct plan_slot *slot = plan_slot(plan, i);
		struct block *block = slot->data;

		if (!block || !block->is_doubted)
			continue;
		drop_block(slot);
		has_dropped = true;
	}
	return has_dropped;
}
