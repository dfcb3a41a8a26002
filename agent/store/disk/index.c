// SPDX-License-Identifier: GPL-2.0-or-later
/* Linear probing, kept between 64% and 80% full as it grows. */

#include <sodium.h>
#include <stdlib.h>

#include "format.h"
#include "index.h"

#define MIN_ROOM 16
/* About how many entries a scan looks at, under one lock and in all. */
#define SCAN_RUN 256
#define SCAN_MAX 2048
#define SHARD_SPAN (1ULL << (64 - DISK_SHARD_BITS))

_Static_assert(sizeof(struct disk_entry) == 24,
	       "docs/internals/disk.md gives this");
_Static_assert(DISK_MAX_RECORD < 1 << 23, "disk_entry.size is too narrow");
_Static_assert(DISK_MAX_ROWS <= 1 << 18, "disk_entry.row is too narrow");

void disk_index_init(struct disk_index *index)
{
	randombytes_buf(&index->multiplier, sizeof(index->multiplier));
	index->multiplier |= 1;
	for (int i = 0; i < DISK_SHARDS; i++)
		pthread_mutex_init(&index->shards[i].lock, NULL);
}

void disk_index_destroy(struct disk_index *index)
{
	for (int i = 0; i < DISK_SHARDS; i++) {
		pthread_mutex_destroy(&index->shards[i].lock);
		free(index->shards[i].entries);
	}
}

static struct disk_shard *shard_of(struct disk_index *index, uint64_t hash)
{
	return &index->shards[hash * index->multiplier >>
			      (64 - DISK_SHARD_BITS)];
}

static uint32_t home_of(const struct disk_index *index,
			const struct disk_shard *shard, uint64_t hash)
{
	uint32_t bits = hash * index->multiplier >> (32 - DISK_SHARD_BITS);

	return (uint64_t)bits * shard->room >> 32;
}

static uint32_t after(const struct disk_shard *shard, uint32_t i)
{
	return i + 1 == shard->room ? 0 : i + 1;
}

/* The entry for @hash, or the free one where it would go. */
static struct disk_entry *probe(const struct disk_index *index,
				const struct disk_shard *shard, uint64_t hash)
{
	uint32_t i = home_of(index, shard, hash);

	while (shard->entries[i].size && shard->entries[i].hash != hash)
		i = after(shard, i);
	return &shard->entries[i];
}

static bool resize(struct disk_index *index, struct disk_shard *shard,
		   uint32_t room)
{
	struct disk_entry *entries = calloc(room, sizeof(*entries));
	struct disk_entry *old = shard->entries;
	uint32_t old_room = shard->room;

	if (!entries)
		return false;
	shard->entries = entries;
	shard->room = room;
	for (uint32_t i = 0; i < old_room; i++)
		if (old[i].size)
			*probe(index, shard, old[i].hash) = old[i];
	free(old);
	index->memory += (uint64_t)room * sizeof(*entries);
	index->memory -= (uint64_t)old_room * sizeof(*entries);
	return true;
}

struct disk_entry *disk_index_lock(struct disk_index *index, uint64_t hash)
{
	struct disk_shard *shard = shard_of(index, hash);
	struct disk_entry *entry;

	pthread_mutex_lock(&shard->lock);
	if (!shard->count)
		return NULL;
	entry = probe(index, shard, hash);
	return entry->size ? entry : NULL;
}

void disk_index_unlock(struct disk_index *index, uint64_t hash)
{
	pthread_mutex_unlock(&shard_of(index, hash)->lock);
}

bool disk_index_get(struct disk_index *index, uint64_t hash,
		    struct disk_entry *entry)
{
	const struct disk_entry *found = disk_index_lock(index, hash);

	if (found)
		*entry = *found;
	disk_index_unlock(index, hash);
	return found;
}

bool disk_index_set(struct disk_index *index, const struct disk_entry *entry)
{
	struct disk_entry *place = disk_index_lock(index, entry->hash);
	struct disk_shard *shard = shard_of(index, entry->hash);

	if (!place && (shard->count < shard->room / 5 * 4 ||
		       resize(index, shard, shard->room / 4 * 5 + MIN_ROOM))) {
		place = probe(index, shard, entry->hash);
		shard->count++;
		index->records++;
	}
	if (place) {
		index->objects += (int)entry->is_object - (int)place->is_object;
		*place = *entry;
	}
	disk_index_unlock(index, entry->hash);
	return place;
}

/* Closes the gap by moving back each later entry that would else be lost. */
static void remove_at(struct disk_index *index, struct disk_shard *shard,
		      uint32_t gap)
{
	struct disk_entry *entries = shard->entries;

	index->objects -= entries[gap].is_object;
	index->records--;
	shard->count--;
	for (uint32_t i = after(shard, gap); entries[i].size;
	     i = after(shard, i)) {
		uint32_t home = home_of(index, shard, entries[i].hash);
		bool stays = gap < i ? gap < home && home <= i :
				       gap < home || home <= i;

		if (!stays) {
			entries[gap] = entries[i];
			gap = i;
		}
	}
	entries[gap] = (struct disk_entry){ 0 };
}

static void shrink(struct disk_index *index, struct disk_shard *shard)
{
	if (shard->count + 2 * MIN_ROOM < shard->room / 2)
		resize(index, shard, shard->count / 2 * 3 + MIN_ROOM);
}

void disk_index_remove(struct disk_index *index, uint64_t hash)
{
	struct disk_entry *entry = disk_index_lock(index, hash);
	struct disk_shard *shard = shard_of(index, hash);

	if (entry) {
		remove_at(index, shard, entry - shard->entries);
		shrink(index, shard);
	}
	disk_index_unlock(index, hash);
}

void disk_index_remove_slot(struct disk_index *index, unsigned int slot)
{
	for (int s = 0; s < DISK_SHARDS; s++) {
		struct disk_shard *shard = &index->shards[s];

		pthread_mutex_lock(&shard->lock);
		for (uint32_t i = 0; i < shard->room; i++)
			while (shard->entries[i].size &&
			       shard->entries[i].slot == slot)
				remove_at(index, shard, i);
		shrink(index, shard);
		pthread_mutex_unlock(&shard->lock);
	}
}

/* Newton's method inverts the multiplier; each round doubles the good bits. */
uint64_t disk_index_hash_at(const struct disk_index *index, uint64_t place)
{
	uint64_t inverse = index->multiplier;

	for (int i = 0; i < 5; i++)
		inverse *= 2 - index->multiplier * inverse;
	return place * inverse;
}

/* Homes rise with places, so these lie from the first's home to a free entry. */
static uint32_t scan_run(const struct disk_index *index,
			 const struct disk_shard *shard, uint64_t first,
			 uint64_t last, struct buf *places)
{
	uint32_t i = home_of(index, shard, disk_index_hash_at(index, first));
	uint32_t homes =
		home_of(index, shard, disk_index_hash_at(index, last)) - i + 1;
	uint32_t seen;

	for (seen = 0;
	     seen < shard->room && (seen < homes || shard->entries[i].size);
	     seen++, i = after(shard, i)) {
		const struct disk_entry *entry = &shard->entries[i];
		uint64_t place = entry->hash * index->multiplier;

		if (entry->is_object && place >= first && place <= last)
			buf_add(places, str_make(&place, sizeof(place)));
	}
	return seen;
}

static int compare_places(const void *a, const void *b)
{
	uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

	return (x > y) - (x < y);
}

uint64_t disk_index_scan(struct disk_index *index, uint64_t from,
			 struct buf *places)
{
	uint32_t seen = 0;

	do {
		struct disk_shard *shard = &index->shards[from / SHARD_SPAN];
		uint64_t last = from | (SHARD_SPAN - 1);

		pthread_mutex_lock(&shard->lock);
		if (shard->room > SCAN_RUN)
			last = from + MIN(last - from,
					  SHARD_SPAN / shard->room * SCAN_RUN);
		seen += scan_run(index, shard, from, last, places);
		pthread_mutex_unlock(&shard->lock);
		from = last + 1;
	} while (from && seen < SCAN_MAX);
	if (buf_len(places))
		qsort(places->data + places->start,
		      buf_len(places) / sizeof(from), sizeof(from),
		      compare_places);
	return from;
}
