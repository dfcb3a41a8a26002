// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/lock.h"

#include "cache/ban.h"
#include "io/loop.h"
#include "store/memory.h"

#define STRIPES 1024

struct stripe {
	pthread_mutex_t lock;
	struct list locks;
} __attribute__((aligned(64)));

static struct stripe stripes[STRIPES];

static __attribute__((constructor)) void init_stripes(void)
{
	for (int i = 0; i < STRIPES; i++) {
		pthread_mutex_init(&stripes[i].lock, NULL);
		list_init(&stripes[i].locks);
	}
}

static struct list *locks_of(uint64_t hash)
{
	return &stripes[hash % STRIPES].locks;
}

pthread_mutex_t *key_mutex(uint64_t hash)
{
	return &stripes[hash % STRIPES].lock;
}

void key_mutex_barrier(void)
{
	for (int i = 0; i < STRIPES; i++) {
		pthread_mutex_lock(key_mutex(i));
		pthread_mutex_unlock(key_mutex(i));
	}
}

/* The lock after @lock, or with NULL the first, whose key has @hash. */
static struct cache_lock *next_lock(uint64_t hash, struct cache_lock *lock)
{
	struct list *head = locks_of(hash);

	do
		lock = list_entry_or_null(lock ? lock->node.next : head->next,
					  head, struct cache_lock, node);
	while (lock && lock->hash != hash);
	return lock;
}

static struct cache_lock *find_duplicate(const struct cache_lock *lock)
{
	struct cache_lock *other = NULL;

	while ((other = next_lock(lock->hash, other)))
		if (other->kind == lock->kind && !other->is_cancelled &&
		    other->selector == lock->selector &&
		    str_equal(other->scope, lock->scope) &&
		    str_equal(other->key, lock->key))
			break;
	return other;
}

static void enlist(struct cache_lock *lock)
{
	list_init(&lock->waiters);
	lock->bans_before = ban_count();
	list_add_tail(&lock->node, locks_of(lock->hash));
}

static void queue(struct waiter *waiter, struct cache_lock *lock)
{
	waiter->hash = lock->hash;
	waiter->is_queued = true;
	waiter->is_late = false;
	lock->was_awaited = true;
	waiter->result = (struct wait_result){ .end = WAIT_PENDING };
	list_add_tail(&waiter->node, &lock->waiters);
}

enum lock_result lock_acquire(struct cache_lock *lock, const struct blob *seen,
			      struct waiter *waiter)
{
	enum lock_result result = LOCK_ACQUIRED;
	struct cache_lock *duplicate = NULL;

	guard_mutex(key_mutex(lock->hash));
	if (lock->kind != LOCK_PRIVATE) {
		duplicate = find_duplicate(lock);
		if (memory_find(lock->key, lock->hash) != seen)
			result = LOCK_OUTDATED;
		else if (duplicate)
			result = LOCK_QUEUED;
	}
	if (result == LOCK_ACQUIRED)
		enlist(lock);
	if (waiter && result == LOCK_QUEUED)
		queue(waiter, duplicate);
	else if (waiter && result == LOCK_ACQUIRED && lock->kind == LOCK_LOAD)
		queue(waiter, lock);
	return result;
}

void lock_acquire_beside(struct cache_lock *lock)
{
	guard_mutex(key_mutex(lock->hash));
	enlist(lock);
}

bool lock_join_fill(uint64_t hash, struct body_id id, uint64_t at,
		    struct fill_reader *reader, struct cache_lock *own)
{
	struct cache_lock *other = NULL;

	guard_mutex(key_mutex(hash));
	while ((other = next_lock(hash, other)))
		if (other->fill && fill_try_attach(other->fill, id, at, reader))
			break;
	if (!other && own)
		enlist(own);
	return other;
}

uint64_t lock_next_frontier(uint64_t hash, struct body_id id, uint64_t at)
{
	uint64_t first = LENGTH_UNKNOWN;
	struct cache_lock *lock = NULL;

	guard_mutex(key_mutex(hash));
	while ((lock = next_lock(hash, lock))) {
		uint64_t frontier = lock->fill ? fill_frontier(lock->fill, id) :
						 0;

		if (frontier > at)
			first = MIN(first, frontier);
	}
	return first;
}

void lock_set_fill(struct cache_lock *lock, struct fill *fill)
{
	guard_mutex(key_mutex(lock->hash));
	lock->fill = fill;
}

static bool wake_waiters(struct cache_lock *lock, struct wait_result result)
{
	bool any = !list_empty(&lock->waiters);
	struct waiter *waiter, *next;

	lock->kind = LOCK_PRIVATE;
	list_for_each_entry_safe(waiter, next, &lock->waiters, node) {
		list_del(&waiter->node);
		waiter->result = result;
		task_post(waiter->task);
	}
	return any;
}

bool lock_wake(struct cache_lock *lock, struct wait_result result)
{
	guard_mutex(key_mutex(lock->hash));
	return wake_waiters(lock, result);
}

bool lock_has_waiters(struct cache_lock *lock)
{
	guard_mutex(key_mutex(lock->hash));
	return !list_empty(&lock->waiters);
}

bool lock_was_awaited(struct cache_lock *lock)
{
	guard_mutex(key_mutex(lock->hash));
	return lock->was_awaited;
}

void lock_release(struct cache_lock *lock)
{
	guard_mutex(key_mutex(lock->hash));
	wake_waiters(lock, (struct wait_result){ .end = WAIT_LOOK_AGAIN });
	list_del(&lock->node);
}

void lock_cancel(struct str key, uint64_t hash, const struct str *scope)
{
	struct cache_lock *lock = NULL;

	while ((lock = next_lock(hash, lock)))
		if (str_equal(lock->key, key) &&
		    (!scope || lock->kind == LOCK_LOAD ||
		     str_equal(lock->scope, *scope)))
			lock->is_cancelled = true;
}

void lock_cancel_loads(struct str key, uint64_t hash)
{
	struct cache_lock *lock = NULL;

	while ((lock = next_lock(hash, lock)))
		if (lock->kind == LOCK_LOAD && str_equal(lock->key, key))
			lock->is_cancelled = true;
}

struct wait_result waiter_poll(struct waiter *waiter)
{
	struct wait_result result;

	pthread_mutex_lock(key_mutex(waiter->hash));
	result = waiter->result;
	pthread_mutex_unlock(key_mutex(waiter->hash));
	if (result.end == WAIT_PENDING && waiter->is_late)
		result.end = WAIT_GO_ALONE;
	if (result.end != WAIT_PENDING)
		waiter_cancel(waiter);
	return result;
}

static void on_late(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	struct waiter *waiter = container_of(timer, struct waiter, limit);

	timer_stop(timer);
	waiter->is_late = true;
	task_post(waiter->task);
}

void waiter_limit(struct waiter *waiter, unsigned int ms)
{
	timer_init(&waiter->limit, on_late);
	timer_start(&waiter->limit, ms);
}

void waiter_cancel(struct waiter *waiter)
{
	if (!waiter->is_queued)
		return;
	timer_stop(&waiter->limit);
	guard_mutex(key_mutex(waiter->hash));
	list_del(&waiter->node);
	waiter->is_queued = false;
}
