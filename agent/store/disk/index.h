/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The map in memory from a key's hash to its record. It is cut into shards,
 * each with a lock, so that growing one holds up little.
 */
#ifndef TPOT_DISK_INDEX_H
#define TPOT_DISK_INDEX_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/buf.h"

#define DISK_SHARD_BITS 8
#define DISK_SHARDS (1 << DISK_SHARD_BITS)
#define DISK_SLOTS (1 << 16)
#define DISK_MAX_USES 3

struct disk_entry {
	uint64_t hash;
	uint32_t offset;
	uint32_t verified; /* when the body last passed its checksum; 0: never */
	uint64_t size : 23; /* 0 in a free entry */
	uint64_t row : 18; /* in the segment's table */
	uint64_t slot : 16; /* the segment's */
	uint64_t uses : 2;
	uint64_t is_object : 1;
	uint64_t is_bad : 1; /* it failed a read, and awaits removal */
};

struct disk_shard {
	pthread_mutex_t lock;
	struct disk_entry *entries;
	uint32_t count;
	uint32_t room;
};

struct disk_index {
	uint64_t multiplier; /* secret, so that keys can't be made to crowd */
	atomic_uint_fast64_t records;
	atomic_uint_fast64_t objects;
	atomic_uint_fast64_t memory;
	struct disk_shard shards[DISK_SHARDS];
};

void disk_index_init(struct disk_index *index);
void disk_index_destroy(struct disk_index *index);

/*
 * Locks @hash's shard and returns its entry, or NULL. In either case call
 * disk_index_unlock() next; until then the entry's hints may be changed.
 */
struct disk_entry *disk_index_lock(struct disk_index *index, uint64_t hash);
void disk_index_unlock(struct disk_index *index, uint64_t hash);

/* These take the lock themselves. */
bool disk_index_get(struct disk_index *index, uint64_t hash,
		    struct disk_entry *entry);
/* Adds or replaces. Only adding can fail, for want of memory. */
bool disk_index_set(struct disk_index *index, const struct disk_entry *entry);
void disk_index_remove(struct disk_index *index, uint64_t hash);
/* Looks at every entry, so it is the last resort. */
void disk_index_remove_slot(struct disk_index *index, unsigned int slot);

/*
 * Each hash has a place, which is the same however the index grows. This adds the
 * places of some objects from @from on to @places, in order. Returns where to go on,
 * or 0 at the end.
 */
uint64_t disk_index_scan(struct disk_index *index, uint64_t from,
			 struct buf *places);
uint64_t disk_index_hash_at(const struct disk_index *index, uint64_t place);

static inline bool disk_entry_is_at(const struct disk_entry *entry,
				    unsigned int slot, uint32_t offset)
{
	return entry && entry->slot == slot && entry->offset == offset;
}

#endif
