// SPDX-License-Identifier: GPL-2.0
/*
 * Requests, as agent/proxy/ handles them. They take any path, some through a
 * plain cache, to a backend whose ETag misses three changes in four.
 */
#include "world.h"

/* One hop of a request. */
struct hop {
	struct agent *agent;
	struct hop *asker; /* NULL at the client's own agent */
	unsigned int asker_life;
	unsigned int object;
	unsigned int required;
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

void web_store(struct agent *agent, unsigned int object,
	       const struct copy *copy)
{
	struct sighting sighting = { .id = world.objects[object].subject.id,
				     .stamp = copy->stamp,
				     .size = 10240 };

	agent->copies[object] = *copy;
	if (number_of(agent))
		spread_saw(agent->node, &sighting, clock_of(agent));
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
	};

	if (!hop->asker && copy->version < hop->required)
		fail(hop->agent,
		     "served version %u of %u after the wait for %u",
		     copy->version, hop->object, hop->required);
	if (!hop->asker)
		return;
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
		copy.stamp.digest.bytes[0] = copy.version % 255 + 1;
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
		accept_copy(hop, hop->old);
	} else {
		accept_copy(hop, (struct copy){ response->field.stamp,
						response->version });
	}
}

static void take_from_backend(struct agent *agent, void *arg)
{
	struct hop *hop = arg;

	spread_add_history(agent->node, subject_of(hop), &hop->old.stamp,
			   clock_of(agent));
	accept_copy(hop, hop->old);
	if (hop->is_refetch)
		network_replicate(agent, hop->object);
}

static void read_backend(struct agent *agent, void *arg)
{
	struct hop *hop = arg;

	hop->old.version = world.objects[hop->object].version;
	hop->old.stamp.mark = 1 + hop->old.version / 4;
	schedule(agent, arrival(agent, agent), take_from_backend, hop);
}

static void look_up(struct agent *agent, void *arg)
{
	struct hop *hop = arg;
	struct copy copy;

	if (!agent->node)
		return;
	copy = agent->copies[hop->object];
	if (copy.stamp.epoch && spread_cover(agent->node, subject_of(hop),
					     &copy.stamp, true, clock_of(agent))
					.is_covered) {
		world.tally.covered += agent != world.agents;
		answer(hop, &copy);
	} else if (agent == world.agents) {
		hop->old.stamp = spread_stamp(agent->node);
		schedule(agent, arrival(agent, agent), read_backend, hop);
	} else {
		hop->old = copy;
		hop->question.stamp = copy.stamp;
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
	hop->required = world.objects[object].required;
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
	first_hop(world.agents, object)->is_refetch = true;
}
