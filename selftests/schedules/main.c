// SPDX-License-Identifier: GPL-2.0-or-later
/* Runs seeded schedules of faults against the consistency protocol. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "world.h"

#define STORM_LEASES 12
/* Long enough to give up on a connection that never got its welcome. */
#define CALM (9000 * MS)

static void request_at_random(UNUSED struct agent *nobody, UNUSED void *arg)
{
	struct agent *agent = &world.agents[roll(world.count)];

	if (agent->node)
		web_request(agent, roll(OBJECTS));
	schedule(NULL, world.now + (int64_t)roll(world.lease / 12),
		 request_at_random, NULL);
}

static void publish_at_random(UNUSED struct agent *nobody, void *arg)
{
	const int64_t *gap = arg;

	if (world.is_calm)
		return;
	if (world.agents->node && world.agents->paused_until <= world.now)
		oracle_publish();
	schedule(NULL, world.now + (int64_t)roll(2 * *gap), publish_at_random,
		 arg);
}

static void choose_lifetime(struct object *object)
{
	unsigned int kind = roll(8);

	object->is_static = kind == 1;
	if (kind > 1)
		object->lifetime = kind == 2 ? 1 + roll(3) : 3600;
}

static void make_objects(void)
{
	static const char *const paths[] = { "/a/0", "/a/1", "/b/2", "/b/3" };

	for (unsigned int i = 0; i < OBJECTS; i++) {
		choose_lifetime(&world.objects[i]);
		world.objects[i].subject = (struct subject){
			.id = spread_id(str_from(paths[i])),
			.path = str_from(paths[i]),
			.tags = i % 2 ? STR("x\0all\0") : STR("y\0all\0"),
		};
	}
}

static void make_agent(struct agent *agent)
{
	unsigned int number = number_of(agent);

	agent->setup = (struct spread_setup){
		.ops = &network_ops,
		.mechanism = one_in(3) ? roll(4) : MECHANISM_INVALIDATE,
		.reopen = world.lease / 4 + (int64_t)roll(2 * world.lease),
		.salt = roll(UINT64_MAX),
		.limit = one_in(4) ? 3 + roll(12) : 1000,
	};
	if (number)
		agent->route = one_in(2) ? number - 1 : roll(number);
	/* Any two clocks are within 0.9% of each other. */
	agent->clock_rate = 0.9955 + 0.0045 * (double)roll(3);
	agent->clock_offset = 1 + (int64_t)roll(1000000 * MS);
	agent->has_plain_cache = one_in(4);
	agent_start(agent, NULL);
}

static void request_everything(void)
{
	for (unsigned int i = 0; i < world.count * OBJECTS; i++)
		web_request(&world.agents[i / OBJECTS], i % OBJECTS);
	run_until(world.now + 2 * world.lease);
}

/* When the faults are over, every agent must come to be covered again. */
static void check_recovery(void)
{
	world.is_calm = true;
	for (unsigned int i = 0; i < world.count; i++) {
		struct agent *agent = &world.agents[i];

		if (i && agent->route >= i)
			agent->route = i - 1;
		agent->setup.mechanism = MECHANISM_INVALIDATE;
	}
	run_until(world.now + CALM);
	request_everything();
	request_everything();
	for (unsigned int i = 0; i < world.count; i++) {
		if (world.agents[i].setup.limit < 1000)
			return;
	}
	for (unsigned int i = 0; i < world.count * OBJECTS; i++) {
		struct agent *agent = &world.agents[i / OBJECTS];
		struct stamp stamp = spread_stamp(world.agents->node);

		if (is_coverable(&world.objects[i % OBJECTS]) &&
		    !spread_cover(agent->node,
				  &world.objects[i % OBJECTS].subject, &stamp,
				  false, clock_of(agent))
			     .is_covered)
			fail(agent, "never got object %u covered again",
			     i % OBJECTS);
	}
}

static void run_schedule(uint64_t seed, bool is_traced)
{
	int64_t fault_gap, change_gap;

	world = (struct world){ .seed = seed,
				.dice = seed * 0x2545f4914f6cdd1d,
				.is_traced = is_traced,
				.tally = world.tally };
	list_init(&world.allocations);
	world.lease = (400 + (int64_t)roll(600)) * MS;
	world.latency = world.lease >> (5 + roll(8));
	world.count = 3 + roll(AGENTS_MAX - 2);
	world.cast_loss = one_in(2) ? 0 : 1 + roll(9);
	fault_gap = world.lease >> roll(5);
	change_gap = world.lease >> roll(4);
	make_objects();
	for (unsigned int i = 0; i < world.count; i++)
		make_agent(&world.agents[i]);
	request_at_random(NULL, NULL);
	publish_at_random(NULL, &change_gap);
	schedule(NULL, world.lease, faults_inject, &fault_gap);
	run_until(STORM_LEASES * world.lease);
	check_recovery();
	for (unsigned int i = 0; i < world.count; i++) {
		if (world.agents[i].node)
			spread_free(world.agents[i].node);
	}
	oracle_forget_waits();
	network_clear();
	events_clear();
}

static bool read_number(const char *text, uint64_t *number)
{
	return str_to_number(str_from(text), number);
}

int main(int argc, char **argv)
{
	const struct tally *tally = &world.tally;
	bool is_traced = argc == 3 && !strcmp(argv[1], "--trace");
	uint64_t first, count = 1;

	if (argc != 3 || !read_number(argv[is_traced ? 2 : 1], &first) ||
	    (!is_traced && !read_number(argv[2], &count))) {
		fputs("usage: schedules FIRST-SEED COUNT | --trace SEED\n",
		      stderr);
		return 2;
	}
	for (uint64_t i = 0; i < count; i++)
		run_schedule(first + i, is_traced);
	free_lists_flush();
	printf("schedules=%" PRIu64 " faults=%" PRIu64 " requests=%" PRIu64
	       " covered=%" PRIu64 " not_modified=%" PRIu64
	       " asked_again=%" PRIu64 " replicas=%" PRIu64 " waits=%" PRIu64
	       " long_waits=%" PRIu64 " goodbyes=%" PRIu64 " casts=%" PRIu64
	       " static_hits=%" PRIu64 " expired=%" PRIu64 "\n",
	       count, tally->faults, tally->requests, tally->covered,
	       tally->not_modified, tally->asked_again, tally->replicas,
	       tally->waits, tally->long_waits, tally->goodbyes, tally->casts,
	       tally->static_hits, tally->expired);
	return 0;
}
