// SPDX-License-Identifier: GPL-2.0-or-later
/* Virtual time, chance, and the queue of what is to happen. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "world.h"

#define EVENTS_MAX 200000

struct event {
	int64_t when;
	uint64_t order;
	struct agent *agent;
	unsigned int life;
	event_fn *run;
	void *arg;
};

struct world world;

static struct event heap[EVENTS_MAX];
static size_t queued;
static uint64_t next_order;

uint64_t roll(uint64_t sides)
{
	uint64_t mixed = world.dice += 0x9e3779b97f4a7c15;

	mixed = (mixed ^ mixed >> 31) * 0xd6e8feb86659fd93;
	mixed = (mixed ^ mixed >> 32) * 0xd6e8feb86659fd93;
	return (mixed ^ mixed >> 32) % sides;
}

bool one_in(uint64_t sides)
{
	return !roll(sides);
}

int64_t clock_of(const struct agent *agent)
{
	return agent->clock_offset +
	       (int64_t)((double)world.now * agent->clock_rate);
}

unsigned int number_of(const struct agent *agent)
{
	return agent - world.agents;
}

void *world_alloc(size_t size)
{
	struct list *block = must_zalloc(sizeof(*block) + size);

	list_add_tail(block, &world.allocations);
	return block + 1;
}

static bool is_before(const struct event *a, const struct event *b)
{
	return a->when != b->when ? a->when < b->when : a->order < b->order;
}

static void push(struct event event)
{
	size_t at = queued++;

	if (queued == EVENTS_MAX)
		fail(event.agent, "a storm of messages");
	for (; at && is_before(&event, &heap[(at - 1) / 2]); at = (at - 1) / 2)
		heap[at] = heap[(at - 1) / 2];
	heap[at] = event;
}

static struct event pop(void)
{
	struct event first = heap[0], last = heap[--queued];
	size_t at = 0, child;

	while ((child = 2 * at + 1) < queued) {
		if (child + 1 < queued &&
		    is_before(&heap[child + 1], &heap[child]))
			child++;
		if (!is_before(&heap[child], &last))
			break;
		heap[at] = heap[child];
		at = child;
	}
	heap[at] = last;
	return first;
}

void schedule(struct agent *agent, int64_t when, event_fn *run, void *arg)
{
	push((struct event){ when, next_order++, agent, agent ? agent->life : 0,
			     run, arg });
}

int64_t arrival(const struct agent *from, const struct agent *to)
{
	int64_t cut_until = from->cut_until[number_of(to)];
	int64_t delay = 1 + (int64_t)roll(world.latency);

	if (!world.is_calm && one_in(200))
		delay += (int64_t)roll(world.lease);
	return (cut_until > world.now ? cut_until : world.now) + delay;
}

void run_until(int64_t end)
{
	while (queued && heap[0].when <= end) {
		struct event event = pop();
		struct agent *agent = event.agent;

		world.now = event.when;
		if (agent && agent->life != event.life)
			continue;
		if (agent && agent->paused_until > world.now) {
			event.when = agent->paused_until;
			push(event);
			continue;
		}
		event.run(agent, event.arg);
		if (agent)
			oracle_probe(agent);
	}
	world.now = end;
}

void events_clear(void)
{
	struct list *block, *next;

	queued = 0;
	for (block = world.allocations.next; block != &world.allocations;
	     block = next) {
		next = block->next;
		free(block);
	}
}

static __printf(2, 0) void say(const struct agent *agent, const char *format,
			       va_list args)
{
	printf("# %10.3f ms", (double)world.now / MS);
	if (agent)
		printf(" agent %u", number_of(agent));
	printf(": ");
	vprintf(format, args);
	printf("\n");
}

void trace(const struct agent *agent, const char *format, ...)
{
	va_list args;

	if (!world.is_traced)
		return;
	va_start(args, format);
	say(agent, format, args);
	va_end(args);
}

void fail(const struct agent *agent, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say(agent, format, args);
	va_end(args);
	printf("failed; to see it again: schedules --trace %" PRIu64 "\n",
	       world.seed);
	fflush(stdout);
	_Exit(1);
}
