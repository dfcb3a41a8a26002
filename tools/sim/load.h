/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What is replayed: requests and updates, each in order of time. */
#ifndef TPOT_SIM_LOAD_H
#define TPOT_SIM_LOAD_H

#include <stddef.h>

#include "options.h"

#define EVENTS_MAX 200000000
#define US_PER_S 1000000

struct event {
	uint64_t us : 54;
	uint64_t edge : 10; /* of a request */
	uint32_t object;
	/*
	 * After an update, or negative if that is as it was. For a request, what
	 * it was sent, or event_partial() of that if it was not the whole object.
	 */
	float size;
};

static inline float event_partial(float sent)
{
	return -1 - sent;
}

static inline float event_sent(const struct event *request)
{
	return request->size < 0 ? -1 - request->size : request->size;
}

struct events {
	struct event *items;
	size_t count;
	size_t room;
};

struct object {
	float size; /* at the start */
	float age; /* at the start; 0 if it is not known */
	bool is_uncacheable;
	/* The truth, in a synthetic load. */
	float period;
	float rate; /* at each edge */
};

struct load {
	struct events requests;
	struct events updates;
	struct object *objects;
	uint32_t object_count;
	bool has_uncacheable;
	double seconds;
};

/* Returns false, having said so, if that would be too many. */
bool events_add(struct events *events, struct event event);
/* Those with the same time stay in their order. */
void events_sort(struct events *events);

/* These report what goes wrong. */
bool load_synthesize(struct load *load, const struct options *options);
/* Adds updates at the pace of @options->periods. */
bool load_add_updates(struct load *load, const struct options *options);
bool load_write(const struct load *load, const char *path);
void load_free(struct load *load);

#endif
