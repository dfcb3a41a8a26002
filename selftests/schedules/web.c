// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Requests, as agent/proxy/ handles them. They take any path, some through a
 * plain cache, to a backend whose ETag misses three changes in four. Every
 * request is anonymous, and every agent knows a copy's age exactly.
 */
#include "world.h"

#define ANYONE 1

/* One hop of a request. */
struct hop {
	struct agent *agent;
	struct hop *asker; /* NULL at the client's own agent */
	unsigned int asker_life;
	unsigned int object;
	int64_t began;
	unsigned int required;
	bool is_own; /* the publisher asks, as a stranger */
	bool is_refetch;
	struct spread_field request; /* as it came */
	const struct response *plain; /* a plain cache's, being revalidated */
	struct spread_field question; /* as it goes on */
	struct copy old;
	struct response response;
};

static void ask(struct hop *hop);
static void take_response(struct agent *agent, void *arg);

static struct subject *subject_of(const struct hop *hop)
{
	return &world.objects[hop->object].subject;
}

static bool was_public(unsigned int object, const struct copy *copy)
{
	return http_was_public(
		&(struct http_freshness){
			.lifetime = world.objects[object].lifetime },
		copy->stamp.is_static);
}

void web_store(struct agent *agent, unsigned int object,
	       const struct copy *copy)
{
	struct spread_sample sample = { .id = world.objects[object].subject.id,
					.stamp = copy->stamp,
					.size = 10240 };

	agent->copies[object] = *copy;
	if (number_of(agent) && was_public(object, copy))
		spread_observe(agent->node, &sample, clock_of(agent));
}

static void respond(struct hop *hop, struct response response)
{
	struct hop *asker = hop->asker;

	asker->response = response;
	if (asker->agent->life == hop->asker_life)
		schedule(asker->agent, arrival(hop->agent, asker->agent),
			 take_response, asker);
}

/* It keeps what it passes on, and freshens its own copy from any 304. */
static struct response through_plain_cache(struct hop *hop,
					   struct response response)
{
	struct response *kept = &hop->asker->agent->plain[hop->object];

	if (response.status == 304 && hop->plain) {
		response.status = 200;
		response.version = hop->plain->version;
	}
	if (response.status == 200)
		*kept = response;
	return response;
}

static void answer(struct hop *hop, const struct copy *copy)
{
	struct response response = {
		.field = { copy->stamp, .nonce = hop->request.nonce },
		.status = 200,
		.version = copy->version,
		.date = copy->date,
	};

	if (!hop->asker) {
		oracle_check_answer(hop->agent, &world.objects[hop->object],
				    copy, hop->began, hop->required);
		return;
	}
	if (stamp_vouches_for(&copy->stamp, &hop->request.stamp)) {
		response.status = 304;
		response.field.is_same = true;
	}
	response.field.stamp.digest = (struct digest){};
	respond(hop, through_plain_cache(hop, response));
}

static void accept_copy(struct hop *hop, struct copy copy)
{
	if (!one_in(3))
		memcpy(copy.stamp.digest.bytes,
		       &(unsigned int){ copy.version + 1 },
		       sizeof(unsigned int));
	web_store(hop->agent, hop->object, &copy);
	answer(hop, &copy);
}

static void take_response(UNUSED struct agent *agent, void *arg)
{
	struct hop *hop = arg;
	const struct response *response = &hop->response;

	if (!spread_field_answers(&response->field, hop->question.nonce,
				  response->status)) {
		world.tally.asked_again++;
		hop->question.is_again = true;
		ask(hop);
	} else if (response->status == 304) {
		world.tally.not_modified++;
		stamp_renew(&hop->old.stamp, &response->field.stamp);
		hop->old.date = response->date;
		accept_copy(hop, hop->old);
	} else {
		accept_copy(hop,
			    (struct copy){ response->field.stamp,
					   response->version, response->date });
	}
}

static void read_backend(struct agent *agent, void *arg);

static void ask_backend(struct hop *hop)
{
	hop->old.stamp = spread_stamp(hop->agent->node);
	schedule(hop->agent, arrival(hop->agent, hop->agent), read_backend,
		 hop);
}

/* Its answer goes to nobody, and is stored whatever has happened meanwhile. */
static void probe(const struct hop *visit)
{
	struct hop *hop = world_alloc(sizeof(*hop));

	*hop = (struct hop){ .agent = visit->agent,
			     .object = visit->object,
			     .is_own = true };
	ask_backend(hop);
}

static void take_from_backend(struct agent *agent, void *arg)
{
	struct hop *hop = arg;
	const struct object *object = &world.objects[hop->object];

	spread_add_history(agent->node, subject_of(hop), &hop->old.stamp,
			   clock_of(agent));
	hop->old.stamp.is_static = object->is_static && hop->is_own;
	hop->old.stamp.is_dynamic = !is_coverable(object);
	accept_copy(hop, hop->old);
	if (object->is_static && !hop->is_own)
		probe(hop);
	if (hop->is_refetch && was_public(hop->object, &hop->old))
		network_replicate(agent, hop->object);
}

static void read_backend(struct agent *agent, void *arg)
{
	struct hop *hop = arg;
	struct object *object = &world.objects[hop->object];

	if (!is_coverable(object) && one_in(2))
		object->version++;
	hop->old.version = object->version;
	hop->old.date = world.now;
	hop->old.stamp.mark = 1 + hop->old.version / 4;
	schedule(agent, arrival(agent, agent), take_from_backend, hop);
}

/* Coverage is given even for what is not public, so that only this refuses it. */
static enum reuse decide(const struct hop *hop, struct copy *copy)
{
	struct reuse_case c = {
		.freshness = { .born = copy->date,
			       .lifetime = world.objects[hop->object].lifetime,
			       .while_revalidating = 3600 },
		.fetcher = ANYONE,
		.sender = ANYONE,
		.is_published = true,
		.is_static = copy->stamp.is_static,
		.is_reachable = true,
	};

	if (!copy->stamp.epoch)
		return REUSE_REMOVED;
	c.is_covered = spread_cover(hop->agent->node, subject_of(hop),
				    &copy->stamp, true, clock_of(hop->agent))
			       .is_covered;
	return http_decide_reuse(&c, world.now);
}

static void look_up(struct agent *agent, void *arg)
{
	struct hop *hop = arg;
	enum reuse reuse;
	struct copy copy;

	if (!agent->node)
		return;
	copy = agent->copies[hop->object];
	reuse = decide(hop, &copy);
	world.tally.expired += reuse == REUSE_EXPIRED;
	if (reuse_is_allowed(reuse)) {
		world.tally.covered += agent != world.agents;
		world.tally.static_hits += copy.stamp.is_static;
		answer(hop, &copy);
	} else if (agent == world.agents) {
		ask_backend(hop);
	} else {
		hop->old = agent->copies[hop->object];
		hop->question.stamp = hop->old.stamp;
		ask(hop);
	}
}

static void ask(struct hop *hop)
{
	struct agent *agent = hop->agent;
	const struct response *kept = &agent->plain[hop->object];
	bool takes_route = agent->route < number_of(agent) && !one_in(4);
	struct hop *next = world_alloc(sizeof(*next));

	hop->question.nonce = 1 + roll(UINT64_MAX);
	*next = (struct hop){
		.agent = &world.agents[takes_route ? agent->route :
						     roll(number_of(agent))],
		.asker = hop,
		.asker_life = agent->life,
		.object = hop->object,
		.request = hop->question,
	};
	if (agent->has_plain_cache && kept->status && !hop->question.is_again) {
		struct response *plain = world_alloc(sizeof(*plain));

		*plain = *kept;
		next->plain = plain;
		if (one_in(2)) {
			respond(next, *plain);
			return;
		}
	}
	schedule(next->agent, arrival(agent, next->agent), look_up, next);
}

static struct hop *first_hop(struct agent *agent, unsigned int object)
{
	struct hop *hop = world_alloc(sizeof(*hop));

	hop->agent = agent;
	hop->object = object;
	hop->began = world.now;
	hop->required = is_coverable(&world.objects[object]) ?
				world.objects[object].required :
				world.objects[object].version;
	schedule(agent, world.now, look_up, hop);
	return hop;
}

void web_request(struct agent *agent, unsigned int object)
{
	world.tally.requests++;
	first_hop(agent, object);
}

void web_refetch(unsigned int object)
{
	struct hop *hop = first_hop(world.agents, object);

	hop->is_own = true;
	hop->is_refetch = true;
}
