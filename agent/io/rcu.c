// SPDX-License-Identifier: GPL-2.0-or-later
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/list.h"
#include "io/rcu.h"

#define OFFLINE UINT64_MAX

struct rcu_thread {
	_Atomic uint64_t online_in; /* an epoch, or OFFLINE */
	struct list node;
	struct rcu_head *fresh; /* not yet given an epoch */
	struct rcu_head *waiting;
	uint64_t waiting_for;
	bool is_registered;
};

static _Atomic uint64_t epoch;
static struct list threads = { &threads, &threads };
static pthread_rwlock_t threads_lock = PTHREAD_RWLOCK_INITIALIZER;
static __thread struct rcu_thread self;

static bool all_have_reached(uint64_t wanted)
{
	bool reached = true;
	struct rcu_thread *thread;

	pthread_rwlock_rdlock(&threads_lock);
	list_for_each_entry(thread, &threads, node)
		if (thread->online_in < wanted)
			reached = false;
	pthread_rwlock_unlock(&threads_lock);
	return reached;
}

static void release_waiting(void)
{
	if (!self.waiting || !all_have_reached(self.waiting_for))
		return;
	while (self.waiting) {
		struct rcu_head *rcu = self.waiting;

		self.waiting = rcu->next;
		rcu->release(rcu);
	}
}

void rcu_thread_offline(void)
{
	atomic_store_explicit(&self.online_in, OFFLINE, memory_order_release);
	release_waiting();
	if (self.waiting || !self.fresh)
		return;

	self.waiting = self.fresh;
	self.fresh = NULL;
	self.waiting_for = ++epoch;
	release_waiting();
}

void rcu_thread_online(void)
{
	self.online_in = epoch;
}

void call_rcu(struct rcu_head *rcu, void (*release)(struct rcu_head *rcu))
{
	assert(self.is_registered); /* or nothing would run the callback */
	rcu->release = release;
	rcu->next = self.fresh;
	self.fresh = rcu;
}

bool rcu_is_online(void)
{
	return self.is_registered && self.online_in != OFFLINE;
}

bool rcu_has_callbacks(void)
{
	return self.fresh || self.waiting;
}

void rcu_register_thread(void)
{
	pthread_rwlock_wrlock(&threads_lock);
	list_add_tail(&self.node, &threads);
	self.is_registered = true;
	rcu_thread_online();
	pthread_rwlock_unlock(&threads_lock);
}

void rcu_unregister_thread(void)
{
	for (rcu_thread_offline(); rcu_has_callbacks(); rcu_thread_offline())
		usleep(200);

	pthread_rwlock_wrlock(&threads_lock);
	list_del(&self.node);
	pthread_rwlock_unlock(&threads_lock);
}
