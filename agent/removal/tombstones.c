// SPDX-License-Identifier: GPL-2.0-or-later
#include "removal/tombstones.h"

#define WAYS 8
#define URL_SETS 8192
#define OTHER_SETS 1024

struct way {
	_Atomic uint64_t name;
	_Atomic uint64_t reach; /* the scope, and below it the port */
	_Atomic int64_t time; /* 0 if it is free */
};

struct set {
	_Atomic int64_t newest; /* of all that follows */
	_Atomic int64_t floor;
	struct way ways[WAYS];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct set url_sets[URL_SETS];
static struct set other_sets[TOMBSTONE_KINDS - 1][OTHER_SETS];
static _Atomic int64_t newest[TOMBSTONE_KINDS];

static struct set *set_of(const struct tombstone *tombstone)
{
	if (tombstone->kind == TOMBSTONE_URL)
		return &url_sets[tombstone->name % URL_SETS];
	return &other_sets[tombstone->kind - 1][tombstone->name % OTHER_SETS];
}

static uint64_t reach_of(const struct tombstone *tombstone)
{
	return (uint64_t)tombstone->scope << 16 | tombstone->port;
}

static struct way *claim_way(struct set *set, const struct tombstone *tombstone)
{
	struct way *oldest = set->ways;

	for (struct way *way = set->ways; way < set->ways + WAYS; way++) {
		if (way->name == tombstone->name &&
		    way->reach == reach_of(tombstone))
			return way;
		if (way->time < oldest->time)
			oldest = way;
	}
	/* A reader that misses the old one then finds the floor. */
	time_raise(&set->floor, oldest->time);
	oldest->time = 0;
	oldest->name = tombstone->name;
	oldest->reach = reach_of(tombstone);
	return oldest;
}

void tombstones_add(const struct tombstone *tombstone)
{
	struct set *set = set_of(tombstone);

	guard_mutex(&lock);
	time_raise(&claim_way(set, tombstone)->time, tombstone->time);
	time_raise(&set->newest, tombstone->time);
	time_raise(&newest[tombstone->kind], tombstone->time);
}

void tombstones_raise_floor(const struct tombstone *tombstone)
{
	struct set *set = set_of(tombstone);

	time_raise(&set->floor, tombstone->time);
	time_raise(&set->newest, tombstone->time);
	time_raise(&newest[tombstone->kind], tombstone->time);
}

static bool covers(const struct way *way, const struct tombstone *copy)
{
	uint64_t reach = way->reach;
	uint32_t scope = reach >> 16;
	uint16_t port = reach;

	return way->name == copy->name && way->time >= copy->time &&
	       (!scope || scope == copy->scope) &&
	       (!port || !copy->port || port == copy->port);
}

enum removed tombstones_find(const struct tombstone *copy)
{
	const struct set *set = set_of(copy);

	if (set->newest < copy->time)
		return REMOVED_NO;
	for (int i = 0; i < WAYS; i++)
		if (covers(&set->ways[i], copy))
			return REMOVED_YES;
	return set->floor >= copy->time ? REMOVED_PERHAPS : REMOVED_NO;
}

int64_t tombstones_newest(enum tombstone_kind kind)
{
	return newest[kind];
}

static void walk_set(struct tombstone floor,
		     void (*visit)(const struct tombstone *, bool, void *),
		     void *arg)
{
	const struct set *set = set_of(&floor);

	if (!set->newest)
		return;
	pthread_mutex_lock(&lock);
	for (const struct way *way = set->ways; way < set->ways + WAYS; way++)
		if (way->time)
			visit(&(struct tombstone){ floor.kind, way->name,
						   way->reach >> 16,
						   (uint16_t)way->reach,
						   way->time },
			      false, arg);
	floor.time = set->floor;
	pthread_mutex_unlock(&lock);
	if (floor.time)
		visit(&floor, true, arg);
}

void tombstones_walk(void (*visit)(const struct tombstone *tombstone,
				   bool is_floor, void *arg),
		     void *arg)
{
	for (int kind = 0; kind < TOMBSTONE_KINDS; kind++) {
		size_t count = kind == TOMBSTONE_URL ? URL_SETS : OTHER_SETS;

		for (size_t i = 0; newest[kind] && i < count; i++)
			walk_set((struct tombstone){ .kind = kind, .name = i },
				 visit, arg);
	}
}
