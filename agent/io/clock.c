// SPDX-License-Identifier: GPL-2.0
#include <stdatomic.h>
#include <time.h>

#include "io/clock.h"

/* The wall clock, less the time since boot. */
static _Atomic int64_t offset = INT64_MIN;

static int64_t read_clock(clockid_t id)
{
	struct timespec now;

	clock_gettime(id, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec;
}

int64_t clock_now(void)
{
	return read_clock(CLOCK_BOOTTIME) + offset;
}

void clock_sync(void)
{
	int64_t wall = read_clock(CLOCK_REALTIME);
	int64_t seen = wall - read_clock(CLOCK_BOOTTIME);

	if (seen > offset)
		offset = seen;
}

int64_t clock_ticks(void)
{
	return read_clock(CLOCK_MONOTONIC_COARSE) / 1000000;
}

int64_t clock_boot(void)
{
	return read_clock(CLOCK_BOOTTIME);
}
