/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The agent's clocks. */
#ifndef TPOT_BASE_CLOCK_H
#define TPOT_BASE_CLOCK_H

#include "base/util.h"

#define NS_PER_S 1000000000LL
#define NS_PER_MS (NS_PER_S / 1000)

/*
 * Nanoseconds since 1970, for the age of objects. It counts time spent
 * suspended, and follows the wall clock forward but never back, so setting the
 * date can't make anything fresh again.
 */
int64_t clock_now(void);

/* The wall clock, which may go back, for dates that others read or wrote. */
int64_t clock_wall(void);

/* How far clock_now() is ahead of that, because the date has been set back. */
int64_t clock_lead(void);

/* Catches those up with the system's clock. Call it from one thread. */
void clock_sync(void);

/* Goes on with the clock_lead() of an earlier run. From the same thread. */
void clock_inherit(int64_t lead);

/* Nanoseconds since boot, time spent suspended included, for leases. */
int64_t clock_boot(void);

/* Nanoseconds since boot, without time spent suspended. */
int64_t clock_monotonic(void);

/* Coarse, monotonic milliseconds, for timeouts. */
int64_t clock_ticks(void);

#endif
