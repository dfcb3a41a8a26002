// SPDX-License-Identifier: GPL-2.0-or-later
/* Changes the objects, and holds the agents to the guarantee. */
#include <inttypes.h>

#include "world.h"

struct wait {
	struct list link;
	int64_t began;
	struct stamp before;
	unsigned int versions[OBJECTS]; /* 0 for those that it is not about */
};

static struct list waits = { &waits, &waits };

static bool is_covered(struct agent *agent, const struct object *object,
		       struct stamp *stamp)
{
	return stamp->epoch && spread_cover(agent->node, &object->subject,
					    stamp, false, clock_of(agent))
				       .is_covered;
}

static void probe(struct agent *agent, const struct object *object)
{
	struct stamp stamp = object->before_wait;
	struct copy held = agent->copies[object - world.objects];

	if (is_covered(agent, object, &stamp))
		fail(agent, "would serve %.4s from before change %" PRIu64,
		     object->subject.path.p, object->before_wait.seq + 1);
	stamp = object->before_change;
	if (is_covered(agent, object, &stamp) &&
	    stamp.seq > object->before_change.seq)
		fail(agent, "would stamp %.4s past change %" PRIu64,
		     object->subject.path.p, object->before_change.seq + 1);
	if (held.version < object->required && is_coverable(object) &&
	    is_covered(agent, object, &held.stamp))
		fail(agent, "would serve its old copy of %.4s",
		     object->subject.path.p);
}

void oracle_probe(struct agent *agent)
{
	for (unsigned int i = 0; agent->node && i < OBJECTS; i++)
		probe(agent, &world.objects[i]);
}

void oracle_check_answer(const struct agent *agent, const struct object *object,
			 const struct copy *copy, int64_t began,
			 unsigned int required)
{
	if (copy->version < required)
		fail(agent, "served version %u of %.4s when %u was due",
		     copy->version, object->subject.path.p, required);
	if (!object->is_static &&
	    began > copy->date + object->lifetime * (1000 * MS))
		fail(agent, "served %.4s past its lifetime of %u s",
		     object->subject.path.p, object->lifetime);
}

static void probe_all(UNUSED struct agent *nobody, UNUSED void *arg)
{
	for (unsigned int i = 0; i < world.count; i++)
		oracle_probe(&world.agents[i]);
}

void oracle_settled(void *waiter)
{
	struct wait *wait = waiter;

	trace(world.agents, "the wait for %" PRIu64 " returns",
	      wait->before.seq + 1);
	list_del(&wait->link);
	world.tally.waits++;
	world.tally.long_waits += world.now - wait->began > world.lease / 4;
	for (unsigned int i = 0; i < OBJECTS; i++) {
		struct object *object = &world.objects[i];

		if (wait->versions[i] <= object->required)
			continue;
		object->required = wait->versions[i];
		object->before_wait = wait->before;
	}
	schedule(NULL, world.now, probe_all, NULL);
}

static void change(struct wait *wait, unsigned int object)
{
	wait->versions[object] = ++world.objects[object].version;
	world.objects[object].before_change = wait->before;
}

void oracle_publish(void)
{
	struct agent *publisher = world.agents;
	unsigned int object = roll(OBJECTS), kind = roll(8);
	const struct subject *subject = &world.objects[object].subject;
	struct wait *wait = world_alloc(sizeof(*wait));
	struct volume volume;

	wait->began = world.now;
	wait->before = spread_stamp(publisher->node);
	list_add_tail(&wait->link, &waits);
	trace(publisher, "change %" PRIu64 " of kind %u to %04" PRIx64,
	      wait->before.seq + 1, kind, subject->id & 0xffff);
	change(wait, object);
	if (kind > 1) {
		spread_publish(publisher->node, subject->id, wait,
			       clock_of(publisher));
		web_refetch(object);
		return;
	}
	/* Objects 0 and 1 share a prefix, and 0 and 2 a tag. */
	change(wait, object ^ (kind ? 1 : 2));
	volume = kind ? volume_of_prefix(str_make(subject->path.p, 3)) :
			volume_of_tag(str_make(subject->tags.p, 1));
	spread_publish_volume(publisher->node, volume, wait,
			      clock_of(publisher));
}

void oracle_check_waits(void)
{
	int64_t margin = world.lease / 100 + SPREAD_TICK_MS * MS;
	struct wait *oldest = container_of(waits.next, struct wait, link);

	if (!list_empty(&waits) &&
	    world.now > oldest->began + world.lease + margin &&
	    world.now > world.agents->paused_until + margin)
		fail(world.agents, "the wait for %" PRIu64 " is overdue",
		     oldest->before.seq + 1);
}

void oracle_forget_waits(void)
{
	list_init(&waits);
}
