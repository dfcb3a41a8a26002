/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A bounded table of what was removed when, by hash. Reading takes no lock.
 * A full set forgets its oldest tombstone, and keeps that time as its floor.
 */
#ifndef TPOT_REMOVAL_TOMBSTONES_H
#define TPOT_REMOVAL_TOMBSTONES_H

#include <stdatomic.h>

#include "base/util.h"

enum removed {
	REMOVED_NO,
	REMOVED_PERHAPS, /* we have forgotten too much to say */
	REMOVED_YES,
};

/* Each has sets of its own, so that a flood of one kind spares the others. */
enum tombstone_kind {
	TOMBSTONE_URL,
	TOMBSTONE_UNCONFIRMED, /* a URL, in the scope of one address */
	TOMBSTONE_PREFIX,
	TOMBSTONE_TAG,
	TOMBSTONE_KINDS
};

/* A @scope of 0 covers all scopes. A @port of 0, on either side, matches any. */
struct tombstone {
	enum tombstone_kind kind;
	uint64_t name;
	uint32_t scope;
	uint16_t port;
	int64_t time;
};

void tombstones_add(const struct tombstone *tombstone);
/* Raises the floor of the set that @tombstone belongs in to its time. */
void tombstones_raise_floor(const struct tombstone *tombstone);

/* Is there one that covers @copy, and is no older than its time? */
enum removed tombstones_find(const struct tombstone *copy);
/* The time of the latest of that kind, or 0. */
int64_t tombstones_newest(enum tombstone_kind kind);

/* Tells of each tombstone, and of each floor as one that would restore it. */
void tombstones_walk(void (*visit)(const struct tombstone *tombstone,
				   bool is_floor, void *arg),
		     void *arg);

/* Raises *@time to at least @to. */
static inline void time_raise(_Atomic int64_t *time, int64_t to)
{
	int64_t old = *time;

	while (old < to && !atomic_compare_exchange_weak(time, &old, to))
		;
}

#endif
