/* SPDX-License-Identifier: GPL-2.0 */
/* The agent's clocks. */
#ifndef TPOT_IO_CLOCK_H
#define TPOT_IO_CLOCK_H

#include "io/util.h"

#define NS_PER_S 1000000000LL
#define NS_PER_MS (NS_PER_S / 1000)

/*
 * Nanoseconds since 1970, for the age of objects. It counts time spent
 * suspended, and follows the wall clock forward but never back, so setting the
 * date can't make anything fresh again.
 */
int64_t clock_now(void);

/* Catches clock_now() up with the wall clock. Call it from one thread. */
void clock_sync(void);

/* Nanoseconds since boot, time spent suspended included, for leases. */
int64_t clock_boot(void);

/* Coarse, monotonic milliseconds, for timeouts. */
int64_t clock_ticks(void);

#endif
