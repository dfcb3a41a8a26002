/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The most requested sites and objects, and the hosts with the most uncached
 * bytes, in fixed memory. Each worker keeps a summary of its own (Misra and
 * Gries's, in sets of four), so a name's counts start from when it last gained
 * its place, and are never too high.
 */
#ifndef TPOT_LOG_TOP_H
#define TPOT_LOG_TOP_H

#include "base/str.h"

#define TOP_NAME_MAX 256

enum top_list {
	TOP_SITES,
	TOP_OBJECTS,
	TOP_UNCACHED,
	TOP_LISTS
};

struct top_counts {
	uint64_t requests;
	uint64_t hits;
	uint64_t bytes;
	uint64_t fetched_bytes;
};

struct top_entry {
	uint64_t hash; /* of the whole name */
	uint64_t weight; /* 0 if the place is free */
	struct top_counts counts;
	size_t len;
	char name[TOP_NAME_MAX]; /* its start, if @len is more */
};

/* On a worker. */
void top_add(struct str site, struct str object,
	     const struct top_counts *counts);
void top_add_uncached(struct str name, const struct top_counts *counts);
void top_thread_stop(void);

/* On any thread. Fills in at most @room entries, and returns how many. */
size_t top_read(enum top_list list, struct top_entry *entries, size_t room);

#endif
