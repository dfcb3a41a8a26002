// SPDX-License-Identifier: GPL-2.0-or-later
/* Agents' lives, and what goes wrong in them. */
#include "world.h"

static int64_t a_while(void)
{
	return 1 + (int64_t)roll(one_in(2) ? world.lease / 4 : 2 * world.lease);
}

static void restart(UNUSED struct agent *nobody, void *arg)
{
	agent_start(arg, NULL);
}

/* Its copies may survive, as on a disk. */
static void crash(struct agent *agent)
{
	trace(agent, "is gone");
	network_abandon(agent);
	spread_free(agent->node);
	agent->node = NULL;
	agent->life++;
	if (one_in(2))
		memset(agent->copies, 0, sizeof(agent->copies));
	if (agent == world.agents)
		oracle_forget_waits();
	schedule(NULL, world.now + a_while(), restart, agent);
}

static void tick(struct agent *agent, UNUSED void *arg)
{
	spread_tick(agent->node, clock_of(agent));
	if (agent == world.agents)
		oracle_check_waits();
	if (agent->is_leaving && spread_has_left(agent->node))
		crash(agent);
	else
		schedule(agent,
			 world.now + 1 + (int64_t)roll(SPREAD_TICK_MS * MS),
			 tick, NULL);
}

void agent_start(struct agent *agent, UNUSED void *arg)
{
	const struct spread_setup *setup = &agent->setup;

	if (setup->used || setup->tickets || setup->acks || setup->children ||
	    setup->slots || setup->volume_tables)
		fail(agent, "left its accounts unsettled");
	trace(agent, "starts");
	agent->life++;
	agent->paused_until = 0;
	agent->is_leaving = false;
	agent->node = spread_new(&agent->setup, agent, 1 + roll(UINT64_MAX),
				 clock_of(agent));
	if (agent == world.agents)
		spread_make_root(agent->node, world.lease, world.lease);
	schedule(agent, world.now, tick, NULL);
}

static void leave(struct agent *agent, UNUSED void *arg)
{
	trace(agent, "leaves");
	agent->is_leaving = true;
	spread_leave(agent->node, clock_of(agent));
}

static void evict(struct agent *agent, UNUSED void *arg)
{
	unsigned int object = roll(OBJECTS);

	agent->copies[object] = (struct copy){};
	spread_evicted(agent->node, world.objects[object].subject.id,
		       clock_of(agent));
}

static void partition(struct agent *agent)
{
	struct agent *other =
		&world.agents[one_in(3) ? roll(world.count) : agent->route];
	int64_t until = world.now + a_while();
	unsigned int ways = 1 + roll(3);

	trace(agent, "is cut from %u (%u) for %d ms", number_of(other), ways,
	      (int)((until - world.now) / MS));
	if (ways & 1)
		agent->cut_until[number_of(other)] = until;
	if (ways & 2)
		other->cut_until[number_of(agent)] = until;
}

/* Now and then it makes a loop. */
static void reroute(struct agent *agent)
{
	if (agent == world.agents)
		return;
	agent->route = roll(one_in(6) ? world.count : number_of(agent));
	trace(agent, "routes through %u", agent->route);
}

static void strike(struct agent *agent)
{
	unsigned int kind = roll(20);

	world.tally.faults++;
	if (one_in(8))
		agent->blackout_until = world.now + a_while();
	if (kind < 4)
		partition(agent);
	else if (kind < 6)
		network_break();
	else if (kind < 11)
		reroute(agent);
	else if (kind < 17)
		schedule(agent, world.now, evict, NULL);
	else if (kind == 17 && agent->paused_until < world.now)
		agent->paused_until = world.now + a_while();
	else if (kind <= 18)
		schedule(agent, world.now, leave, NULL);
	else
		crash(agent);
}

/* @arg points at the mean time between faults. */
void faults_inject(UNUSED struct agent *nobody, void *arg)
{
	struct agent *agent = &world.agents[roll(world.count)];
	const int64_t *gap = arg;

	if (world.is_calm)
		return;
	if (agent->node)
		strike(agent);
	schedule(NULL, world.now + (int64_t)roll(2 * *gap), faults_inject, arg);
}
