// SPDX-License-Identifier: GPL-2.0-or-later
#include <pthread.h>

#include "base/list.h"
#include "base/stats.h"

struct counter_set {
	_Atomic uint64_t *counts;
	struct list node;
};

#define STAT_INFO(name, help) { #name, help },
const struct stat_info stat_infos[STAT_COUNT] = { STATS(STAT_INFO) };
const struct stat_info histogram_infos[HISTOGRAM_COUNT] = { HISTOGRAMS(
	STAT_INFO) };
const uint32_t histogram_bounds_us[HISTOGRAM_BUCKETS - 1] = {
	25,    100,    250,    1000,   2500,	5000,	 10000,	   25000,
	50000, 100000, 250000, 500000, 1000000, 2500000, 10000000, 30000000,
};

__thread _Atomic uint64_t stat_counts[STAT_SLOTS];

static __thread struct counter_set own;
static struct list sets = { &sets, &sets };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void stats_thread_start(void)
{
	own.counts = stat_counts;
	guard_mutex(&lock);
	list_add_tail(&own.node, &sets);
}

void stats_thread_stop(void)
{
	guard_mutex(&lock);
	list_del(&own.node);
}

uint64_t stat_total(enum stat_id id)
{
	uint64_t total = 0;
	struct counter_set *set;

	guard_mutex(&lock);
	list_for_each_entry(set, &sets, node)
		total += set->counts[id];
	return total;
}

static unsigned int slot_of(enum histogram_id id, unsigned int bucket)
{
	return STAT_COUNT + id * (HISTOGRAM_BUCKETS + 1) + bucket;
}

void histogram_add(enum histogram_id id, int64_t ns)
{
	uint64_t us = (MAX(ns, 0) + 500) / 1000;
	unsigned int bucket = 0;

	while (bucket < HISTOGRAM_BUCKETS - 1 &&
	       us > histogram_bounds_us[bucket])
		bucket++;
	stat_inc(slot_of(id, bucket));
	stat_add(slot_of(id, HISTOGRAM_BUCKETS), us);
}

struct histogram histogram_total(enum histogram_id id)
{
	struct histogram all;

	for (unsigned int i = 0; i < HISTOGRAM_BUCKETS; i++)
		all.counts[i] = stat_total(slot_of(id, i));
	all.total_us = stat_total(slot_of(id, HISTOGRAM_BUCKETS));
	return all;
}
