/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The cache lock. Work that may change what a key holds takes one: a read from
 * disk, a request upstream, a body coming in. Others can wait for it or join its
 * fill, and a purge can cancel it, so that its result is not stored.
 *
 * Each key has a mutex, shared with some others, which guards its locks and
 * every change to its record. Hits never take it.
 */
#ifndef TPOT_CACHE_LOCK_H
#define TPOT_CACHE_LOCK_H

#include "cache/fill.h"

enum lock_kind {
	LOCK_PRIVATE, /* nobody may wait for it */
	LOCK_LOAD,
	LOCK_FETCH,
};

/* Belongs to one worker, which sets all down to @selector before it acquires it. */
struct cache_lock {
	struct str key;
	uint64_t hash;
	enum lock_kind kind;
	struct str scope;
	uint64_t selector; /* requests with the same one want the same answer */
	struct list node;
	struct list waiters;
	struct fill *fill;
	uint64_t bans_before; /* see ban_count() */
	atomic_bool is_cancelled;
	bool was_awaited;
};

enum wait_end {
	WAIT_PENDING,
	WAIT_LOOK_AGAIN,
	WAIT_GO_ALONE, /* the answer was not one to share */
	WAIT_IF_ANONYMOUS, /* nor was the request, so anonymous ones look again */
	WAIT_FAILED, /* nor would asking again do any good */
};

struct wait_result {
	enum wait_end end;
	unsigned int status;
	struct failure failure;
};

/* Set @task; the rest starts as zeroes. */
struct waiter {
	struct task *task;
	struct list node;
	uint64_t hash;
	bool is_queued;
	struct wait_result result;
	ev_timer limit;
	bool is_late;
};

enum lock_result {
	LOCK_ACQUIRED,
	LOCK_QUEUED, /* another does the same work, so this one is void */
	LOCK_OUTDATED, /* the record has changed, so this one is void */
};

pthread_mutex_t *key_mutex(uint64_t hash);

/* Returns once every thread that held a key's mutex has let go of it. */
void key_mutex_barrier(void);

/*
 * @seen is the record that the decision to fetch rests on. @waiter, unless it is
 * NULL, is queued on the other lock if there is one.
 */
enum lock_result lock_acquire(struct cache_lock *lock, const struct blob *seen,
			      struct waiter *waiter);
/* Acquires it even if another does the same work. */
void lock_acquire_beside(struct cache_lock *lock);

/*
 * Attaches @reader to a fill of @id that covers @at, and returns true. Failing
 * that, @own is acquired with its fill, unless it is NULL.
 */
bool lock_join_fill(uint64_t hash, struct body_id id, uint64_t at,
		    struct fill_reader *reader, struct cache_lock *own);

/* The first fill_frontier() of @id beyond @at, or LENGTH_UNKNOWN. */
uint64_t lock_next_frontier(uint64_t hash, struct body_id id, uint64_t at);

void lock_set_fill(struct cache_lock *lock, struct fill *fill);

/* Wakes the waiters, and takes no more. Returns whether there were any. */
bool lock_wake(struct cache_lock *lock, struct wait_result result);
bool lock_has_waiters(struct cache_lock *lock);
/* The same, counting those that have given up. */
bool lock_was_awaited(struct cache_lock *lock);

/* After this, nobody else looks at @lock. */
void lock_release(struct cache_lock *lock);

/* With the key's mutex held. Cancels its loads, and its fetches in @scope. */
void lock_cancel(struct str key, uint64_t hash, const struct str *scope);
void lock_cancel_loads(struct str key, uint64_t hash);

/* Once it returns other than WAIT_PENDING, the waiter has left the queue. */
struct wait_result waiter_poll(struct waiter *waiter);
/* Has a waiter that is queued go alone after @ms. */
void waiter_limit(struct waiter *waiter, unsigned int ms);
void waiter_cancel(struct waiter *waiter);

#endif
