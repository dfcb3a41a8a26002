/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The one part of a config that changes once it is loaded: how a site's backends
 * have fared. It is only kept here; request/backends.c reads and writes it.
 */
#ifndef TPOT_CONFIG_BACKENDS_H
#define TPOT_CONFIG_BACKENDS_H

#include <stdatomic.h>
#include <stdint.h>

/* Times are from clock_ticks(). */
struct backend_state {
	_Atomic uint64_t answers;
	_Atomic uint64_t failures;
	_Atomic int64_t heard_at;
	_Atomic int64_t checked_at; /* see upstream/liveness.h */
	_Atomic int64_t silent_at; /* when such a check last got no answer */
	_Atomic int64_t retry_at;
	_Atomic int64_t logged_at;
	uint64_t id; /* constant, the same in any list, and never 0 */
	atomic_int failure; /* the kind for which it is down; or 0 */
	atomic_int error;
	atomic_bool is_logged; /* as being down */
};

struct backend_states {
	atomic_uint turn;
	struct backend_state items[];
};

#endif
