// SPDX-License-Identifier: GPL-2.0
#include <pthread.h>

#include "io/list.h"
#include "io/stats.h"

struct counter_set {
	_Atomic uint64_t *counts;
	struct list node;
};

#define STAT_INFO(name, help) { #name, help },
const struct stat_info stat_infos[STAT_COUNT] = { STATS(STAT_INFO) };

__thread _Atomic uint64_t stat_counts[STAT_COUNT];

static __thread struct counter_set own;
static struct list sets = { &sets, &sets };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void stats_thread_start(void)
{
	own.counts = stat_counts;
	pthread_mutex_lock(&lock);
	list_add_tail(&own.node, &sets);
	pthread_mutex_unlock(&lock);
}

void stats_thread_stop(void)
{
	pthread_mutex_lock(&lock);
	list_del(&own.node);
	pthread_mutex_unlock(&lock);
}

uint64_t stat_total(enum stat_id id)
{
	uint64_t total = 0;
	struct list *pos;

	pthread_mutex_lock(&lock);
	list_for_each(pos, &sets)
		total +=
			container_of(pos, struct counter_set, node)->counts[id];
	pthread_mutex_unlock(&lock);
	return total;
}
