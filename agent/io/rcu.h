/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Quiescent-state RCU, which lets threads read shared structures without a lock.
 *
 * A pointer that a thread finds while it is online stays valid until it next
 * goes offline, as it does whenever its event loop polls. A writer unlinks the
 * thing and passes it to call_rcu(). Once every thread has been offline, the
 * callback runs on the writer's own thread.
 *
 * liburcu would run callbacks later, in batches on a thread of its own. Evicted
 * slices then pile up during fast fills, past the memory tier's bound.
 */
#ifndef TPOT_IO_RCU_H
#define TPOT_IO_RCU_H

#include "base/util.h"

struct rcu_head {
	struct rcu_head *next;
	void (*release)(struct rcu_head *rcu);
};

/* A thread starts online. Unregistering waits until its callbacks have run. */
void rcu_register_thread(void);
void rcu_unregister_thread(void);

void rcu_thread_offline(void);
void rcu_thread_online(void);
bool rcu_is_online(void);

void call_rcu(struct rcu_head *rcu, void (*release)(struct rcu_head *rcu));

/* Has this thread any callback that a later rcu_thread_offline() must run? */
bool rcu_has_callbacks(void);

#endif
