/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The memory tier: a bounded map from keys to blobs. Finding takes no lock and
 * writes to nothing shared; changes take one lock.
 */
#ifndef TPOT_STORE_MEMORY_H
#define TPOT_STORE_MEMORY_H

#include "store/blob.h" /* export */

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
/* Puts @copy in the place of @blob, unless that has left the index. */
void memory_replace(struct blob *blob, struct blob *copy);
void memory_remove(struct str key);

/* @notify is called, with the lock held, with each key that is evicted. */
void memory_on_eviction(void (*notify)(struct str key));

/*
 * Blobs outside the index are transfers' buffers, which have a budget of their
 * own: MEMORY_RESERVE, and MEMORY_SHARE for each transfer. Beyond that they may
 * borrow the room of what has been used only once, and never more. A transfer
 * has its share even if that has been lent to others, so it may count twice.
 */
#define MEMORY_RESERVE (16 * MIB)
#define MEMORY_SHARE (96 * KIB)

void memory_begin_transfer(void);
void memory_end_transfer(void);

/* May a transfer hold @size bytes more? A slow one leaves room for fast ones. */
bool memory_lends(size_t size, bool is_slow);

/* Should those who hold bytes that they could get again let go of them? */
bool memory_is_short(void);

/* Evicts to make up for what transfers have borrowed. */
void memory_trim(void);

/*
 * Calls @visit, with no lock held, for the few blobs at @cursor. Returns the next
 * cursor. From 0 until it is 0 again, that is once for each blob that is in the
 * index from start to finish.
 */
uint64_t memory_scan(uint64_t cursor,
		     void (*visit)(struct blob *blob, void *arg), void *arg);

/* A whole scan. */
void memory_walk(void (*visit)(struct blob *blob, void *arg), void *arg);

struct memory_stats {
	uint64_t used;
	uint64_t buffered; /* by transfers */
	uint64_t limit;
};

void memory_get_stats(struct memory_stats *stats);
uint64_t memory_limit(void);

#endif
