/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Work under way that may change what a key holds: a read from disk, a request
 * upstream, a body coming in. Others can wait for it or join it, and a purge
 * can tell it that its result is no longer wanted.
 *
 * Each key has a lock, shared with some others, which guards its flights and
 * every change to its record. Hits never take it.
 */
#ifndef TPOT_CACHE_LOCK_H
#define TPOT_CACHE_LOCK_H

#include "cache/fill.h"

enum flight_kind {
	FLIGHT_PRIVATE, /* nobody may wait for it */
	FLIGHT_LOAD,
	FLIGHT_FETCH,
};

/* Belongs to one worker, which sets all down to @selector before take-off. */
struct flight {
	struct str key;
	uint64_t hash;
	enum flight_kind kind;
	struct str scope;
	uint64_t selector; /* requests with the same one want the same answer */
	struct list node;
	struct list waiters;
	struct fill *fill;
	uint64_t purges_before; /* see purge_count() */
	atomic_bool is_doomed;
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

enum takeoff {
	TAKEOFF_LEADS,
	TAKEOFF_JOINED, /* another flight does the same, so this one is void */
	TAKEOFF_OUTDATED, /* the record has changed, so this one is void */
};

void key_lock(uint64_t hash);
void key_unlock(uint64_t hash);

/* Returns once every thread that held a key's lock has let go of it. */
void key_lock_barrier(void);

/*
 * @seen is the record that the decision to fly rests on. @waiter, unless it is
 * NULL, is queued on the other flight if there is one.
 */
enum takeoff flight_take_off(struct flight *flight, const struct blob *seen,
			     struct waiter *waiter);

/*
 * Attaches @reader to a fill of @id that covers @at, and returns true. Failing
 * that, @own takes off with its fill, unless it is NULL.
 */
bool flight_join_fill(uint64_t hash, struct body_id id, uint64_t at,
		      struct fill_reader *reader, struct flight *own);

/* The first fill_frontier() of @id beyond @at, or LENGTH_UNKNOWN. */
uint64_t flight_next_frontier(uint64_t hash, struct body_id id, uint64_t at);

void flight_set_fill(struct flight *flight, struct fill *fill);

/* Wakes the waiters, and takes no more. Returns whether there were any. */
bool flight_release(struct flight *flight, struct wait_result result);
bool flight_has_waiters(struct flight *flight);
/* The same, counting those that have given up. */
bool flight_was_awaited(struct flight *flight);

/* After this, nobody else looks at @flight. */
void flight_land(struct flight *flight);

/* With the key's lock held. Dooms its loads, and its fetches in @scope. */
void flight_doom(struct str key, uint64_t hash, const struct str *scope);
void flight_doom_loads(struct str key, uint64_t hash);

/* Once it returns other than WAIT_PENDING, the waiter has left the queue. */
struct wait_result waiter_poll(struct waiter *waiter);
/* Has a waiter that is queued go alone after @ms. */
void waiter_limit(struct waiter *waiter, unsigned int ms);
void waiter_cancel(struct waiter *waiter);

#endif
