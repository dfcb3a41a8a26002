// SPDX-License-Identifier: GPL-2.0-or-later
#include "log/top.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "base/list.h"

#define WAYS 4
#define PLACES 512

struct summary {
	pthread_mutex_t lock; /* only a reader ever contends for it */
	struct list node;
	struct top_entry lists[TOP_LISTS][PLACES];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list summaries = { &summaries, &summaries };
static size_t summary_count;
static __thread struct summary *own;

static void add_counts(struct top_entry *entry, const struct top_counts *more)
{
	entry->counts.requests += more->requests;
	entry->counts.hits += more->hits;
	entry->counts.bytes += more->bytes;
	entry->counts.fetched_bytes += more->fetched_bytes;
}

static void count(struct top_entry *list, struct str name, uint64_t weight,
		  const struct top_counts *counts)
{
	uint64_t hash = str_hash(name);
	struct top_entry *set = &list[hash % (PLACES / WAYS) * WAYS];
	struct top_entry *lightest = set;

	for (struct top_entry *entry = set; entry < set + WAYS; entry++) {
		if (entry->hash == hash) {
			entry->weight += weight;
			add_counts(entry, counts);
			return;
		}
		if (entry->weight < lightest->weight)
			lightest = entry;
	}
	if (lightest->weight > weight) {
		lightest->weight -= weight;
		return;
	}
	*lightest = (struct top_entry){ .hash = hash,
					.weight = weight,
					.len = name.len };
	memcpy(lightest->name, name.p, MIN(name.len, TOP_NAME_MAX));
	add_counts(lightest, counts);
}

static void start_summary(void)
{
	own = must_zalloc(sizeof(*own));
	pthread_mutex_init(&own->lock, NULL);
	guard_mutex(&lock);
	list_add_tail(&own->node, &summaries);
	summary_count++;
}

void top_add(struct str site, struct str object,
	     const struct top_counts *counts)
{
	if (!own)
		start_summary();
	guard_mutex(&own->lock);
	count(own->lists[TOP_SITES], site, counts->requests, counts);
	count(own->lists[TOP_OBJECTS], object, counts->requests, counts);
}

void top_add_uncached(struct str name, const struct top_counts *counts)
{
	if (!own)
		start_summary();
	guard_mutex(&own->lock);
	count(own->lists[TOP_UNCACHED], name, counts->requests + counts->bytes,
	      counts);
}

void top_thread_stop(void)
{
	if (!own)
		return;
	guard_mutex(&lock);
	list_del(&own->node);
	summary_count--;
	pthread_mutex_destroy(&own->lock);
	free(own);
	own = NULL;
}

/* Returns every worker's places, in one array. */
static struct top_entry *collect(enum top_list list, size_t *count)
{
	struct top_entry *all;
	struct summary *summary;

	guard_mutex(&lock);
	all = must_alloc((summary_count * PLACES + 1) * sizeof(*all));
	*count = 0;
	list_for_each_entry(summary, &summaries, node) {
		pthread_mutex_lock(&summary->lock);
		memcpy(all + *count, summary->lists[list],
		       PLACES * sizeof(*all));
		pthread_mutex_unlock(&summary->lock);
		*count += PLACES;
	}
	return all;
}

static int falling(uint64_t a, uint64_t b)
{
	return (a < b) - (a > b);
}

static int by_hash(const void *a, const void *b)
{
	const struct top_entry *one = a, *other = b;

	return falling(one->hash, other->hash);
}

static int by_requests(const void *a, const void *b)
{
	const struct top_entry *one = a, *other = b;

	return falling(one->counts.requests, other->counts.requests);
}

static int by_bytes(const void *a, const void *b)
{
	const struct top_entry *one = a, *other = b;

	return falling(one->counts.bytes, other->counts.bytes) ?:
		       by_requests(a, b);
}

size_t top_read(enum top_list list, struct top_entry *entries, size_t room)
{
	size_t count, kept = 0;
	struct top_entry *all = collect(list, &count);

	qsort(all, count, sizeof(*all), by_hash);
	for (size_t i = 0; i < count; i++) {
		if (kept && all[kept - 1].hash == all[i].hash)
			add_counts(&all[kept - 1], &all[i].counts);
		else if (all[i].weight)
			all[kept++] = all[i];
	}
	qsort(all, kept, sizeof(*all),
	      list == TOP_UNCACHED ? by_bytes : by_requests);
	kept = MIN(kept, room);
	memcpy(entries, all, kept * sizeof(*all));
	free(all);
	return kept;
}
