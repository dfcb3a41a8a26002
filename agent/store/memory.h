/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The memory tier: a bounded map from keys to blobs. Finding takes no lock and
 * writes to nothing shared; changes take one lock.
 */
#ifndef TPOT_STORE_MEMORY_H
#define TPOT_STORE_MEMORY_H

#include "store/blob.h"

void memory_start(uint64_t limit);

/* After every other thread has left its loop, and before this one does. */
void memory_stop(void);

/*
 * @hash is str_hash(@key). The blob is only lent, until this thread's loop next
 * polls; blob_get() keeps it for longer.
 */
struct blob *memory_find(struct str key, uint64_t hash);

/* Takes a reference of its own, and replaces what had the same key. */
void memory_put(struct blob *blob);
void memory_remove(struct str key);

/* @tell is called, with the lock held, with each key that is evicted. */
void memory_on_eviction(void (*tell)(struct str key));

/* Evicts until the blobs fit the limit, those outside the index included. */
void memory_trim(void);

/* Do blobs that can't be evicted take more than the limit allows for? */
bool memory_is_short(void);

/* So much more that no transfer may take another slice? */
bool memory_is_exhausted(void);

/*
 * Calls @visit, with no lock held, for each blob that is in the index from
 * start to finish; perhaps twice.
 */
void memory_walk(void (*visit)(struct blob *blob, void *arg), void *arg);

struct memory_stats {
	uint64_t used;
	uint64_t limit;
};

void memory_get_stats(struct memory_stats *stats);
uint64_t memory_limit(void);

#endif
