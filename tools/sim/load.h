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
	float size; /* after an update; negative if that is as it was */
};

struct events {
	struct event *items;
	size_t count;
	size_t room;
};

struct object {
	float size; /* at the start */
	float age; /* the same; 0 if it is not known */
	/* The truth, in a synthetic load. */
	float period;
	float rate; /* at each edge */
};

struct load {
	struct events requests;
	struct events updates;
	struct object *objects;
	uint32_t object_count;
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
