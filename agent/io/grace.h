/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Deferred freeing, which lets threads read shared structures without a lock.
 *
 * A pointer that a thread finds while it is awake stays valid until it next
 * sleeps, that is, until its event loop polls. A writer unlinks the thing and
 * retires it; it is freed once every thread has slept.
 */
#ifndef TPOT_IO_GRACE_H
#define TPOT_IO_GRACE_H

#include "base/util.h"

struct retired {
	struct retired *next;
	void (*release)(struct retired *retired);
};

/* A thread starts awake. Stopping waits until all that it retired is freed. */
void grace_thread_start(void);
void grace_thread_stop(void);

void grace_sleep(void);
void grace_wake(void);

void grace_retire(struct retired *retired,
		  void (*release)(struct retired *retired));

/* Has this thread retired anything that a later grace_sleep() must free? */
bool grace_is_pending(void);

#endif
