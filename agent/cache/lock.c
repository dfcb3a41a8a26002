// SPDX-License-Identifier: GPL-2.0
#include "cache/lock.h"
#include "cache/purge.h"

#define STRIPES 1024

struct stripe {
	pthread_mutex_t lock;
	struct list flights;
} __attribute__((aligned(64)));

static struct stripe stripes[STRIPES];

static __attribute__((constructor)) void init_stripes(void)
{
	for (int i = 0; i < STRIPES; i++) {
		pthread_mutex_init(&stripes[i].lock, NULL);
		list_init(&stripes[i].flights);
	}
}

static struct list *flights_of(uint64_t hash)
{
	return &stripes[hash % STRIPES].flights;
}

void key_lock(uint64_t hash)
{
	pthread_mutex_lock(&stripes[hash % STRIPES].lock);
}

void key_unlock(uint64_t hash)
{
	pthread_mutex_unlock(&stripes[hash % STRIPES].lock);
}

void key_lock_barrier(void)
{
	for (int i = 0; i < STRIPES; i++) {
		key_lock(i);
		key_unlock(i);
	}
}

/* The flight after @flight, or with NULL the first, whose key has @hash. */
static struct flight *next_flight(uint64_t hash, struct flight *flight)
{
	struct list *head = flights_of(hash);

	for (struct list *pos = flight ? flight->node.next : head->next;
	     pos != head; pos = pos->next)
		if (container_of(pos, struct flight, node)->hash == hash)
			return container_of(pos, struct flight, node);
	return NULL;
}

static struct flight *find_twin(const struct flight *flight)
{
	struct flight *other = NULL;

	while ((other = next_flight(flight->hash, other)))
		if (other->kind == flight->kind && !other->is_doomed &&
		    other->selector == flight->selector &&
		    str_equal(other->scope, flight->scope) &&
		    str_equal(other->key, flight->key))
			break;
	return other;
}

static void enlist(struct flight *flight)
{
	list_init(&flight->waiters);
	flight->purges_before = purge_count();
	list_add_tail(&flight->node, flights_of(flight->hash));
}

static void queue(struct waiter *waiter, struct flight *flight)
{
	waiter->hash = flight->hash;
	waiter->is_queued = true;
	waiter->is_late = false;
	flight->was_awaited = true;
	waiter->result = (struct wait_result){ .end = WAIT_PENDING };
	list_add_tail(&waiter->node, &flight->waiters);
}

enum takeoff flight_take_off(struct flight *flight, const struct blob *seen,
			     struct waiter *waiter)
{
	enum takeoff result = TAKEOFF_LEADS;
	struct flight *twin = NULL;

	key_lock(flight->hash);
	if (flight->kind != FLIGHT_PRIVATE) {
		twin = find_twin(flight);
		if (memory_find(flight->key, flight->hash) != seen)
			result = TAKEOFF_OUTDATED;
		else if (twin)
			result = TAKEOFF_JOINED;
	}
	if (result == TAKEOFF_LEADS)
		enlist(flight);
	if (waiter && result == TAKEOFF_JOINED)
		queue(waiter, twin);
	else if (waiter && result == TAKEOFF_LEADS &&
		 flight->kind == FLIGHT_LOAD)
		queue(waiter, flight);
	key_unlock(flight->hash);
	return result;
}

bool flight_join_fill(uint64_t hash, struct body_id id, uint64_t at,
		      struct fill_reader *reader, struct flight *own)
{
	struct flight *other = NULL;

	key_lock(hash);
	while ((other = next_flight(hash, other)))
		if (other->fill && fill_try_attach(other->fill, id, at, reader))
			break;
	if (!other && own)
		enlist(own);
	key_unlock(hash);
	return other;
}

uint64_t flight_next_frontier(uint64_t hash, struct body_id id, uint64_t at)
{
	uint64_t first = LENGTH_UNKNOWN;
	struct flight *flight = NULL;

	key_lock(hash);
	while ((flight = next_flight(hash, flight))) {
		uint64_t frontier =
			flight->fill ? fill_frontier(flight->fill, id) : 0;

		if (frontier > at)
			first = MIN(first, frontier);
	}
	key_unlock(hash);
	return first;
}

void flight_set_fill(struct flight *flight, struct fill *fill)
{
	key_lock(flight->hash);
	flight->fill = fill;
	key_unlock(flight->hash);
}

static bool wake_waiters(struct flight *flight, struct wait_result result)
{
	bool any = !list_empty(&flight->waiters);

	flight->kind = FLIGHT_PRIVATE;
	while (!list_empty(&flight->waiters)) {
		struct waiter *waiter =
			container_of(flight->waiters.next, struct waiter, node);

		list_del(&waiter->node);
		waiter->result = result;
		task_post(waiter->task);
	}
	return any;
}

bool flight_release(struct flight *flight, struct wait_result result)
{
	bool any;

	key_lock(flight->hash);
	any = wake_waiters(flight, result);
	key_unlock(flight->hash);
	return any;
}

bool flight_has_waiters(struct flight *flight)
{
	bool any;

	key_lock(flight->hash);
	any = !list_empty(&flight->waiters);
	key_unlock(flight->hash);
	return any;
}

bool flight_was_awaited(struct flight *flight)
{
	bool was;

	key_lock(flight->hash);
	was = flight->was_awaited;
	key_unlock(flight->hash);
	return was;
}

void flight_land(struct flight *flight)
{
	key_lock(flight->hash);
	wake_waiters(flight, (struct wait_result){ .end = WAIT_LOOK_AGAIN });
	list_del(&flight->node);
	key_unlock(flight->hash);
}

void flight_doom(struct str key, uint64_t hash, const struct str *scope)
{
	struct flight *flight = NULL;

	while ((flight = next_flight(hash, flight)))
		if (str_equal(flight->key, key) &&
		    (!scope || flight->kind == FLIGHT_LOAD ||
		     str_equal(flight->scope, *scope)))
			flight->is_doomed = true;
}

void flight_doom_loads(struct str key, uint64_t hash)
{
	struct flight *flight = NULL;

	while ((flight = next_flight(hash, flight)))
		if (flight->kind == FLIGHT_LOAD && str_equal(flight->key, key))
			flight->is_doomed = true;
}

struct wait_result waiter_poll(struct waiter *waiter)
{
	struct wait_result result;

	key_lock(waiter->hash);
	result = waiter->result;
	key_unlock(waiter->hash);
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
	key_lock(waiter->hash);
	list_del(&waiter->node);
	key_unlock(waiter->hash);
	waiter->is_queued = false;
}
