// SPDX-License-Identifier: GPL-2.0
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/list.h"
#include "io/grace.h"

#define ASLEEP UINT64_MAX

struct grace_thread {
	_Atomic uint64_t woke_in; /* an epoch, or ASLEEP */
	struct list node;
	struct retired *fresh; /* not yet given an epoch */
	struct retired *waiting;
	uint64_t waiting_for;
};

static _Atomic uint64_t epoch;
static struct list threads = { &threads, &threads };
static pthread_rwlock_t threads_lock = PTHREAD_RWLOCK_INITIALIZER;
static __thread struct grace_thread self;

static bool all_have_reached(uint64_t wanted)
{
	bool reached = true;
	struct list *pos;

	pthread_rwlock_rdlock(&threads_lock);
	list_for_each(pos, &threads)
		if (container_of(pos, struct grace_thread, node)->woke_in <
		    wanted)
			reached = false;
	pthread_rwlock_unlock(&threads_lock);
	return reached;
}

static void release_waiting(void)
{
	if (!self.waiting || !all_have_reached(self.waiting_for))
		return;
	while (self.waiting) {
		struct retired *retired = self.waiting;

		self.waiting = retired->next;
		retired->release(retired);
	}
}

void grace_sleep(void)
{
	atomic_store_explicit(&self.woke_in, ASLEEP, memory_order_release);
	release_waiting();
	if (self.waiting || !self.fresh)
		return;

	self.waiting = self.fresh;
	self.fresh = NULL;
	self.waiting_for = ++epoch;
	release_waiting();
}

void grace_wake(void)
{
	self.woke_in = epoch;
}

void grace_retire(struct retired *retired,
		  void (*release)(struct retired *retired))
{
	retired->release = release;
	retired->next = self.fresh;
	self.fresh = retired;
}

bool grace_is_pending(void)
{
	return self.fresh || self.waiting;
}

void grace_thread_start(void)
{
	pthread_rwlock_wrlock(&threads_lock);
	list_add_tail(&self.node, &threads);
	grace_wake();
	pthread_rwlock_unlock(&threads_lock);
}

void grace_thread_stop(void)
{
	for (grace_sleep(); grace_is_pending(); grace_sleep())
		usleep(200);

	pthread_rwlock_wrlock(&threads_lock);
	list_del(&self.node);
	pthread_rwlock_unlock(&threads_lock);
}
