// SPDX-License-Identifier: GPL-2.0-or-later
#include "load.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/text.h"
#include "dice.h"

bool events_add(struct events *events, struct event event)
{
	if (events->count == EVENTS_MAX)
		return text_fail(
			false, "at most %d requests or updates can be replayed",
			EVENTS_MAX);
	if (events->count == events->room) {
		events->room = events->room ? 2 * events->room : 1024;
		events->items = must(reallocarray(events->items, events->room,
						  sizeof(event)));
	}
	events->items[events->count++] = event;
	return true;
}

static void merge(struct event *to, const struct event *from, size_t middle,
		  size_t end)
{
	size_t left = 0, right = middle;

	for (size_t at = 0; at < end; at++) {
		bool takes_right =
			right < end &&
			(left == middle || from[right].us < from[left].us);

		to[at] = from[takes_right ? right++ : left++];
	}
}

static size_t run_end(const struct events *events, size_t at)
{
	if (at == events->count)
		return at;
	while (++at < events->count &&
	       events->items[at - 1].us <= events->items[at].us)
		;
	return at;
}

/* It merges the runs that there are, so a log that is in order costs one pass. */
void events_sort(struct events *events)
{
	struct event *spare = NULL, *old;

	while (run_end(events, 0) < events->count) {
		if (!spare)
			spare = must(calloc(events->room, sizeof(*spare)));
		for (size_t at = 0, end; at < events->count; at = end) {
			size_t middle = run_end(events, at);

			end = run_end(events, middle);
			merge(spare + at, events->items + at, middle - at,
			      end - at);
		}
		old = events->items;
		events->items = spare;
		spare = old;
	}
	free(spare);
}

static bool fits(double count, const char *what)
{
	return count <= EVENTS_MAX ||
	       text_fail(
		       false,
		       "that would be %.3g %s, and at most %d can be replayed",
		       count, what, EVENTS_MAX);
}

static bool add_updates_of(struct load *load, uint32_t index, bool is_periodic,
			   uint64_t *dice)
{
	struct object *object = &load->objects[index];
	double period = object->period;
	double at = period *
		    (is_periodic ? dice_uniform(dice) : dice_exponential(dice));

	object->age = (float)(is_periodic ? period - at :
					    period * dice_exponential(dice));
	while (at < load->seconds) {
		struct event update = { (uint64_t)(at * US_PER_S), 0, index,
					-1 };

		if (!events_add(&load->updates, update))
			return false;
		at += period * (is_periodic ? 1 : dice_exponential(dice));
	}
	return true;
}

bool load_add_updates(struct load *load, const struct options *options)
{
	const double *range = options->periods.values;
	uint64_t dice = dice_seed(~(uint64_t)options->seed);
	double count = 0;

	for (uint32_t i = 0; i < load->object_count; i++) {
		load->objects[i].period =
			(float)(range[0] *
				pow(range[1] / range[0], dice_uniform(&dice)));
		count += load->seconds / load->objects[i].period;
	}
	if (!fits(count, "updates"))
		return false;
	for (uint32_t i = 0; i < load->object_count; i++)
		if (!add_updates_of(load, i, options->is_periodic, &dice))
			return false;
	events_sort(&load->updates);
	return true;
}

static bool add_requests(struct load *load, const struct options *options,
			 const double *cumulative)
{
	uint64_t dice = dice_seed((uint64_t)options->seed);
	unsigned int edges = options_edges(options);
	double at = 0;

	while ((at += dice_exponential(&dice) / (options->rate * edges)) <
	       load->seconds) {
		struct event request = { .us = (uint64_t)(at * US_PER_S),
					 .size = (float)options->size };

		request.edge = (unsigned int)(dice_uniform(&dice) * edges);
		request.object =
			dice_pick(&dice, cumulative, load->object_count);
		if (!events_add(&load->requests, request))
			return false;
	}
	return true;
}

bool load_synthesize(struct load *load, const struct options *options)
{
	uint32_t count = (uint32_t)options->objects;
	double *cumulative;
	bool is_made;

	if (!fits(options->rate * options_edges(options) * options->duration,
		  "requests"))
		return false;
	cumulative = zipf_sums(count, options->zipf);
	load->objects = must(calloc(count, sizeof(*load->objects)));
	load->object_count = count;
	load->seconds = options->duration;
	for (uint32_t i = 0; i < count; i++) {
		load->objects[i].size = (float)options->size;
		load->objects[i].rate =
			(float)(options->rate * pow(i + 1, -options->zipf) /
				cumulative[count - 1]);
	}
	is_made = add_requests(load, options, cumulative);
	free(cumulative);
	return is_made;
}

bool load_write(const struct load *load, const char *path)
{
	const struct event *update = load->updates.items;
	size_t updates_left = load->updates.count;
	FILE *out = fopen(path, "w");

	if (!out)
		return text_fail(false, "%s: %s", path, strerror(errno));
	for (uint32_t i = 0; i < load->object_count; i++)
		fprintf(out, "object %u %.0f %.3f\n", i, load->objects[i].size,
			load->objects[i].age);
	for (size_t i = 0; i < load->requests.count; i++) {
		const struct event *request = &load->requests.items[i];

		for (; updates_left && update->us <= request->us;
		     updates_left--) {
			fprintf(out, "update %u %.6f\n", update->object,
				(double)update->us / US_PER_S);
			update++;
		}
		fprintf(out, "request %u %.6f %u\n", request->object,
			(double)request->us / US_PER_S,
			(unsigned int)request->edge);
	}
	if (ferror(out) | fclose(out))
		return text_fail(false, "%s: %s", path, strerror(errno));
	return true;
}

void load_free(struct load *load)
{
	free(load->requests.items);
	free(load->updates.items);
	free(load->objects);
}
