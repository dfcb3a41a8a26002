// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/blocks/server_set.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/digester.h"
#include "io/loop.h"
#include "request/request.h"
#include "store/memory.h"

/* It is the object's end, where most archives keep a checksum. */
#define SAMPLE_SIZE (16 * KIB)
#define SILENCE_MS 5000
#define STRIKES_MAX 3
#define SHARERS_AT_ONCE 4

static_assert(PLAN_DEPTH <= RANGE_CONN_DEPTH, "the plan asks too far ahead");

static double seconds(void)
{
	return (double)clock_boot() / NS_PER_S;
}

static unsigned int index_of(const struct server_set *set,
			     const struct swarm_server *server)
{
	return server - set->servers;
}

void block_free(struct block *block)
{
	if (block)
		blob_put(block->bytes);
	free(block);
}

void block_waste(struct block *block)
{
	if (block)
		stat_add(STAT_parallel_bytes_wasted, block->bytes->len);
	block_free(block);
}

struct http_range server_set_range_of(const struct server_set *set,
				      struct run run)
{
	struct http_range all = set->params.range;

	return (struct http_range){
		all.start + run.first * BLOCK_SIZE,
		MIN(all.start + run.end * BLOCK_SIZE, all.end),
	};
}

static void ask_for_sample(struct server_set *set, struct swarm_server *server)
{
	uint64_t length = set->params.length;
	uint64_t size = server->role <= ROLE_MIRROR ? SAMPLE_SIZE : 1;

	server->state = SERVER_SAMPLING;
	range_conn_ask(server->conn,
		       (struct http_range){ length - MIN(size, length),
					    length });
}

bool server_set_add(struct server_set *set, enum server_role role,
		    const struct destination *to, struct str request)
{
	struct swarm_server *server = &set->servers[set->count];

	if (set->count == PLAN_SERVERS)
		return false;
	set->count++;
	server->role = role;
	server->conn =
		range_conn_new(to, request, set->params.length, set->task);
	if (role != ROLE_RESERVE)
		ask_for_sample(set, server);
	return true;
}

static void release(struct server_set *set, struct swarm_server *server)
{
	unsigned int index = index_of(set, server);

	stat_add(STAT_parallel_bytes_wasted, set->plan.servers[index].partial);
	plan_release(&set->plan, index);
	blob_put(server->block);
	server->block = NULL;
}

static void drop_block(struct plan_slot *slot)
{
	block_waste(slot->data);
	slot->data = NULL;
}

static uint64_t count_slots(const struct plan *plan)
{
	return plan->slots ? plan->window + plan->count - plan->tail : 0;
}

static void drop_blocks_of(struct server_set *set,
			   const struct swarm_server *server)
{
	for (uint64_t i = 0; i < count_slots(&set->plan); i++) {
		const struct block *block = set->plan.slots[i].data;

		if (block && block->server == index_of(set, server))
			drop_block(&set->plan.slots[i]);
	}
}

static void close_server(struct server_set *set, struct swarm_server *server)
{
	if (server->state == SERVER_AHEAD)
		drop_blocks_of(set, server);
	release(set, server);
	set->plan.servers[index_of(set, server)].is_active = false;
	range_conn_free(server->conn);
	server->conn = NULL;
	buf_free(&server->sample);
	server->state = SERVER_GONE;
}

static void drop_server(struct server_set *set, struct swarm_server *server,
			enum stat_id why)
{
	stat_inc(why);
	close_server(set, server);
	if (set->params.observe && why != STAT_parallel_refusals)
		set->params.observe(set->params.arg, index_of(set, server), -1);
}

/* The origin comes first, if there is one. Its sample is kept. */
static bool has_origin(const struct server_set *set)
{
	return set->servers[0].state == SERVER_SAMPLED ||
	       set->servers[0].state == SERVER_WORKING;
}

static bool is_at_work(const struct swarm_server *server)
{
	return server->state == SERVER_AHEAD || server->state == SERVER_WORKING;
}

struct server_counts server_set_count(const struct server_set *set)
{
	struct server_counts counts = { .has_origin = has_origin(set) };

	for (unsigned int i = 0; i < set->count; i++) {
		const struct swarm_server *server = &set->servers[i];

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
static void consider(struct server_set *set, struct swarm_server *server)
{
	const struct swarm_server *origin = &set->servers[0];

	if (server->role == ROLE_MIRROR && !has_origin(set)) {
		if (origin->state == SERVER_GONE)
			close_server(set, server);
		else
			server->state = SERVER_AHEAD;
		return;
	}
	if (server->role == ROLE_MIRROR &&
	    !str_equal(buf_str(&server->sample), buf_str(&origin->sample))) {
		drop_server(set, server, STAT_parallel_mismatches);
		return;
	}
	if (server->role == ROLE_SHARER && !set->wants_reserve &&
	    server_set_count(set).working >= SHARERS_AT_ONCE)
		return;
	server->state = SERVER_WORKING;
}

static bool is_sound(const struct server_set *set, uint64_t index,
		     const struct blob *bytes)
{
	struct str digests = set->params.block_digests;
	struct digest digest;

	if (!digests.len)
		return true;
	digest = digest_of(str_make(blob_data(bytes), bytes->len));
	return !memcmp(&digest, digests.p + index * sizeof(digest),
		       sizeof(digest));
}

static bool take_block(struct server_set *set, struct swarm_server *server)
{
	uint64_t index = plan_note_block(&set->plan, index_of(set, server));
	struct plan_slot *slot = plan_slot(&set->plan, index);
	struct block *block = must_alloc(sizeof(*block));
	struct block *held = slot ? slot->data : NULL;

	*block = (struct block){ server->block, index_of(set, server),
				 server->proof != PROOF_GIVEN };
	server->block = NULL;
	server->strikes = 0;
	if (slot && !held && is_sound(set, index, block->bytes)) {
		slot->data = block;
		return true;
	}
	block_waste(block);
	if (slot && !held)
		drop_server(set, server, STAT_parallel_mismatches);
	return false;
}

static bool take_data(struct server_set *set, struct swarm_server *server,
		      struct str data)
{
	unsigned int index = index_of(set, server);
	const struct plan_server *planned = &set->plan.servers[index];
	bool has_block = false;

	while (data.len && server->conn) {
		uint64_t first = planned->queue[0].first;
		struct http_range range = server_set_range_of(
			set, (struct run){ first, first + 1 });
		size_t size = range.end - range.start;
		size_t len = MIN(data.len, size - planned->partial);

		if (!server->block) {
			server->block = must_have(blob_new(STR(""), size));
			memory_trim();
		}
		blob_write(server->block, planned->partial,
			   str_make(data.p, len));
		plan_note_bytes(&set->plan, index, len, seconds());
		data = str_skip(data, len);
		if (planned->partial == size)
			has_block |= take_block(set, server);
	}
	return has_block;
}

static void take_head(struct server_set *set, struct swarm_server *server)
{
	const struct swarm_params *params = &set->params;
	unsigned int index = index_of(set, server);
	enum proof proof =
		params->judge(params->arg, index, &server->conn->head);

	if (proof == PROOF_NONE || proof < server->proof) {
		drop_server(set, server, STAT_parallel_mismatches);
		return;
	}
	if (server->state != SERVER_SAMPLING)
		return;
	server->proof = proof;
	server->rtt = (double)(clock_boot() - server->conn->sent_at) / NS_PER_S;
	if (params->observe)
		params->observe(params->arg, index, server->rtt);
}

static bool read_from(struct server_set *set, struct swarm_server *server)
{
	static const enum stat_id reasons[] = {
		[RANGE_REFUSED] = STAT_parallel_refusals,
		[RANGE_MISMATCH] = STAT_parallel_mismatches,
		[RANGE_FAILED] = STAT_parallel_unreachable,
	};
	bool has_block = false;
	struct str data;

	while (server->conn) {
		enum range_event event = range_conn_next(server->conn, &data);

		if (event == RANGE_WAIT)
			break;
		if (event == RANGE_DATA)
			request_count_fetched(set->request, data.len);
		if (event == RANGE_HEAD) {
			take_head(set, server);
		} else if (event != RANGE_DATA) {
			drop_server(set, server, reasons[event]);
		} else if (is_at_work(server)) {
			has_block |= take_data(set, server, data);
		} else {
			buf_add(&server->sample, data);
			stat_add(STAT_parallel_bytes_wasted, data.len);
			if (!server->conn->asks)
				server->state = SERVER_SAMPLED;
		}
	}
	return has_block;
}

/* Returns whether it has been asked for something. */
static bool assign_work(struct server_set *set, struct swarm_server *server)
{
	unsigned int index = index_of(set, server);
	struct plan_server *planned = &set->plan.servers[index];
	bool has_asked = false;
	struct run run;

	if (server->state == SERVER_IDLE && set->wants_reserve) {
		ask_for_sample(set, server);
		return true;
	}
	if (server->state == SERVER_SAMPLED || server->state == SERVER_AHEAD)
		consider(set, server);
	if (server->conn && server->conn->asks &&
	    clock_ticks() - server->conn->last_progress > SILENCE_MS)
		drop_server(set, server, STAT_parallel_unreachable);
	if (!is_at_work(server) || !set->plan.slots ||
	    (server->role == ROLE_ORIGIN && set->is_origin_busy))
		return false;
	if (plan_is_outrun(&set->plan, index)) {
		release(set, server);
		range_conn_cancel(server->conn);
		if (++server->strikes == STRIKES_MAX) {
			drop_server(set, server, STAT_parallel_unreachable);
			return false;
		}
	}
	planned->is_active = true;
	planned->is_at_back = server->proof != PROOF_GIVEN;
	planned->rtt = server->rtt;
	while (plan_choose(&set->plan, index, seconds(), &run)) {
		plan_claim(&set->plan, index, run, seconds());
		range_conn_ask(server->conn, server_set_range_of(set, run));
		has_asked = true;
	}
	return has_asked;
}

bool server_set_work(struct server_set *set)
{
	bool has_block = false;

	for (unsigned int i = 0; i < set->count; i++)
		has_block |= read_from(set, &set->servers[i]);
	set->wants_reserve |= !server_set_count(set).sharers;
	for (unsigned int i = 0; i < set->count; i++)
		if (assign_work(set, &set->servers[i]))
			task_post(set->task);
	return has_block;
}

void server_set_free(struct server_set *set)
{
	struct plan *plan = &set->plan;

	for (unsigned int i = 0; i < set->count; i++)
		close_server(set, &set->servers[i]);
	for (uint64_t i = 0; i < count_slots(plan); i++)
		block_free(plan->slots[i].data);
	plan_free(plan);
}

bool server_set_drop_doubted(struct server_set *set)
{
	struct plan *plan = &set->plan;
	bool has_dropped = false;

	for (unsigned int i = 0; i < set->count; i++)
		if (set->servers[i].conn &&
		    set->servers[i].proof != PROOF_GIVEN)
			drop_server(set, &set->servers[i],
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
